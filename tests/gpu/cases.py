"""The runs on which every CUDA check demands the CPU's bits."""

import numpy as np

from gpumis import Boundary, Misanthrope
from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.engines import ENGINES, layout, open_page
from gpumis.ensembles import CURRENT, FPT, MSD, STEADY, TRAJECTORY

UNEQUAL = Misanthrope(p10=1.7, p21=0.6)
K3 = Misanthrope(rates={(m, n): m * (3 - n) for m in (1, 2, 3) for n in (0, 1, 2)}, q=0.4)
K15 = Misanthrope(rates={(m, n): 1 + (m * 7 + n) % 5 for m in range(1, 16) for n in range(15)}, q=1.5)
GENERAL = Misanthrope(p10=1.7, p21=0.6, p11=0.4)
CLOSED = Boundary(alpha=[0, 0, 0], beta=[0, 0, 0])


def with_any_moves(setup, uneven):
    ruled = setup(rho0=None, rhoL=None)
    closed = uneven * (np.arange(70) != 30)
    classes = {"10:01": 1, "20:02": 1, "12:21": 0.7, "2:0": 0.1, "1:2": 0.03}
    ends = {"left": {"0:1": 0.6, "0:2": 0.3, "2:1": 0.6}, "right": {"1:0": 0.4, "2:0": 0.8}}
    every = {
        f"{m:x}{n:x}:{n:x}{(m + d) % 15:x}": 1 + d for m in range(15) for n in range(15) for d in (1, 2, 3)
    }
    every = {move: rate for move, rate in every.items() if move[:2] != move[3:]}
    yield STEADY.design(UNEQUAL, **setup(L=[2, 70]), attach=0.2, detach=0.1, t_max=9, burn_in=1, blocks=2)
    yield CURRENT.design(K3, **setup(bond_rates=closed), attach=0.3, t_max=3, samples=4, bond=[3, 30, 40])
    yield CURRENT.design(K15, **setup(L=9, ring=7, rho0=None, rhoL=None), detach=1, t_max=1, bond=[1, 9])
    yield STEADY.design(
        **ruled, bond_rates=closed, rules=classes, **ends, t_max=9, blocks=2, correlations=True
    )
    yield TRAJECTORY.design(**ruled, L=[3, 40], ring="0.3:0.3", rules=every, t_max=1, samples=3)
    # Both stop moving long before their end.
    yield TRAJECTORY.design(**ruled, L=6, ring=1, rules={"10:01": 1, "11:00": 2}, t_max=1e9, samples=3)
    yield STEADY.design(**ruled, L=5, ring=1, rules={"10:11": 0.3, "1:0": 1}, t_max=1e9, burn_in=1, blocks=2)


def that_freeze(setup, uneven):
    ruled = setup(rho0=None, rhoL=None)
    closed = uneven * (np.arange(70) != 30)
    contact = {"rules": {"10:11": 1, "01:11": 1, "1:0": 1}, "ring": 1}
    yield FPT.design(**ruled, **contact, L=[2, 40], target="frozen", t_max=1e9)
    yield FPT.design(**ruled, **contact, L=1100, target="frozen", t_max=1)
    yield STEADY.design(**ruled, **contact, L=9, t_max=9, blocks=2, observe="particles", samples=3)
    # These are stuck behind a closed bond, where the last has moves of its sites.
    yield FPT.design(**ruled, ring=0.1, k=1, bond_rates=np.sign(closed), target="frozen", t_max=1e9)
    yield FPT.design(**ruled, ring=2, zero_range=1, L=6, slow_bond=0, target="frozen", t_max=1e9)
    lanes = {"10:01": 1, "12:03": 1, "30:21": 1, "20:02": 1, "21:03": 1, "3:2": 0.1}
    yield CURRENT.design(
        **ruled, ring="0.3:0.3", rules=lanes, amounts="0:3:-1:2", L=9, slow_bond=0, t_max=1e9
    )


def with_large_sites(setup, uneven):
    ringed = setup(rho0=None, rhoL=None)
    kls = Misanthrope(k=np.inf, rates=[[0, 0], [0.5, 0.1], [1.9, 1.5]], q=0.3)
    blocks = {"t_max": 6, "burn_in": 1, "blocks": 2}
    yield STEADY.design(**ringed, zero_range=4, L=[2, 70], ring=3, q=[0, 0.5], **blocks)
    yield STEADY.design(kls, **ringed, L=5, ring=2, correlations=True, **blocks)
    yield STEADY.design(**ringed, zero_range=1, L=3, alpha=1, beta=0.5, initial="2000,0", **blocks)
    yield CURRENT.design(**setup(L=[2, 40], rho0=0.4), zero_range=3, q=0.7, t_max=4, samples=3, bond=[0, 1])
    yield TRAJECTORY.design(kls, **setup(bond_rates=uneven), t_max=2, samples=3)
    limited = {"zero_range": 2, "k": 17, "attach": 3, "detach": 0.1, "initial": "flat:16"}
    yield CURRENT.design(
        **ringed, bond_rates=uneven, alpha=1, beta=1, **limited, t_max=2, samples=3, bond=[3, 69]
    )
    yield STEADY.design(**ringed, **limited, L=4, alpha=1, beta=1, **blocks)
    # It runs dry.
    yield STEADY.design(**ringed, zero_range=1, L=4, alpha=0, beta=1, initial="303", t_max=1e9, blocks=2)


