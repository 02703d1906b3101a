"""The host's half of each engine: plans and states for the kernels, and results from what they leave."""

from gpumis import checks
from gpumis.engines.page import Page
from gpumis.engines.passage import PassagePage, why_not_passage
from gpumis.engines.sequential import SequentialPage
from gpumis.errors import InputError
from gpumis.experiment import Point

_PAGES: dict[str, type[PassagePage | SequentialPage]] = {"passage": PassagePage, "sequential": SequentialPage}
_LONG_CHAIN = 20_000


def open_page(point: Point, begin: int, end: int) -> Page:
    return _PAGES[point.engine](point, begin, end)


def choose_engine(point: Point, requested: str) -> str:
    requested = checks.choice("engine", requested, ("auto", *_PAGES))
    if requested == "sequential":
        return requested
    if (reason := why_not_passage(point)) is not None:
        if requested == "passage":
            raise InputError(f"`engine` passage cannot run this: {reason}. Use `engine` sequential.")
        return "sequential"
    # To see the whole lattice, `passage` follows every 2 on it to its end: L^2 / 4 hops at the least.
    chain = point.chain
    glimpse = chain.L > _LONG_CHAIN and point.end_time * chain.fastest_rate < chain.L / 32
    sees_lattice = point.ensemble in ("steady", "trajectory")
    return "sequential" if requested == "auto" and sees_lattice and glimpse else "passage"
