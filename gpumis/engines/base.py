"""What the rest of gpumis may ask of an engine. Nothing outside its folder knows it by name."""

from collections.abc import Callable
from dataclasses import dataclass

from gpumis.backends.base import Kernels
from gpumis.engines.page import Page
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point


@dataclass(frozen=True, eq=False, kw_only=True)
class Engine(Kernels):
    known_as: str  # its name in `engine`, which engines of one method share
    page: type[Page]
    readings: frozenset[Reading]  # what it can record
    why_not: Callable[[Point], str | None]  # the reason that it cannot run a point
    cost: Callable[[Point, float], float]  # rough nanoseconds to run a replica for a time
    rate_resolution: Callable[[Point], float]  # the most by which a rate is off, over the largest rate
    suits_auto: Callable[[Point], bool] = lambda point: True  # which must choose as release 0.2.0 did
    advice: Callable[[Point], str | None] = lambda point: None  # for a point that another engine runs
    has_footprints: bool = False  # whether its particles may cover several sites
    site_words: float  # about what a state has for each site, beside its records
    copies: int = 1  # of the chain, in a replica
    together: int = 1  # replicas that one core advances side by side
    always_together: bool = False  # whether fewer cost as much
