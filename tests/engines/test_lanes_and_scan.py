"""Replicas side by side have the bits that each has alone, from any start."""

import numpy as np

from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.engines import ENGINES, open_page
from gpumis.ensembles import CURRENT, STEADY, TRAJECTORY


def random_points(rng):
    setup = {"L": rng.choice([2, 3, 9, 33, 129, 300]), "seed": 1, "replicas": rng.integers(6, 20)}
    setup |= {"slow_bond": rng.choice([None, 0.4]), "engine": "passage"}
    if rng.random() < 0.4:
        setup |= {"k": 1, "alpha": rng.choice([0, 0.3, 1]), "beta": rng.choice([0, 0.4, 1])}
        setup["initial"] = str(rng.choice(["step", "flat", "bernoulli:0.3", "flat:1", "flat:0"]))
    else:
        setup |= {"rho0": rng.choice([1, 1.6, 2]), "rhoL": rng.choice([0, 0.3, 1]), "start": rng.random()}
        setup["p10"] = rng.choice([0, 1, 1.7])
    t_max = rng.choice([0.5, 8, 200])
    yield STEADY.design(**setup, t_max=t_max, burn_in=0, blocks=3, observe="particles").common
    yield from (ensemble.design(**setup, t_max=t_max, samples=5).common for ensemble in (TRAJECTORY, CURRENT))


def test_random_chains():
    rng = np.random.default_rng(1)
    for point in (point for _ in range(60) for point in random_points(rng)):
        page, engine = open_page(point, 0, point.schedule.records), ENGINES[point.engine]
        states = page.first_states(np.arange(point.replicas))
        (together,) = CpuBackend(rng.choice([3000, 2**25])).advance([Job(engine, page.plan, states)], np.inf)
        alone = CpuBackend().advance([Job(engine, page.plan, state[None]) for state in states], np.inf)
        np.testing.assert_array_equal(together, np.concatenate(alone))
