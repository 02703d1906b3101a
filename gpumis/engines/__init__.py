"""The engines. Each is a folder: what it serves, its words, its host half and its numba kernels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gpumis.common import checks
from gpumis.common.errors import InputError, message
from gpumis.engines import bundle, cavity, passage, sequential
from gpumis.engines.base import Engine
from gpumis.engines.page import Page
from gpumis.estimates import expected_time
from gpumis.experiments.point import Point
from gpumis.model.chain import Feature

# In the order in which `auto` tries them.
ENGINES: dict[str, Engine[Any]] = {
    engine.name: engine for engine in (passage.ENGINE, cavity.ENGINE, sequential.ENGINE, bundle.ENGINE)
}
CHOICES = ("auto", "fastest", *dict.fromkeys(engine.known_as for engine in ENGINES.values()))


def open_page(point: Point, begin: int, end: int) -> Page:
    return ENGINES[point.engine].page(point, begin, end)


def engines_of(points: Sequence[Point]) -> list[Engine]:
    return [ENGINES[name] for name in sorted({point.engine for point in points})]


def copies_for(copies: Any, requested: str) -> int:
    """How many copies a replica has. Naming an engine is enough to get its number."""
    if copies is None:
        return ENGINES[requested].copies if requested in ENGINES else 1
    offered = sorted({engine.copies for engine in ENGINES.values()})
    if (copies := checks.whole("copies", copies, 1, 2**62)) not in offered:
        text = "`copies` must be {}, not {}. For more, raise `replicas`."
        raise InputError(text, " or ".join(map(str, offered)), copies)
    return copies


def why_not(engine: Engine, point: Point) -> str | None:
    """The reason that this engine cannot run the point."""
    if engine.copies != point.copies:
        return message("it needs `copies` {}", engine.copies)
    for feature in Feature:
        if feature in point.chain.features - engine.supports:
            return message(feature.value, point.chain.k)
    if (reason := engine.why_not(point)) is not None:
        return reason
    lacking = sorted(reading.value for reading in point.needs - engine.readings)
    return f"it does not record {lacking[0]}" if lacking else None


def choose_engine(point: Point, requested: str) -> str:
    """`requested` is one of `CHOICES`. No choice depends on the replicas, the backend or the machine."""
    if requested == "auto":
        for engine in ENGINES.values():
            if why_not(engine, point) is None and engine.suits_auto(point):
                return engine.name
    able = [engine for engine in ENGINES.values() if why_not(engine, point) is None]
    if able and requested == "fastest":
        return min(able, key=lambda engine: engine.cost(point, expected_time(point))).name
    if chosen := [engine for engine in able if engine.known_as == requested]:
        return chosen[0].name
    named = [engine for engine in ENGINES.values() if engine.known_as == requested]
    if able:  # of several, the last is the most general
        reason = why_not(named[-1], point)
        text = "`engine` {} cannot run this: {}. Use `engine` {}."
        raise InputError(text, requested, reason, able[0].known_as)
    if point.chain.has_long_particles:
        (engine,) = (engine for engine in ENGINES.values() if Feature.LONG_PARTICLES in engine.supports)
        raise InputError("The engine for `footprint` cannot run this: {}.", why_not(engine, point))
    (engine,) = (engine for engine in ENGINES.values() if engine.copies == point.copies)
    name, value = ("engine", requested) if engine in named else ("copies", point.copies)
    raise InputError("`{}` {} cannot run this: {}.", name, value, why_not(engine, point))


def replica_cost(point: Point) -> float:
    """The work of one replica, in rough nanoseconds. No number depends on it, but for those of `fastest`."""
    return ENGINES[point.engine].cost(point, expected_time(point))


def point_cost(point: Point) -> float:
    together = ENGINES[point.engine].together if ENGINES[point.engine].always_together else 1
    return replica_cost(point) * math.ceil(point.replicas / together) * together


def gain_of_fastest(points: Sequence[Point]) -> float:
    fastest = [replace(point, engine=choose_engine(point, "fastest")) for point in points]
    return sum(map(point_cost, points)) / sum(map(point_cost, fastest))


def advice(points: Sequence[Point]) -> list[str]:
    """What the engines that do not run these points would say for themselves."""
    said = []
    for point in points:
        for engine in ENGINES.values():
            if engine.name != point.engine and point.chain.features <= engine.supports:
                said.append(engine.advice(point))
    return list(dict.fromkeys(filter(None, said)))