def experiments(engine):
    def setup(**options):
        return {
            "seed": 2**70 + 1,
            "replicas": 2,
            "engine": ENGINES[engine].known_as,
            "rho0": 1.6,
            "rhoL": 0.3,
            **options,
        }

    no_reservoirs = {"rho0": None, "rhoL": None}
    uneven = np.random.default_rng(1).lognormal(0, 1.5, 70)
    yield STEADY.design(
        UNEQUAL,
        **setup(bond_rates=uneven, slow_bond=0.1),
        t_max=3,
        burn_in=1,
        blocks=2,
        correlations=engine == "cavity",
    )
    if engine != "bundle":
        yield STEADY.design(UNEQUAL, **setup(L=[3, 40]), t_max=30, blocks=2, observe="particles", samples=20)
    if engine == "cavity":
        yield STEADY.design(GENERAL, **setup(L=[3, 40]), t_max=30, blocks=2, observe="particles", samples=20)
        yield STEADY.design(
            GENERAL, **setup(L=[2, 7, 66, 400], replicas=9), t_max=12, burn_in=1, blocks=3, correlations=True
        )
        yield STEADY.design(
            UNEQUAL, **setup(L=[3, 230]), t_max=30, burn_in=1, blocks=3, correlations=True
        )  # with a shock, and many passes
        yield STEADY.design(
            GENERAL, **setup(bond_rates=uneven * (np.arange(70) != 30)), t_max=900, burn_in=1, blocks=2
        )
        yield TRAJECTORY.design(GENERAL, **setup(initial="0220102" * 9), t_max=15, samples=25)
        long = {"k": 1, "alpha": [0, 0.7], "beta": [0, 0.4], **no_reservoirs}
        yield STEADY.design(
            **setup(L=[2, 9, 700], footprint=10, initial="flat", **long),
            t_max=60,
            burn_in=1,
            blocks=3,
            correlations=True,
        )
        yield TRAJECTORY.design(
            **setup(site_rates=uneven, footprint=2, initial="step", **long), t_max=40, samples=9
        )
        yield CURRENT.design(
            GENERAL, **setup(L=[40, 300], initial="step"), t_max=30, samples=7, bond=[0, 20, 39]
        )
        return
    if engine == "bundle":
        yield STEADY.design(
            UNEQUAL,
            **setup(L=[2, 7, 130], q=[0, 1.5], replicas=1),
            t_max=3,
            burn_in=1,
            blocks=2,
            correlations=True,
        )
        yield STEADY.design(
            Misanthrope(p11=0.4),
            **setup(L=[2, 3, 40], ring=1.2, **no_reservoirs),
            t_max=3,
            burn_in=1,
            blocks=2,
            correlations=True,
        )
        yield STEADY.design(
            Misanthrope(k=1), **setup(L=3, rho0=0.6, replicas=1), t_max=1500, burn_in=1, blocks=1
        )  # outlasts an epoch
        return
    yield CURRENT.design(UNEQUAL, **setup(L=[40, 300], initial="step"), t_max=30, samples=7, bond=[0, 20, 39])
    yield CURRENT.design(Misanthrope(k=1), **setup(bond_rates=uneven, rho0=0.7), t_max=9, samples=4)
    yield MSD.design(UNEQUAL, **setup(bond_rates=uneven, start=0.5), t_max=40, samples=90)
    yield STEADY.design(UNEQUAL, **setup(bond_rates=uneven), t_max=400, burn_in=5, blocks=3)
    yield TRAJECTORY.design(UNEQUAL, **setup(bond_rates=uneven), t_max=60, samples=45, observe="tracer")
    yield TRAJECTORY.design(UNEQUAL, **setup(bond_rates=uneven), t_max=300, samples=3)
    yield FPT.design(UNEQUAL, **setup(bond_rates=uneven, start=0.8), target=0.2, t_max=90)
    yield FPT.design(UNEQUAL, **setup(bond_rates=uneven, start=0.5), target=0.4, t_max=9)
    yield MSD.design(**setup(L=600, rho0=1.02, rhoL=0.98, replicas=1), t_max=1500, samples=3)  # long walks
    yield FPT.design(UNEQUAL, **setup(L=[2, 3, 9, 40], start=0.3, replicas=4), target=0.8, t_max=150)
    yield FPT.design(**setup(L=[5, 33, 150], rho0=1.3, start=0.15), target=0, t_max=60)
    yield FPT.design(Misanthrope(p10=0), **setup(L=20), target=0.1, t_max=30)
    yield MSD.design(UNEQUAL, **setup(L=[4, 131, 700]), t_max=6, samples=40, burn_in=2)
    yield STEADY.design(UNEQUAL, **setup(L=[2, 7, 66]), t_max=40, burn_in=5, blocks=3)
    yield STEADY.design(Misanthrope(k=1), **setup(L=37, rho0=[0.2, 1]), t_max=20, burn_in=0, blocks=2)
    yield STEADY.design(**setup(L=21, rho0=[0.5, 2], rhoL=[0, 2], p21=[0, 1]), t_max=20, burn_in=1, blocks=2)
    yield TRAJECTORY.design(UNEQUAL, **setup(L=[3, 64]), t_max=15, samples=45)
    yield TRAJECTORY.design(UNEQUAL, **setup(L=40), t_max=15, samples=9, observe="tagged")
    yield TRAJECTORY.design(
        **setup(initial="22" + "1" * 90 + "00", boundary=CLOSED, **no_reservoirs), t_max=200, samples=4
    )
    if engine == "sequential":
        yield FPT.design(Misanthrope(q=0.5), **setup(L=[6, 50], start=0.5), target=0.7, t_max=100)
        yield STEADY.design(
            Misanthrope(p10=3, q=1),
            **setup(L=[2, 40], rho0=2, rhoL=0),
            t_max=30,
            burn_in=3,
            blocks=2,
            correlations=True,
        )
        yield STEADY.design(
            K3,
            **setup(L=[2, 3, 70], ring=1.4, **no_reservoirs),
            t_max=3,
            burn_in=1,
            blocks=2,
            correlations=True,
        )
        yield TRAJECTORY.design(K15, **setup(L=[5, 2300], ring=7.3, **no_reservoirs), t_max=0.2, samples=3)
        yield MSD.design(**setup(L=3, replicas=1), t_max=5000, samples=2)  # outlasts an epoch of claims
        yield from with_any_moves(setup, uneven)
        yield from that_freeze(setup, uneven)
        yield from with_large_sites(setup, uneven)


