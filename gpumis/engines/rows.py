"""What the engines that find crossings row by row share: time is counted in ticks."""

import numpy as np

from gpumis.engines import layout
from gpumis.engines.page import Page
from gpumis.estimates import is_short


class RowPage(Page):
    _room_words = 0

    def _reserve_room(self, words: int) -> int:
        """Return where they begin, in the memory in which a CUDA block works."""
        self._room_words += words
        return self._room_words - words

    def _set_ticks(self, origin: int, ticks_per_time: float) -> None:
        self._origin = origin
        self._ticks_per_time = ticks_per_time
        self._ticks = self._ticks_at(self.times)
        self.plan[layout.PLAN_HORIZON] = self._ticks[-1]
        if is_short(self.point):
            # The margin covers the rounding of times that lie just beyond the end.
            end = 1.001 * self.point.schedule.end_time + 1e-3 / self.point.chain.fastest_rate
            self.plan[layout.PLAN_CUTOFF] = self._ticks_at(np.array(end))

    def _ticks_at(self, times: np.ndarray) -> np.ndarray:
        return self._origin + (times * self._ticks_per_time).astype(np.int64)

    def _prepare_samples(self, states: np.ndarray) -> None:
        if not self.plan[layout.PLAN_SAMPLES]:
            return
        times, leads = self._sample_times(states)
        samples = self._region(states, layout.PLAN_SAMPLES_AT)
        ticks = self._ticks_at(times[1:]) - (leads * self._ticks_per_time).astype(np.int64)
        samples[:, :-2] = ticks.clip(self._ticks[0], self._ticks[-1])  # which rounding could pass by a tick
        samples[:, -2] = self._ticks[-1]
        samples[:, -1] = layout.NO_SAMPLE
