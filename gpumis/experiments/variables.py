"""What a Dataset can hold. Each observable enters its variables here."""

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


DONE = Variable((), "whether the replica is finished", "any ensemble", "bool", False)
VARIABLES: dict[str, Variable] = {}
_OWN_DIMS = {"replica", "other_site", "mode"}
_AXIS = re.compile(r".+_axis(_[0-9]+)?")  # of an array that a user's function gives


def declare(variables: dict[str, Variable]) -> None:
    VARIABLES.update(variables)
    _OWN_DIMS.update(dim for variable in variables.values() for dim in variable.dims)


def own_dims(dims: Iterable[Hashable]) -> list[str]:
    """Those that run within one parameter point. Every other dimension runs over points."""
    return [str(dim) for dim in dims if dim in _OWN_DIMS or _AXIS.fullmatch(str(dim))]
