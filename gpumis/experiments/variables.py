"""What a Dataset can hold. Each observable enters its variables here."""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple


class Variable(NamedTuple):
    dims: tuple[str, ...]  # after the swept parameters and `replica`
    meaning: str
    source: str = "steady"  # the call that makes it
    dtype: str = "float64"
    fill: float = math.nan


DONE = Variable((), "whether the replica is finished", "any ensemble", "bool", False)
VARIABLES: dict[str, Variable] = {}
_OWN_DIMS = {"replica"}


def declare(variables: dict[str, Variable]) -> None:
    VARIABLES.update(variables)
    _OWN_DIMS.update(dim for variable in variables.values() for dim in variable.dims)


def own_dims(dims: Iterable[Hashable]) -> list[str]:
    """Those that run within one parameter point. Every other dimension runs over points."""
    return [str(dim) for dim in dims if dim in _OWN_DIMS]
