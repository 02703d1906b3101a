"""The points of a run, with every default filled in."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Schedule
from gpumis.experiments.variables import Variable
from gpumis.model.bond_rates import BondRates


@dataclass(frozen=True)
class Experiment:
    ensemble: str
    axes: dict[str, tuple[Any, ...]]  # the swept parameters, slowest first
    points: tuple[Point, ...]  # every combination of them, in C order
    disorder: str | None = None  # the law from which the profiles were drawn
    tables: tuple[str, ...] = field(default=(), compare=False)  # how each was read, which decides no number

    @property
    def common(self) -> Point:
        """A point to ask about what all of them share: the seed, the copies and the records."""
        return self.points[0]

    @property
    def schedule(self) -> Schedule:
        return self.common.schedule

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @cached_property
    def replicas(self) -> int:
        return max(point.replicas for point in self.points)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {name: variable for point in self.points for name, variable in point.variables.items()}

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Along each dimension of the variables, after `replica`."""
        by_size = {
            (point.chain.L, point.chain.fullest, *each.names): (point.chain, each)
            for point in self.points
            for each in point.observables
        }
        labels = {} if self.schedule.dim is None else {self.schedule.dim: self.schedule.labels()}
        for chain, observable in by_size.values():
            for dim, along_dim in observable.labels(chain).items():
                known = labels.setdefault(dim, along_dim)
                if not np.array_equal(known[: len(along_dim)], along_dim):  # as with a longer chain
                    labels[dim] = np.union1d(known, along_dim)
        return labels

    @cached_property
    def places(self) -> list[tuple[int, ...]]:
        """Where each point lies along the axes."""
        return list(np.ndindex(self.shape))

    @cached_property
    def profiles(self) -> dict[str, BondRates]:
        """By their fingerprints, which are all that the JSON has of them."""
        listed = [point.chain.bond_rates for point in self.points] if "profile" in self.axes else []
        return {rates.fingerprint: rates for rates in listed if rates is not None}
