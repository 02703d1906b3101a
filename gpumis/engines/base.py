"""What the rest of gpumis may ask of an engine. Nothing outside its folder knows it by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from gpumis.backends.base import Kernels
from gpumis.engines.page import Page
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Kind, Point
from gpumis.model.chain import Feature


@dataclass(frozen=True, eq=False, kw_only=True)
class Engine(Kernels, Generic[Kind]):
    """An `Engine[HopChain]` leaves `Feature.RULES` out of what it supports, and so is never given rules."""

    known_as: str  # its name in `engine`, which engines of one method share
    page: type[Page]
    supports: frozenset[Feature]  # it refuses a chain with any other
    readings: frozenset[Reading]  # what it can record
    cost: Callable[[Point[Kind], float], float]  # rough nanoseconds to run a replica for a time
    rate_resolution: Callable[[Point[Kind]], float]  # the most by which a rate is off, over the largest rate
    why_not: Callable[[Point[Kind]], str | None] = lambda point: None  # any further reason to refuse a point
    suits_auto: Callable[[Point[Kind]], bool] = lambda point: True  # which must choose as release 0.2.0 did
    advice: Callable[[Point[Kind]], str | None] = lambda point: None  # for a point that another engine runs
    site_words: float  # about what a state has for each site, beside its records
    copies: int = 1  # of the chain, in a replica
    together: int = 1  # replicas that one core advances side by side
    always_together: bool = False  # whether fewer cost as much
