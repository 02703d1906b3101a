"""The host's half of `passage`: rates become ticks, and ticks become times."""

import math

import numpy as np

from gpumis import layout, limits
from gpumis.engines.page import Page, Results
from gpumis.experiment import Point
from gpumis.physics import starts
from gpumis.physics.chain import Chain

_LN2 = 0.6931471805599453


def walker_rates(chain: Chain) -> list[float]:
    """The rates of the six moves, in the order of layout.TWO_ENTERS to layout.HOLE_LEAVES."""
    assert chain.ends is not None
    p, alpha, beta = chain.model.p, chain.ends.alpha, chain.ends.beta
    if chain.model.k == 1:
        return [0, 0, 0, beta[1], p[1, 0], alpha[0]]
    rates = [alpha[1], p[2, 1], beta[2] - beta[1], beta[1], p[1, 0], alpha[0] - alpha[1]]
    # A difference that should be 0 comes out as rounding, of either sign.
    return [rate if abs(rate) > 1e-14 * chain.fastest_rate else 0.0 for rate in rates]


def why_not_passage(point: Point) -> str | None:
    chain, model = point.chain, point.chain.model
    if chain.ends is None:
        return "it needs open boundaries"
    if model.q or any(chain.ends.gamma) or any(chain.ends.delta):
        return "it needs `q` = 0, with no leftward hops at the ends either"
    if model.k != 1 and not model.extreme:
        return "it needs k = 1, or k = 2 with `p11` = 0 and p20 = p21 + p10"
    if not starts.is_ordered(point.start):
        return "it needs every 2 to start left of every 0"
    if not model.p.any():
        return "it needs a nonzero rate in the bulk"
    if min(walker_rates(chain)) < 0:
        return "it needs alpha[0] >= alpha[1] and beta[2] >= beta[1]"
    if chain.L * chain.fastest_rate / chain.slowest_rate > limits.MAX_PASSAGE_SPREAD:
        return f"L times the spread of the rates is above {limits.MAX_PASSAGE_SPREAD:g}"
    if point.correlations:
        return "it does not measure `correlations`"
    return None


class PassagePage(Page):
    def __init__(self, point: Point, begin: int, end: int) -> None:
        self._head_words = layout.HEADER_WORDS + -(-point.chain.L // 32) * 32
        super().__init__(
            point, begin, end, plan_words=layout.PLAN_TICKS + end - begin + 1, head_words=self._head_words
        )
        rates = walker_rates(point.chain)
        self._ticks_per_time = max(rates) * 2.0**layout.TICK_BITS
        for move, rate in enumerate(rates):
            # Keep the leading bits of every mean wait in the scale, whatever the rate.
            mantissa, exponent = math.frexp(max(rates) / rate) if rate > max(rates) * 2.0**-60 else (0.5, 99)
            scale = np.float32(-_LN2 * mantissa * 2.0 ** (layout.TICK_BITS + 1))
            self.plan[layout.PLAN_SCALES + move] = scale.view(np.uint32)
            self.plan[layout.PLAN_SHIFTS + move] = min(exponent - 1, layout.NEVER_BITS)
        times = np.array([point.t_max]) if point.target is not None else self.times
        self._ticks = layout.ORIGIN + (times * self._ticks_per_time).astype(np.int64)
        self.plan[layout.PLAN_TICKS :][: len(times)] = self._ticks
        self.plan[layout.PLAN_HORIZON] = self._ticks[-1]
        if end < point.records:
            self._reserve(layout.PLAN_BOOKMARK_AT, self._head_words)

    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        if head is None:
            # The row before the first: a pair that crossed everything at time 0.
            states[:, layout.HEADER_WORDS : self._head_words] = states[:, [layout.STATE_SINCE]] = (
                layout.ORIGIN
            )
            states[:, [layout.STATE_FIRST, layout.STATE_LAST, layout.STATE_PEAK]] = self.L, -1, self.L // 2
        else:
            states[:, : self._head_words] = head
        if self.plan[layout.PLAN_TAU_AT]:
            self._region(states, layout.PLAN_TAU_AT).view(np.uint8)[:] = 1

    def _head(self, finished: np.ndarray) -> np.ndarray:
        return self._region(finished, layout.PLAN_BOOKMARK_AT)

    def _hit_times(self, states: np.ndarray) -> np.ndarray:
        return (states[:, layout.STATE_HIT] - layout.ORIGIN) / self._ticks_per_time

    def _averages(self, states: np.ndarray) -> Results:
        bond = np.arange(self.L)
        sums = self._records(states, layout.PLAN_DENSITY_AT)[..., bond % 4 * (self.span // 4) + bond // 4]
        return {"density": 1 + np.diff(sums) / np.diff(self._ticks)[:, None]}

    def clock(self, states: np.ndarray) -> np.ndarray:
        return (states[:, layout.STATE_SINCE] - layout.ORIGIN) / self._ticks_per_time
