"""What a Dataset can hold: each variable's dimensions, type and meaning, and each parameter's name."""

import math
from typing import NamedTuple


class Variable(NamedTuple):
    dims: tuple[str, ...]  # after the swept parameters and `replica`
    meaning: str
    source: str = "steady"  # the call that makes it
    dtype: str = "float64"
    fill: float = math.nan


_SHOCK, _CORRELATIONS = "steady, with a shock", "steady with correlations"
VARIABLES = {
    "fpt": Variable((), "first-passage time", "first_passage"),
    "shock": Variable(("time",), "shock position S", "msd or trajectory, with a shock"),
    "tau": Variable(("time", "site"), "particles on the site", "trajectory", "int8", -1),
    "crossings": Variable(("time", "bond"), "net particles that have crossed the bond", "integrated_current"),
    "density": Variable(("block", "site"), "density"),
    "current": Variable(("block",), "current"),
    "shock_histogram": Variable(("block", "S"), "probability of S", _SHOCK),
    "gap_histogram": Variable(("block", "gap"), "probability of S0 - S2", _SHOCK),
    "occupation": Variable(("block", "site", "n"), "probability of n particles", _CORRELATIONS),
    "pair": Variable(
        ("block", "bond", "m", "n"), "probability of m and n particles either side of the bond", _CORRELATIONS
    ),
}
DONE = Variable((), "whether the replica is finished", "any ensemble", "bool", False)

# Every other dimension of a Dataset runs over parameter points.
OWN_DIMS = frozenset({"replica"}.union(*(variable.dims for variable in VARIABLES.values())))

# The parameters that can be swept, in the order of their dimensions.
END_RATES = ("alpha", "beta", "gamma", "delta")
SWEPT = ("L", "rho0", "rhoL", "ring", *END_RATES, "slow_bond", "p10", "p21", "p11", "q")
CHAIN_PARAMETERS = (*SWEPT, "k", "rates", "bond_rates")
RUN_PARAMETERS = ("start", "target", "burn_in", "t_max", "blocks", "replicas", "copies")
