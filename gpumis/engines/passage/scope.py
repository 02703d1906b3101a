"""What `passage` serves, and at what cost."""

from gpumis.common import limits
from gpumis.common.messages import message
from gpumis.engines.rows import rows_needed, why_no_rows
from gpumis.experiments import starts
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.model.chain import Chain

_LONG_CHAIN = 20_000
_NANOSECONDS = 1.1  # for a hop
_HOPS_PER_ROW = 90  # what a row costs by itself


def walker_rates(chain: Chain) -> list[float]:
    """The rates of the six moves, in the order of layout.TWO_ENTERS to layout.HOLE_LEAVES."""
    assert chain.ends is not None
    p, alpha, beta = chain.model.p, chain.ends.alpha, chain.ends.beta
    if chain.model.k == 1:
        return [0, 0, 0, beta[1], p[1, 0], alpha[0]]
    rates = [alpha[1], p[2, 1], beta[2] - beta[1], beta[1], p[1, 0], alpha[0] - alpha[1]]
    # A difference that should be 0 comes out as rounding, of either sign.
    return [rate if abs(rate) > 1e-14 * chain.plain_rate else 0.0 for rate in rates]


def why_not(point: Point) -> str | None:
    chain, model = point.chain, point.chain.model
    if (reason := why_no_rows(chain)) is not None:
        return reason
    if model.k != 1 and not model.extreme:
        return message("it needs k = 1, or k = 2 with `p11` = 0 and p20 = p21 + p10")
    if not starts.is_ordered(point.start):
        return "it needs every 2 to start left of every 0"
    if not model.p.any():
        return "it needs a nonzero rate in the bulk"
    if chain.factors is not None and not chain.factors[1:-1].all():
        return "it needs a nonzero rate at every bond in the bulk"
    if min(walker_rates(chain)) < 0:
        return "it needs alpha[0] >= alpha[1] and beta[2] >= beta[1]"
    if chain.L * chain.fastest_rate / chain.slowest_rate > limits.MAX_PASSAGE_SPREAD:
        return f"L times the spread of the rates is above {limits.MAX_PASSAGE_SPREAD:g}"
    return None


def suits_auto(point: Point) -> bool:
    """To see the whole lattice, it follows every 2 on it to its end: L^2 / 4 hops at the least."""
    chain = point.chain
    glimpse = chain.L > _LONG_CHAIN and point.schedule.end_time * chain.fastest_rate < chain.L / 32
    return not (glimpse and point.needs & {Reading.DENSITY, Reading.SNAPSHOTS})


def cost(point: Point, time: float) -> float:
    return _NANOSECONDS * (point.chain.L + _HOPS_PER_ROW) * rows_needed(point, time)


def rate_resolution(point: Point) -> float:
    """Mean waits are kept in float32."""
    return 2.0**-24
