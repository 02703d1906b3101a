"""What a Dataset can hold."""

import math
import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np


class Variable(NamedTuple):
    dims: tuple[str, ...]  # after the swept parameters and `replica`
    meaning: str
    source: str = "steady"  # the call that makes it
    dtype: str = "float64"
    fill: float = math.nan
    may_be_nan: bool = False  # then a NaN of its own has the sign bit, and only one without it is padding

    @property
    def is_paged(self) -> bool:
        return self.dims[:1] in (("time",), ("block",))

    def is_padding(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "i":
            return values < 0
        return np.isnan(values) & ~np.signbit(values) if self.may_be_nan else np.isnan(values)


HASH = "parameter_hash"  # the coordinate that marks each replica with the parameters of its point
DONE = Variable((), "whether the replica is finished", "any ensemble", "bool", False)
_WITH_A_SHOCK = "steady, with a shock"
_WITH_CORRELATIONS = "steady with correlations"
VARIABLES = {
    "fpt": Variable((), "first-passage time", "first_passage"),
    "shock": Variable(("time",), "shock position S", "msd or trajectory, with a shock"),
    "tau": Variable(("time", "site"), "particles on the site", "trajectory", "int8", -1),
    "crossings": Variable(("time", "bond"), "net particles that have crossed the bond", "integrated_current"),
    "density": Variable(("block", "site"), "density"),
    "current": Variable(("block",), "current"),
    "shock_histogram": Variable(("block", "S"), "probability of S", _WITH_A_SHOCK),
    "gap_histogram": Variable(("block", "gap"), "probability of S0 - S2", _WITH_A_SHOCK),
    "occupation": Variable(("block", "site", "n"), "probability of n particles", _WITH_CORRELATIONS),
    "occupation_histogram": Variable(
        ("block", "n"), "share of the sites with n particles", "steady, with k above 15"
    ),
    "hops_per_attempt": Variable((), "share of the attempts that moved a particle", "a run with k above 15"),
    "pair": Variable(
        ("block", "bond", "m", "n"),
        "probability of m and n particles either side of the bond",
        _WITH_CORRELATIONS,
    ),
    "tagged": Variable(("time",), "site of the tagged particle", "trajectory, with observe", may_be_nan=True),
    "final": Variable(("site",), "particles on the site at the end", "a run with observe", "int8", -1),
    "freezing_time": Variable((), "time from which no move applied", "a run of a chain that can freeze"),
    "freezing_time_observed": Variable(
        (), "that time by the clock of the observed snapshots", "steady with observe, if the chain can freeze"
    ),
}
FREEZING_TIMES = ("freezing_time", "freezing_time_observed")
_OWN_DIMS = {"replica", "other_site", "mode", *(dim for each in VARIABLES.values() for dim in each.dims)}
_AXIS = re.compile(r".+_axis(_[0-9]+)?")  # of an array that a user's function gives


def own_dims(dims: Iterable[Hashable]) -> list[str]:
    """Those that run within one parameter point. Every other dimension runs over points."""
    return [str(dim) for dim in dims if dim in _OWN_DIMS or _AXIS.fullmatch(str(dim))]
