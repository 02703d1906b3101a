"""The CUDA kernels of rows, run by the emulator, on random chains whose rates may be 0 or far apart."""

import numpy as np
import pytest

from gpu import host
from gpumis import Boundary, Misanthrope
from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend
from gpumis.engines import ENGINES, layout, open_page
from gpumis.ensembles import CURRENT, FPT, MSD, STEADY, TRAJECTORY


def job_of(experiment, is_paged=False):
    point = experiment.common
    page = open_page(point, 0, point.schedule.records - is_paged)
    page.plan[layout.PLAN_CUTOFF] = 0  # beyond which a CPU would leave other words in a state
    return Job(ENGINES[point.engine], page.plan, page.first_states(np.arange(1)))


def random_rates(random, count):
    return random.choice([0, 1e-3, 0.2, 1, 2], count, p=[0.15, 0.1, 0.25, 0.3, 0.2])


def extreme_case(random):
    L = int(random.choice([2, 3, 4, 5, 6, 7, 9, 30, 124, 125, 128, 401]))
    two_enters, two_leaves, hole_enters, hole_leaves, two_hops = random_rates(random, 5)
    p21, p10 = random.permutation([two_hops, 1])
    sites = np.sort(random.choice([2, 0], L - 1))[::-1]
    sites[random.random(L - 1) < random.choice([0.3, 0.95])] = 1
    return {
        "L": L,
        "p21": p21,
        "p10": p10,
        "boundary": Boundary(
            alpha=[two_enters + hole_leaves, two_enters, 0], beta=[0, hole_enters, hole_enters + two_leaves]
        ),
        "initial": "".join(map(str, sites)),
    }


def four_rates(random):
    p21, p11, *ends = random_rates(random, 6)
    return {
        "L": int(random.choice([2, 3, 5, 6, 11, 30, 161, 200])),
        "rates": {(1, 0): 1, (2, 1): p21, (1, 1): p11, (2, 0): 0.7},
        "boundary": Boundary(alpha=[*ends[:2], 0], beta=[0, *ends[2:]]),
        "initial": "flat:1",
    }


def long_particles(random):
    alpha, beta = random_rates(random, 2)
    L = int(random.choice([2, 3, 5, 33, 97, 200]))
    return {"L": L, "k": 1, "footprint": int(random.integers(2, 12)), "alpha": alpha, "beta": beta}


def random_job(random, chain):
    options = chain(random) | {"engine": "passage", "seed": int(random.integers(1000)), "replicas": 1}
    options["t_max"] = random.choice([5, 60, 300])
    if random.random() < 0.3:
        options["bond_rates"] = random.lognormal(0, 0.5, options["L"])
    match random.integers(4):
        case 0:
            experiment = TRAJECTORY.design(**options, samples=5)
        case 1:
            experiment = CURRENT.design(**options, samples=4)
        case _:
            experiment = STEADY.design(**options, burn_in=1, blocks=3)
    return job_of(experiment, is_paged=random.random() < 0.5)


def assert_same_bits(jobs, library, **options):
    found = CudaBackend(host.HostDevice(library), **options).advance(jobs, np.inf)
    for index, wanted in enumerate(CpuBackend().advance(jobs, np.inf)):
        np.testing.assert_array_equal(found[index], wanted, err_msg=f"job {index}")


@pytest.mark.parametrize("chain", [extreme_case, four_rates, long_particles])
@pytest.mark.parametrize(("threads", "budget"), [(32, 2**30), (160, 3000)])
def test_random_chains(chain, threads, budget, library):
    random = np.random.default_rng(threads)
    jobs = [random_job(random, chain) for _ in range(40)]
    assert_same_bits(jobs, library, block_size=threads, budget=budget)


def test_a_weak_shock_with_long_walks(library):
    setup = {"L": 300, "rho0": 1.03, "rhoL": 0.97, "seed": 1, "t_max": 4000}
    designs = STEADY.design(**setup, burn_in=1, blocks=3), FPT.design(**setup, start=0.6, target=0.1)
    assert_same_bits(list(map(job_of, designs)), library, block_size=64)


def test_sums_that_have_no_room_beside_the_row(library, monkeypatch):
    monkeypatch.setattr("gpumis.engines.passage.page._LONGEST_WITH_SUMS", 0)
    assert_same_bits([job_of(STEADY.design(L=21, rho0=1.6, seed=1, t_max=600, blocks=2))], library)


@pytest.mark.parametrize("options", [{}, {"p11": 0.3}, {"k": 1, "alpha": 0.5, "beta": 1, "footprint": 10}])
def test_waits_beyond_32_bits(options, library):
    setup = {"L": 40, "engine": "passage", "seed": 1, "slow_bond": 1e-4, "t_max": 1e6}
    reservoirs = {} if "k" in options else {"rho0": 1.6}
    assert_same_bits([job_of(STEADY.design(**setup, **reservoirs, **options, blocks=2))], library)


@pytest.mark.parametrize(
    ("experiment", "barriers"),
    [
        (MSD.design(L=1000, rho0=1.3, seed=1, t_max=1500, samples=2), 3),
        (
            STEADY.design(
                Misanthrope(k=1), L=20, alpha=0.5, beta=1, footprint=3, t_max=3e3, blocks=2, seed=1
            ),
            3,
        ),
    ],
)
def test_barriers_of_a_row(experiment, barriers, library):
    device = host.HostDevice(library)
    (states,) = CudaBackend(device, block_size=64, budget=2**30).advance([job_of(experiment)], np.inf)
    assert device.barriers / states[0, layout.STATE_STEP] == pytest.approx(barriers, abs=0.2)