def jobs(engine):
    found = []
    for experiment in experiments(engine):
        for point in experiment.points:
            page = open_page(point, 0, point.schedule.records)
            found.append(Job(ENGINES[point.engine], page.plan, page.first_states(np.arange(point.replicas))))
    if engine == "sequential":  # a site that has overflowed
        page = open_page(TRAJECTORY.design(zero_range=1, L=3, alpha=1, beta=0, t_max=9, seed=1).common, 0, 2)
        states = page.first_states(np.arange(1))
        states[:, page.plan[layout.PLAN_LATTICE_AT] + 1] += 10**9 + 1
        found.append(Job(ENGINES[engine], page.plan, states))
    # A page that leaves a bookmark, with the step counter about to pass 2^32 and the stream's 2^34.
    setup = {
        "L": 50,
        "rho0": 1.6,
        "seed": 3,
        "engine": ENGINES[engine].known_as,
        "p11": 0.3 * (engine == "cavity"),
    }
    paged = (
        STEADY.design(UNEQUAL, **setup, t_max=6, burn_in=1, blocks=6)
        if engine == "bundle"
        else TRAJECTORY.design(UNEQUAL, **setup, t_max=30, samples=6)
    )
    point = paged.common
    page = open_page(point, 0, 3)
    for start in (2**32 - 8, 2**34 - 8):
        states = page.first_states(np.array([10**8 - 1]))
        states[:, layout.STATE_STEP] += start
        if page.plan[layout.PLAN_STOPS_AT]:
            states[:, page.plan[layout.PLAN_STOPS_AT] :][:, : len(page.times)] += start
        found.append(Job(ENGINES[engine], page.plan, states))
    return found


def assert_same_bits(backend, engine):
    given = jobs(engine)
    expected = CpuBackend().advance(given, np.inf)
    for index, (found, wanted) in enumerate(zip(backend.advance(given, np.inf), expected, strict=True)):
        assert wanted[:, layout.STATE_FINISHED].all()
        np.testing.assert_array_equal(found, wanted, err_msg=f"job {index}")
