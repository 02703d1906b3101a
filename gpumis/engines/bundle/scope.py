"""What `bundle` serves, at what cost, and where it pays."""

from gpumis.common import limits
from gpumis.common.messages import message
from gpumis.defaults import relaxation
from gpumis.engines.bundle.layout import COPIES
from gpumis.engines.thinning import thinning
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Blocks
from gpumis.model.chain import Chain

_LONG_RUN = 2e9  # site-time at the fastest rate: several seconds of `sequential`


def why_not(point: Point) -> str | None:
    if not isinstance(point.schedule, Blocks):
        return "its copies are correlated, so it serves only the time averages of the ensemble steady"
    if point.chain.model.k > 2:
        return f"it needs k = 1 or 2, and k is {point.chain.model.k}"
    if point.chain.L > limits.MAX_BUNDLE_SIZE:
        return message(
            "it needs `L` up to {:g}, since every copy must relax by itself", limits.MAX_BUNDLE_SIZE
        )
    return None


def attempt_rate(chain: Chain) -> float:
    """A copy's coin lets half of the attempts go each way."""
    return 2 * chain.plain_rate


def rate_resolution(point: Point) -> float:
    """Half a step of the fraction, and what choosing a bond from 54 bits leaves uneven."""
    return (2.0**-32 + point.chain.L * 2.0**-53) * thinning(point.chain).coarseness


def cost(point: Point, time: float) -> float:
    return point.chain.L * (20 * COPIES + 10 * attempt_rate(point.chain) * thinning(point.chain).speed * time)


def advice(point: Point) -> str | None:
    """Near q = 1 the copies are nearly independent, and a long run hides that each needs the burn-in."""
    chain = point.chain
    long = chain.L * chain.fastest_rate * point.schedule.t_max * point.replicas > _LONG_RUN
    relaxes = not point.schedule.t_max < 30 * relaxation.relaxation_time(chain)
    if why_not(point) is None and 0.8 <= chain.model.q <= 1.25 and chain.L >= 16 and long and relaxes:
        return message("Near q = 1, `copies` {} reaches the same error bars many times sooner.", COPIES)
    return None
