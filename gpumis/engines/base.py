"""What the rest of gpumis may ask of an engine. Nothing outside its folder knows it by name."""

from collections.abc import Callable
from dataclasses import dataclass

from gpumis.backends.base import Kernels
from gpumis.engines.page import Page
from gpumis.experiments.point import Point, Reading


@dataclass(frozen=True, eq=False, kw_only=True)
class Engine(Kernels):
    page: type[Page]
    readings: frozenset[Reading]  # what it can record
    why_not: Callable[[Point], str | None]  # the reason that it cannot run a point
    cost: Callable[[Point, float], float]  # rough nanoseconds to run a replica for a time; it sets no result
    rate_resolution: Callable[[Point], float]  # the most by which a rate is off, over the largest rate
    is_wasteful: Callable[[Point], bool] = lambda point: False  # then `auto` takes the next engine
    advice: Callable[[Point], str | None] = lambda point: None  # for a point that another engine runs
    copies: int = 1  # of the chain, in a replica
    together: int = 1  # replicas that one core advances side by side
