"""One combination of the parameters of a sweep."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from gpumis.experiments import starts
from gpumis.experiments.key import key_of
from gpumis.experiments.observables import (
    FreezingTime,
    Hops,
    Measurement,
    Observable,
    ObservedFreezingTime,
    Reading,
)
from gpumis.experiments.observed import OfConfigurations
from gpumis.experiments.schedules import Blocks, Schedule
from gpumis.experiments.starts import Start
from gpumis.experiments.variables import Variable
from gpumis.model.chain import Chain
from gpumis.model.freezing import can_freeze
from gpumis.random.philox import Key

# A `Point[HopChain]` has hops. A plain `Point` may have either kind of chain.
Kind = TypeVar("Kind", bound=Chain, default=Chain, covariant=True)


@dataclass(frozen=True)
class Case(Generic[Kind]):
    """What is simulated."""

    seed: int
    chain: Kind
    start: Start
    replicas: int
    initial: str | None = None  # the name of the start, if it has one
    copies: int = 1  # of the chain in each replica, which are averaged together
    realisation: int | None = None  # of disorder. Two that drew the same rates must not share their noise.

    @cached_property
    def key(self) -> Key:
        """What is observed stays out of the key: it does not change the dynamics."""
        return key_of(self.seed, self.chain, self.start, self.realisation)

    @property
    def has_shock(self) -> bool:
        """Whether one is defined and can be followed. The planes of a bundle do not show it."""
        return self.copies == 1 and self.chain.why_no_shock() is None and self.start.is_ordered

    def first_lattices(
        self, replicas: np.ndarray, copies: ArrayLike = 0, draw: starts.SiteWords = starts.site_words
    ) -> np.ndarray:
        """The occupations [replica, site] at time 0. In a bundle, `copies` says which copy each row is."""
        noise = partial(draw, self.key, replicas, np.broadcast_to(copies, replicas.shape), self.chain.sites)
        return self.start.occupations(self.chain, replicas, noise)

    @property
    def can_freeze(self) -> bool:
        """False if it can be seen that no replica does."""
        start = self.start
        is_listed = isinstance(start, starts.PerReplica)
        if not is_listed and not can_freeze(self.chain):
            return False
        # Any other start has the same states in each replica.
        if isinstance(start, starts.ShockAt | starts.Independent) and start != starts.Independent((0.0,)):
            return True
        return can_freeze(self.chain, self.first_lattices(np.arange(self.replicas if is_listed else 1)))

    def goal(self, target: float) -> tuple[int, int]:
        """The S2 + S0 that counts as the target, and the direction to it: 0 if the start is there."""
        L = self.chain.L
        origin = self.start.doubled_shock
        wanted = min(max(round(2 * target * L, 6), 1), 2 * L - 1)
        if wanted == origin:
            return origin, 0
        return (math.ceil(wanted), 1) if wanted > origin else (math.floor(wanted), -1)

    def way_to(self, target: float) -> tuple[float, float]:
        """S / L at the start and at the target."""
        doubled = 2 * self.chain.L
        return self.start.doubled_shock / doubled, self.goal(target)[0] / doubled

    def measured(self, measurement: Measurement, engine: str) -> Point[Kind]:
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(Case)}
        observables = measurement.observables
        if self.chain.has_large_sites:
            observables = (Hops(), *observables)
        return Point(**fields, schedule=measurement.schedule, observables=observables, engine=engine)


class Precision(NamedTuple):
    wanted: float | str  # the relative standard error, or text such as "0.01 width=0.003"
    pilot_time: float  # that the pilot runs simulated, over all their replicas
    pilots_agreed: bool | None = None  # whether those from opposite starts did, within the burn-in


@dataclass(frozen=True, kw_only=True)
class Point(Case[Kind]):
    """A case with its measurement and its engine: enough, by itself, to run any of its replicas."""

    schedule: Schedule
    observables: tuple[Observable, ...]
    engine: str
    precision: Precision | None = None  # for which pilot runs chose its lengths or its replicas

    @cached_property
    def needs(self) -> frozenset[Reading]:
        return frozenset(reading for observable in self.observables for reading in observable.needs)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        variables: dict[str, Variable] = {}
        for observable in self.observables:
            variables |= observable.variables(self.schedule)
        for name in {"tau", "final"} & set(variables):
            variables[name] = variables[name]._replace(dtype=self.chain.site_type.name)
        return variables

    @property
    def watched(self) -> list[int]:
        """The bonds whose crossings are counted, numbered from 0 as the kernels number them."""
        bonds = [bond for each in self.observables for bond in each.watched_bonds(self.chain)]
        return [bond - self.chain.first_bond for bond in bonds]

    @property
    def has_snapshots_in_blocks(self) -> bool:
        return isinstance(self.schedule, Blocks) and Reading.SNAPSHOTS in self.needs

    @property
    def samples_in_a_block(self) -> int:
        is_sampled = any(isinstance(each, OfConfigurations) for each in self.observables)
        if not is_sampled or not isinstance(self.schedule, Blocks):
            return 0
        return self.schedule.samples_for(self.chain)

    def with_freezing(self, is_recorded: bool) -> Point[Kind]:
        """With the times at which its replicas freeze, or without them."""
        times = FreezingTime(), ObservedFreezingTime()
        others = tuple(each for each in self.observables if each not in times)
        added = times[: 1 + bool(self.samples_in_a_block)] if is_recorded else ()
        if others + added == self.observables:
            return self
        return dataclasses.replace(self, observables=others + added)
