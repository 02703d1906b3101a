"""What `cavity` serves, and at what cost."""

import numpy as np

from gpumis.common import limits
from gpumis.common.messages import message
from gpumis.engines.cavity import layout
from gpumis.engines.rows import rows_needed, why_no_rows
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point

_NANOSECONDS, _PAIR_NANOSECONDS = 2.1, 4.0  # for a hop


def why_not(point: Point) -> str | None:
    chain = point.chain
    if (reason := why_no_rows(chain)) is not None:
        return reason
    if chain.L > limits.MAX_GENERAL_PASSAGE_SIZE:
        return message("at these rates it needs `L` up to {:g}", limits.MAX_GENERAL_PASSAGE_SIZE)
    if chain.has_long_particles and not chain.model.p.any():
        return "it needs a nonzero rate in the bulk"
    if chain.has_long_particles and chain.factors is not None and not chain.factors[1:-1].all():
        return "it needs a nonzero rate at every bond in the bulk"
    factors = np.ones(1) if chain.factors is None else chain.factors[chain.factors > 0]
    slowest = min(
        chain.slowest_rate / chain.L, chain.hop_rates[chain.hop_rates > 0].min(initial=np.inf) * factors.min()
    )
    if chain.fastest_rate / slowest > limits.MAX_GENERAL_PASSAGE_SPREAD:
        return f"L times the spread of the rates is above {limits.MAX_GENERAL_PASSAGE_SPREAD:g}"
    return None


def cost(point: Point, time: float) -> float:
    each_hop = _NANOSECONDS + (_PAIR_NANOSECONDS if Reading.PAIRS in point.needs else 0)
    return each_hop * (point.chain.L + 16) * rows_needed(point, time)


def rate_resolution(point: Point) -> float:
    """Rates and waits are kept in float32, and a wait is rounded to the nearest tick."""
    return 2.0 ** -(layout.TICK_BITS + 1)
