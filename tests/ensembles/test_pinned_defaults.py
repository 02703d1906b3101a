"""What each ensemble chooses where the user does not, as release 0.3.0 chose it. None of it may change."""

import json

import pytest
from support import FIXTURES

from gpumis import InputError
from gpumis.ensembles import ENSEMBLES

CHAINS = [
    *({"rho0": rho0} for rho0 in (0.4, 1, 1.2, 1.45, 1.5, 1.7)),
    {"rho0": 1.3, "rhoL": 0.7},
    {"rho0": 1.7, "rhoL": 0.5, "q": 0.5},
    {"rho0": 1.7, "rhoL": 0.2, "q": 0.97},
    {"rho0": 1.2, "p10": 3},
    {"rho0": 2, "rhoL": 0, "q": 1, "p10": 3},
    {"rho0": 0.3, "rhoL": 1.6, "p11": 0.3},
    {"k": 1, "alpha": 0.3, "beta": 0.3},
    {"k": 1, "alpha": 1, "beta": 1},
    {"k": 1, "alpha": 1, "beta": 1, "q": 2},
    {"k": 1, "alpha": 0.1, "beta": 0.02, "q": 1},
    {"k": 1, "rho0": 0.8, "slow_bond": 0.3},
    {"k": 1, "initial": "step", "q": 0.5},
    {"k": 1, "ring": 0.3},
    {"ring": 1.2, "p11": 0.3, "q": 0.5},
    {"alpha": "0.9:0.4", "beta": 0.7},
    {"footprint": 5, "alpha": 0.2, "beta": 1},
    {"rho0": 1.3, "initial": "flat"},
]
VARIANTS = [
    *((name, {}) for name in ENSEMBLES),
    ("steady", {"L": [30, 700]}),
    ("steady", {"L": 3000, "replicas": 32, "burn_in": 1e5}),
    ("current", {"L": 20, "burn_in": 10}),
    ("current", {"L": 300, "burn_in": 10}),
]


def choices(name, options):
    try:
        experiment = ENSEMBLES[name].design(**options, seed=1)
    except InputError:
        return "refused"
    # The key is a hash of the chain and the start.
    rows = [
        [*point.key, point.replicas, point.engine, point.schedule.parameters()] for point in experiment.points
    ]
    return json.loads(json.dumps(rows))


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_the_defaults_stay(name, options):
    pinned = json.loads((FIXTURES / "defaults.json").read_text())
    for chain in CHAINS:
        assert choices(name, chain | options) == pinned[f"{name} {chain | options}"], chain
