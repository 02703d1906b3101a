"""The engines. Each is a folder: what it serves, its words, its host half and its numba kernels."""

from collections.abc import Sequence
from typing import Any

from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.common.messages import message
from gpumis.engines import bundle, passage, sequential
from gpumis.engines.base import Engine
from gpumis.engines.page import Page
from gpumis.experiments.point import Point

# In the order in which `auto` tries them.
ENGINES = {engine.name: engine for engine in (passage.ENGINE, sequential.ENGINE, bundle.ENGINE)}


def open_page(point: Point, begin: int, end: int) -> Page:
    return ENGINES[point.engine].page(point, begin, end)


def copies_for(copies: Any, requested: str) -> int:
    """How many copies a replica has. Naming an engine is enough to get its number."""
    if copies is None:
        return ENGINES[requested].copies if requested in ENGINES else 1
    offered = sorted({engine.copies for engine in ENGINES.values()})
    if (copies := checks.whole("copies", copies, 1, 2**62)) not in offered:
        raise InputError(
            "`copies` must be {}, not {}. For more, raise `replicas`.", " or ".join(map(str, offered)), copies
        )
    return copies


def why_not(engine: Engine, point: Point) -> str | None:
    """The reason that this engine cannot run the point."""
    if engine.copies != point.copies:
        return message("it needs `copies` {}", engine.copies)
    if (reason := engine.why_not(point)) is not None:
        return reason
    lacking = sorted(reading.value for reading in point.needs - engine.readings)
    return f"it does not record {lacking[0]}" if lacking else None


def choose_engine(point: Point, requested: str) -> str:
    able = [engine for engine in ENGINES.values() if why_not(engine, point) is None]
    if not able:
        reason = next(why_not(engine, point) for engine in ENGINES.values() if engine.copies == point.copies)
        if requested in ENGINES and ENGINES[requested].copies == point.copies:
            raise InputError("`engine` {} cannot run this: {}.", requested, reason)
        raise InputError("`copies` {} cannot run this: {}.", point.copies, reason)
    if requested == "auto":
        return min(able, key=lambda engine: engine.is_wasteful(point)).name
    if (reason := why_not(ENGINES[requested], point)) is not None:
        raise InputError("`engine` {} cannot run this: {}. Use `engine` {}.", requested, reason, able[0].name)
    return requested


def advice(points: Sequence[Point]) -> list[str]:
    """What the engines that do not run these points would say for themselves."""
    said = (
        engine.advice(point) for point in points for engine in ENGINES.values() if engine.name != point.engine
    )
    return list(dict.fromkeys(filter(None, said)))
