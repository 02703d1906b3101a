"""The points of a run, with every default filled in. A store keeps them as JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.experiments.ensemble import ensemble_named
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Schedule
from gpumis.experiments.variables import Variable
from gpumis.physics import starts
from gpumis.physics.bond_rates import BondRates
from gpumis.physics.chain import Chain
from gpumis.physics.starts import Start

# The settings that every store lists, used or not: those of the whole run, and those of each point. Others
# are written only where they are used, so that runs without them keep the identity of their checkpoints.
_SHARED = {"samples": 0, "blocks": 0, "correlations": False, "times": None}
_OWN = {"t_max": 0.0, "engine": "", "target": None, "burn_in": 0.0}


def _settings(point: Point) -> dict[str, Any]:
    settings = {"engine": point.engine, **point.schedule.settings()}
    if point.copies != 1:
        settings["copies"] = point.copies
    for observable in point.observables:
        settings |= observable.settings()
    if point.initial is not None:
        settings["initial"] = point.initial
    if point.realisation is not None:
        settings["realisation"] = point.realisation
    return settings


def _point_to_json(point: Point, by_name: bool) -> dict[str, Any]:
    start = point.start.named if by_name and point.start.named else (point.start.kind, point.start.value)
    own = {name: value for name, value in _settings(point).items() if name not in _SHARED}
    return {**point.chain.to_json(), "start": list(start), "replicas": point.replicas, **_OWN, **own}


def _taken_out_if_shared(points: list[dict[str, Any]]) -> dict[str, Any]:
    """What thousands of points have in common is written once."""
    names = [name for name in points[0] if name not in ("bond_rates", "replicas")]
    shared = {
        name: points[0][name]
        for name in names
        if all(point.get(name, ...) == points[0][name] for point in points)
    }
    points[:] = [{name: value for name, value in point.items() if name not in shared} for point in points]
    return shared


def _point_from_json(stored: dict[str, Any], bond_rates: BondRates | None) -> Point:
    chain, (kind, value) = Chain.from_json(stored, bond_rates), stored["start"]
    if kind in ("step", "flat"):
        start = starts.named_start(chain, kind, () if value is None else (value,))
    else:
        start = Start(kind, tuple(value) if isinstance(value, list) else value)
    point = Point(
        int(stored["seed"]),
        chain,
        start,
        stored["replicas"],
        engine=stored["engine"],
        initial=stored.get("initial"),
        copies=stored.get("copies", 1),
        realisation=stored.get("realisation"),
    )
    return ensemble_named(stored["ensemble"]).measuring(point, stored)


@dataclass(frozen=True)
class Experiment:
    ensemble: str
    axes: dict[str, tuple[Any, ...]]  # the swept parameters, slowest first
    points: tuple[Point, ...]  # every combination of them, in C order
    disorder: str | None = None  # the law from which the profiles were drawn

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
            (point.chain.L, *each.variables): (point.chain, each)
            for point in self.points
            for each in point.observables
        }
        labels = {} if self.schedule.dim is None else {self.schedule.dim: self.schedule.labels()}
        for chain, observable in by_size.values():
            for dim, own in observable.labels(chain).items():
                labels[dim] = np.union1d(labels[dim], own) if dim in labels else own
        return labels

    def place(self, index: int) -> tuple[int, ...]:
        """Where a point lies along the axes."""
        return tuple(int(along) for along in np.unravel_index(index, self.shape))

    def profile_of(self, index: int) -> Any:
        """The name of a point's profile, or None. That is the slowest axis."""
        return self.axes["profile"][index // math.prod(self.shape[1:])] if "profile" in self.axes else None

    @cached_property
    def profiles(self) -> dict[str, BondRates]:
        """By their fingerprints, which are all that the JSON has of them."""
        listed = [point.chain.bond_rates for point in self.points] if "profile" in self.axes else []
        return {rates.fingerprint: rates for rates in listed if rates is not None}

    def to_json(self, by_name: bool = False) -> dict[str, Any]:
        """With `by_name`, a start such as a step is named, and its digits are left out."""
        shared, bond_rates = _SHARED | _settings(self.common), self.common.chain.bond_rates
        points = [_point_to_json(point, by_name) for point in self.points]
        own: dict[str, Any] = {} if bond_rates is None else {"bond_rates": bond_rates.to_text()}
        if self.profiles:
            for described, point in zip(points, self.points, strict=True):
                described["bond_rates"] = point.chain.bond_rates and point.chain.bond_rates.fingerprint
            own = {"disorder": self.disorder, **_taken_out_if_shared(points)}
        return {
            "ensemble": self.ensemble,
            **{name: shared[name] for name in ("samples", "blocks", "correlations")},
            "seed": str(self.common.seed),
            "times": shared["times"],
            **own,
            "axes": [[name, list(values)] for name, values in self.axes.items()],
            "points": points,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], profiles: Mapping[str, BondRates]) -> Experiment:
        shared = stored | {"times": stored["times"] and tuple(stored["times"])}
        axes = {name: tuple(values) for name, values in stored["axes"]}
        only = BondRates.from_text(stored["bond_rates"]) if "bond_rates" in stored else None
        points = tuple(
            _point_from_json(shared | point, profiles[point["bond_rates"]] if "profile" in axes else only)
            for point in stored["points"]
        )
        return cls(stored["ensemble"], axes, points, stored.get("disorder"))
