"""Stream version 1: the numbers of one seed, as the releases give them. They never change."""

import hashlib
import json

import numpy as np
import pytest
from support import ALL_ENGINES, ENGINES, FIXTURES, K3, SMALL, UNEQUAL, UNEVEN, left_end

import gpumis
from gpumis import Boundary, Misanthrope

_OPEN = {"rho0": 1.6, "rhoL": 0.3}
_SHORT = {"L": 30, "replicas": 2, "t_max": 50}
_MANY = {"L": 130, "replicas": 11, "t_max": 200}  # enough to fill a processor's lanes
_EXCLUSION = {"model": Misanthrope(k=1)}
_GENES = {"site_rates": {"short": UNEVEN[:11], "long": UNEVEN}, "alpha": 0.3, "replicas": 9, "t_max": 80}
_CLASSES = {"10:01": 1, "20:02": 1, "12:21": 0.5}
_STARTS = np.arange(5 * 29).reshape(5, 29) ** 2 % 7 % 3
RUNS = {
    **{
        f"{ensemble} on {engine}": (run, {**options, **_OPEN, "engine": engine})
        for ensemble, (run, options) in SMALL.items()
        for engine in ENGINES
    },
    "the headline's defaults": (gpumis.first_passage, {"rho0": 1.6, "L": [100, 200], "replicas": 20}),
    "msd's defaults": (gpumis.msd, {"rho0": 1.3, "L": 300, "replicas": 19}),
    "steady's defaults": (gpumis.steady, {"rho0": 1.7}),
    "trajectory's defaults": (gpumis.trajectory, {"rho0": 1.4}),
    "unequal rates": (gpumis.steady, {"model": UNEQUAL, **_OPEN, "L": 300, "replicas": 17, "t_max": 300}),
    "a p20 that is no short decimal": (gpumis.steady, {"p10": 0.1, "p21": 0.2, **_OPEN, **_SHORT}),
    "densities that are no decimals": (gpumis.steady, {"rho0": 4 / 3, "rhoL": 1 / 7, **_SHORT}),
    "a smooth profile": (gpumis.steady, {"p11": 0.4, "q": 1, **_OPEN, **_SHORT, "correlations": True}),
    "a kinked profile": (gpumis.steady, {"p10": 3, "q": 1, "rho0": 2, "rhoL": 0, **_SHORT}),
    "a uniform start": (gpumis.trajectory, {"model": K3, "rho0": 2.4, "rhoL": 0.5, **_SHORT}),
    "a leftward drift": (gpumis.trajectory, {"q": 2, **_OPEN, **_SHORT}),
    "a ring": (gpumis.steady, {"ring": 0.7, "p11": 0.3, "L": 1100, "replicas": 2, "t_max": 5}),
    "boundary rates": (
        gpumis.steady,
        {"model": Misanthrope(k=1), "boundary": Boundary(alpha=[0.3, 0], beta=[0, 0.8]), **_SHORT},
    ),
    "a bundle": (gpumis.steady, {"p10": 3, "q": 0.9, **_OPEN, **_SHORT, "copies": 512, "correlations": True}),
    **{
        f"a slow bond on {engine}": (
            gpumis.integrated_current,
            {"alpha": "0.9:0.4", "beta": 0.7, "slow_bond": 0.3, "engine": engine, **_SHORT},
        )
        for engine in ENGINES
    },
    **{
        f"bond rates on {engine}": (
            gpumis.steady,
            {**_OPEN, "bond_rates": UNEVEN, "replicas": 9, "t_max": 80, "engine": engine},
        )
        for engine in ALL_ENGINES
    },
    "bond rates on a ring": (gpumis.steady, {"ring": 0.9, "bond_rates": UNEVEN, "t_max": 80}),
    "a ring in bundles": (gpumis.steady, {"ring": 0.9, "p11": 0.3, **_SHORT, "copies": 512}),
    "current's defaults": (gpumis.integrated_current, {**_EXCLUSION, "L": 201, "replicas": 21}),
    "p11 above 0": (gpumis.steady, {"p11": 0.3, **_OPEN, **_MANY}),
    "correlations at q = 0": (gpumis.steady, {**_OPEN, **_MANY, "correlations": True}),
    "a start out of order": (gpumis.trajectory, {**_OPEN, "initial": "0210122", "t_max": 9, "replicas": 9}),
    "partly asymmetric exclusion": (gpumis.steady, {**_EXCLUSION, "q": 0.5, "alpha": 1, "beta": 1, **_MANY}),
    "thin exclusion": (gpumis.steady, {**_EXCLUSION, "q": 0.5, "rho0": 0.02, "rhoL": 0.02, **_MANY}),
    "exclusion on a ring": (gpumis.integrated_current, {**_EXCLUSION, "ring": 0.5, **_MANY}),
    "snapshots of a ring": (gpumis.trajectory, {"ring": 1.2, "p11": 0.3, "q": 0.2, **_MANY, "L": [2, 3, 70]}),
    "two words an attempt": (gpumis.msd, {"q": 0.3, "rho0": 1.3, "L": 1500, "replicas": 3, "t_max": 40}),
    "first passage with q above 0": (
        gpumis.first_passage,
        {"q": 0.2, "rho0": [1.3, 1.6], "L": [12, 70], "replicas": 9},
    ),
    "a footprint": (gpumis.steady, {"footprint": [1, 4], "alpha": 0.3, "beta": 0.6, **_MANY}),
    "a step of long particles": (
        gpumis.integrated_current,
        {"footprint": 3, "alpha": 1, "beta": 1, "initial": "step", **_MANY},
    ),
    "genes": (gpumis.steady, {**_GENES, "footprint": 3, "correlations": True}),
    "genes of point particles": (gpumis.trajectory, {**_EXCLUSION, **_GENES, "initial": "flat:0.3"}),
    "uniform disorder": (gpumis.steady, {"disorder": "uniform:0.2:1", "profiles": 3, **_OPEN, **_SHORT}),
    "binary disorder on rings": (
        gpumis.steady,
        {**_EXCLUSION, "disorder": "binary:0.5:0.3", "profiles": 3, "ring": 0.4, **_SHORT, "L": [8, 30]},
    ),
    **{
        f"observed averages on {engine}": (
            gpumis.steady,
            {**_OPEN, **_SHORT, "engine": engine, "observe": ["particles", "two_point", "final"]},
        )
        for engine in ENGINES
    },
    **{
        f"observed samples on {engine}": (
            gpumis.trajectory,
            {**_OPEN, **_SHORT, "engine": engine, "observe": ["tagged", "tau", {"left": left_end}]},
        )
        for engine in ENGINES
    },
    "a tagged particle on a ring": (
        gpumis.trajectory,
        {**_EXCLUSION, "q": 1, "ring": 0.5, "initial": "bernoulli", "observe": "tagged", **_SHORT},
    ),
    "four rates on passage": (
        gpumis.steady,
        {"p11": 0.3, **_OPEN, **_MANY, "correlations": True, "engine": "passage"},
    ),
    "four rates from a step": (
        gpumis.integrated_current,
        {"p11": 0.3, "initial": "step", **_MANY, "engine": "passage"},
    ),
    "a start for each replica": (gpumis.trajectory, {**_OPEN, "initial": _STARTS, "t_max": 20}),
    "a shock for each replica": (
        gpumis.first_passage,
        {**_OPEN, "initial": np.sort(_STARTS)[:, ::-1], "target": 0.9, "t_max": 500},
    ),
    "a random step": (gpumis.integrated_current, {**_EXCLUSION, "initial": "step:0.8:0.2", **_SHORT}),
    "current's defaults after a burn-in": (
        gpumis.integrated_current,
        {"rho0": 1.7, "rhoL": 0.2, "L": 12, "replicas": 3, "burn_in": 30},
    ),
    "a tracer": (gpumis.trajectory, {**_OPEN, **_SHORT, "observe": "tracer"}),
    "attachment": (gpumis.steady, {**_OPEN, **_SHORT, "attach": 0.01, "detach": 0.02}),
    "rules on a ring": (
        gpumis.steady,
        {"rules": _CLASSES, "ring": "0.3:0.2", **_SHORT, "correlations": True},
    ),
    "rules between ends": (
        gpumis.trajectory,
        {"rules": _CLASSES | {"1:2": 0.1}, "left": {"0:1": 0.5}, "right": {"2:0": 0.4}, **_SHORT},
    ),
    "a zero-range ring": (gpumis.steady, {"zero_range": 4, "ring": 2, **_SHORT, "observe": "largest"}),
    "an open table with no limit": (
        gpumis.integrated_current,
        {"k": np.inf, "rates": [3, 2], "q": 0.3, "alpha": 1, "beta": 2, **_SHORT},
    ),
}


def digest(name):
    run, options = RUNS[name]
    ds, hashed = run(**options, seed=2026, backend="cpu"), hashlib.sha256()
    for variable in sorted(ds):
        hashed.update(np.nan_to_num(ds[variable].to_numpy().astype(float), nan=-1).tobytes())
    return hashed.hexdigest()[:16]


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_keeps_its_numbers(name):
    assert digest(name) == json.loads((FIXTURES / "stream-1.json").read_text())[name]
