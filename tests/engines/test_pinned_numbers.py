"""Stream version 1: the numbers of one seed, as commit 032e574 gives those that it can. They never change."""

import hashlib
import json

import numpy as np
import pytest
from support import ENGINES, FIXTURES, K3, RELEASED, SMALL, UNEQUAL

import gpumis
from gpumis import Boundary, Misanthrope

_OPEN = {"rho0": 1.6, "rhoL": 0.3}
_SHORT = {"L": 30, "replicas": 2, "t_max": 50}
RUNS = {
    **{
        f"{ensemble} on {engine}": (run, {**options, **_OPEN, "engine": engine})
        for ensemble, (run, options) in SMALL.items()
        for engine in ENGINES
        if ensemble in RELEASED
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
