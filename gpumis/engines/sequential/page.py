"""The host's half of `sequential`: rates become thresholds, and times become counts of attempts."""

import math

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.clock import ClockedPage
from gpumis.engines.page import Results
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.scope import attempt_rate, needs_two_words
from gpumis.experiment import Point
from gpumis.random import samplers


class SequentialPage(ClockedPage):
    def __init__(self, point: Point, begin: int, end: int) -> None:
        super().__init__(point, begin, end, plan_words=layout.PLAN_THRESHOLDS_END)
        chain, plan = point.chain, self.plan
        # Snapshots this far apart cost a few per cent of the attempts between them.
        self._wind(attempt_rate(chain), max(16 * chain.L, 512), 64)
        plan[layout.PLAN_RESERVOIR] = chain.model.k + 1
        plan[layout.PLAN_WIDE] = needs_two_words(chain)
        thresholds = plan[layout.PLAN_RIGHTWARD :].reshape(2, layout.OCCUPATIONS, layout.OCCUPATIONS)
        shares = chain.hop_rates.cumsum(axis=0) / attempt_rate(chain)
        thresholds[:, : chain.model.k + 2, : chain.model.k + 2] = np.rint(shares * 2.0**common.FRACTION_BITS)
        if point.target is not None:
            # A later attempt has a chance below exp(-50) of coming before t_max.
            expected = self._attempts_per_time * point.t_max
            plan[common.PLAN_HORIZON] = int(expected + 10 * math.sqrt(expected) + 50)

    def _hit_times(self, states: np.ndarray) -> np.ndarray:
        arrivals = samplers.gamma(
            self.point.key, states[:, common.STATE_REPLICA], states[:, common.STATE_HIT]
        )
        return arrivals / self._attempts_per_time

    def _averages(self, states: np.ndarray) -> Results:
        snapshots, chain = self.plan[common.PLAN_SNAPSHOTS], self.point.chain
        if not self.point.correlations:
            return {"density": self._records(states, common.PLAN_DENSITY_AT)[..., self._sites] / snapshots}
        kinds = chain.model.k + 2
        counts = self._records(states, common.PLAN_PAIRS_AT).reshape(len(states), -1, self.L, kinds, kinds)
        counts = counts[:, :, self._sites, :-1]  # bond x, seen from its left site
        occupation = counts.sum(axis=-1)
        return {
            "density": occupation @ np.arange(kinds - 1) / snapshots,
            "occupation": occupation / snapshots,
            "pair": counts[:, :, : chain.sites - (chain.ring is None), :, :-1] / snapshots,
        }
