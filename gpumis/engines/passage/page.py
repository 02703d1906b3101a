"""The host's half of `passage`: rates become ticks, and ticks become times."""

import math

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.page import Page, Results
from gpumis.engines.passage import layout
from gpumis.engines.passage.scope import walker_rates
from gpumis.experiment import Point

_LN2 = 0.6931471805599453


class PassagePage(Page):
    def __init__(self, point: Point, begin: int, end: int) -> None:
        self._head_words = common.HEADER_WORDS + -(-point.chain.L // 32) * 32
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
        self.plan[common.PLAN_HORIZON] = self._ticks[-1]
        if end < point.records:
            self._reserve(layout.PLAN_BOOKMARK_AT, self._head_words)

    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        if head is None:
            # The row before the first: a pair that crossed everything at time 0.
            states[:, common.HEADER_WORDS : self._head_words] = states[:, [layout.STATE_SINCE]] = (
                layout.ORIGIN
            )
            states[:, [layout.STATE_FIRST, layout.STATE_LAST, layout.STATE_PEAK]] = self.L, -1, self.L // 2
        else:
            states[:, : self._head_words] = head
            states[:, layout.STATE_CLOSED] = 0
        if self.plan[common.PLAN_TAU_AT]:
            self._region(states, common.PLAN_TAU_AT).view(np.uint8)[:] = 1

    def _head(self, finished: np.ndarray) -> np.ndarray:
        return self._region(finished, layout.PLAN_BOOKMARK_AT)

    def _hit_times(self, states: np.ndarray) -> np.ndarray:
        return (states[:, common.STATE_HIT] - layout.ORIGIN) / self._ticks_per_time

    def _averages(self, states: np.ndarray) -> Results:
        bond = np.arange(self.L)
        sums = self._records(states, common.PLAN_DENSITY_AT)[..., bond % 4 * (self.span // 4) + bond // 4]
        return {"density": 1 + np.diff(sums) / np.diff(self._ticks)[:, None]}

    def clock(self, states: np.ndarray) -> np.ndarray:
        return (states[:, layout.STATE_SINCE] - layout.ORIGIN) / self._ticks_per_time
