"""The engines. Each is a folder: what it serves, its words, its host half and its numba kernels."""

from gpumis import checks
from gpumis.engines import passage, sequential
from gpumis.engines.page import Page
from gpumis.errors import InputError
from gpumis.experiment import Point

# In the order in which `auto` tries them.
ENGINES = {
    engine.name: engine
    for engine in (
        passage.ENGINE,
        sequential.ENGINE,
    )
}


def open_page(point: Point, begin: int, end: int) -> Page:
    return ENGINES[point.engine].page(point, begin, end)


def choose_engine(point: Point, requested: str) -> str:
    requested = checks.choice("engine", requested, ("auto", *ENGINES))
    able = [engine for engine in ENGINES.values() if engine.why_not(point) is None]
    if requested == "auto":
        return min(able, key=lambda engine: engine.is_wasteful(point)).name
    if (reason := ENGINES[requested].why_not(point)) is not None:
        raise InputError(f"`engine` {requested} cannot run this: {reason}. Use `engine` {able[0].name}.")
    return requested
