"""One parameter point of an ensemble, and the interface of what is observed there."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.experiments.schedules import At, Schedule, Until, Within
from gpumis.experiments.variables import Variable, declare
from gpumis.physics import starts
from gpumis.physics.chain import Chain
from gpumis.physics.starts import Start
from gpumis.random.philox import Key, make_key


class Reading(Enum):
    """What a kernel can record. Each comes as an array [replica, record, ...], or as a pair of them."""

    PASSAGE_TIME = "passage times"  # [replica]
    SHOCK = "the shock"
    SNAPSHOTS = "snapshots"  # [..., site]
    CROSSINGS = "crossings"  # [..., watched bond]
    DENSITY = "densities"  # [..., site]
    CURRENT = "the current"
    PAIRS = "correlations"  # [..., site, n] and [..., bond, m, n]
    HISTOGRAMS = "histograms of the shock"  # [..., S] and [..., gap]


Readings = Mapping[Reading, Any]


class Observable(ABC):
    """Turns what the kernels record into variables of the Dataset."""

    variables: dict[str, Variable]
    needs: tuple[Reading, ...]

    def __init_subclass__(cls) -> None:
        if isinstance(variables := vars(cls).get("variables"), dict):
            declare(variables)

    @abstractmethod
    def results(self, point: Point, readings: Readings) -> dict[str, np.ndarray]:
        """Each variable for some replicas and one page of records."""

    def labels(self, chain: Chain) -> dict[str, np.ndarray]:
        """Along each of its dimensions but that of the records. They may depend only on the size."""
        return {}

    def watched_bonds(self, chain: Chain) -> list[int]:
        """Those whose crossings it needs."""
        return []

    def own_schedule(self, point: Point) -> Schedule | Within | None:
        """If that of the point does not show what it needs. The replica is then run again for it."""
        return None

    def settings(self) -> dict[str, Any]:
        """What a store must keep, so that its ensemble can make this observable again."""
        return {}


@dataclass(frozen=True)
class Point:
    """Enough, by itself, to run any of its replicas."""

    seed: int
    chain: Chain
    start: Start
    replicas: int
    schedule: Schedule = At(0.0, 1)  # noqa: RUF009  It is frozen.
    observables: tuple[Observable, ...] = ()
    engine: str = "sequential"
    initial: str | None = None  # the name of the start, if it has one
    copies: int = 1  # of the chain in each replica, which are averaged together
    realisation: int | None = None  # of disorder. Two that drew the same rates must not share their noise.

    @cached_property
    def key(self) -> Key:
        """What is observed stays out of the key: it does not change the dynamics."""
        identity = [self.seed, self.chain.identity(), self.start.kind, self.start.value]
        return make_key(identity if self.realisation is None else [*identity, self.realisation])

    @property
    def has_shock(self) -> bool:
        """Whether one is defined and can be followed. The planes of a bundle do not show it."""
        return self.copies == 1 and self.chain.why_no_shock() is None and starts.is_ordered(self.start)

    @cached_property
    def needs(self) -> frozenset[Reading]:
        return frozenset(reading for observable in self.observables for reading in observable.needs)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {name: variable for each in self.observables for name, variable in each.variables.items()}

    @property
    def watched(self) -> list[int]:
        """The bonds whose crossings are counted, numbered from 0 as the kernels number them."""
        bonds = [bond for each in self.observables for bond in each.watched_bonds(self.chain)]
        return [bond - self.chain.first_bond for bond in bonds]

    @cached_property
    def passes(self) -> list[Point]:
        """The point once for each schedule that its observables need, with those observables alone."""
        by_schedule: dict[Any, list[Observable]] = {}
        for observable in self.observables:
            by_schedule.setdefault(observable.own_schedule(self) or self.schedule, []).append(observable)
        if list(by_schedule) in ([], [self.schedule]):
            return [self]
        return [
            replace(self, schedule=schedule, observables=tuple(own)) for schedule, own in by_schedule.items()
        ]

    def page(self, number: int, length: int) -> tuple[Point, int, int]:
        """The pass that a page belongs to, and its records. Pages count on from one pass to the next."""
        for each in self.passes:
            if number * length < each.schedule.records:
                return each, number * length, min((number + 1) * length, each.schedule.records)
            number -= math.ceil(each.schedule.records / length)
        raise IndexError(number)

    def pages(self, length: int, before: str | None = None) -> int:
        """How many there are in all, or before the pass that gives a variable."""
        earlier = itertools.takewhile(lambda each: before not in each.variables, self.passes)
        return sum(math.ceil(each.schedule.records / length) for each in earlier)

    def way(self) -> tuple[float, float]:
        """S / L at the start and at the target."""
        doubled = 2 * self.chain.L
        return starts.doubled_shock(self.start) / doubled, self.goal()[0] / doubled

    def goal(self) -> tuple[int, int]:
        """The S2 + S0 that counts as the target, and the direction to it: 0 if the start is there."""
        assert isinstance(self.schedule, Until)
        L, origin = self.chain.L, starts.doubled_shock(self.start)
        wanted = min(max(round(2 * self.schedule.target * L, 6), 1), 2 * L - 1)
        if wanted == origin:
            return origin, 0
        return (math.ceil(wanted), 1) if wanted > origin else (math.floor(wanted), -1)
