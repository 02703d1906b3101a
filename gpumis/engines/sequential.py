"""The host's half of `sequential`: rates become thresholds, and times become counts of attempts."""

import math

import numpy as np

from gpumis import layout
from gpumis.engines.page import Page, Results
from gpumis.experiment import Point
from gpumis.physics.chain import Chain
from gpumis.random import samplers
from gpumis.random.philox import uniforms


def attempt_rate(chain: Chain) -> float:
    """Attempts at each bond in unit time: enough for the busiest pair of occupations."""
    return max(float(chain.hop_rates.sum(axis=0).max()), chain.fastest_rate)


def _resolution(chain: Chain, wide: bool) -> float:
    return attempt_rate(chain) * (2 + (1 if wide else chain.L)) * 2.0**-32


def _needs_two_words(chain: Chain) -> bool:
    """One word serves both bond and hop while L leaves enough of its bits for the hop."""
    return chain.L > 1024 or _resolution(chain, wide=False) > 1e-3 * chain.slowest_rate


def rate_resolution(chain: Chain) -> float:
    """The most by which a simulated rate differs from the true one, over the largest rate."""
    return _resolution(chain, _needs_two_words(chain)) / chain.fastest_rate


class SequentialPage(Page):
    def __init__(self, point: Point, begin: int, end: int) -> None:
        super().__init__(
            point, begin, end, plan_words=layout.PLAN_THRESHOLDS_END, head_words=layout.HEADER_WORDS
        )
        chain, plan = point.chain, self.plan
        self._attempts_per_time = attempt_rate(chain) * chain.L
        plan[layout.PLAN_RESERVOIR] = chain.model.k + 1
        plan[layout.PLAN_RING] = chain.ring is not None
        plan[layout.PLAN_WIDE] = _needs_two_words(chain)
        thresholds = plan[layout.PLAN_RIGHTWARD :].reshape(2, layout.OCCUPATIONS, layout.OCCUPATIONS)
        shares = chain.hop_rates.cumsum(axis=0) / attempt_rate(chain)
        thresholds[:, : chain.model.k + 2, : chain.model.k + 2] = np.rint(shares * 2.0**layout.FRACTION_BITS)
        if point.target is not None:
            # A later attempt has a chance below exp(-50) of coming before t_max.
            expected = self._attempts_per_time * point.t_max
            plan[layout.PLAN_HORIZON] = int(expected + 10 * math.sqrt(expected) + 50)
            return
        self._reserve(layout.PLAN_STOPS_AT, len(self.times))
        if point.blocks:
            self._reserve(layout.PLAN_PHASES_AT, end - begin)
            # Snapshots this far apart cost a few per cent of the attempts between them.
            attempts = self._attempts_per_time * (point.t_max - point.burn_in) / point.blocks
            plan[layout.PLAN_SNAPSHOTS] = min(max(int(attempts / max(16 * chain.L, 512)), 64), 2**30)

    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        if head is not None:
            states[:, : layout.HEADER_WORDS] = head
        if self.point.target is not None:
            return
        point, replica = self.point, states[:, [layout.STATE_REPLICA]]
        # The page before ended at our first edge, or at the sample before our first.
        reached = 0.0 if head is None else point.clock_times(self.begin - 1, self.begin)[-1]
        index = self.begin + np.arange(len(self.times))
        means = np.maximum(np.diff(self.times, prepend=reached), 0) * self._attempts_per_time
        counts = samplers.poisson(point.key, replica, index, means)
        self._region(states, layout.PLAN_STOPS_AT)[:] = states[:, [layout.STATE_STEP]] + counts.cumsum(axis=1)
        if point.blocks:
            phases = uniforms(point.key, layout.PURPOSE_PHASE, replica, index[:-1])[0] * (counts[:, 1:] + 1)
            self._region(states, layout.PLAN_PHASES_AT)[:] = np.minimum(
                phases.astype(np.int64), counts[:, 1:]
            )

    def _head(self, finished: np.ndarray) -> np.ndarray:
        return finished[:, : layout.HEADER_WORDS]

    def _hit_times(self, states: np.ndarray) -> np.ndarray:
        arrivals = samplers.gamma(
            self.point.key, states[:, layout.STATE_REPLICA], states[:, layout.STATE_HIT]
        )
        return arrivals / self._attempts_per_time

    def _averages(self, states: np.ndarray) -> Results:
        snapshots, chain = self.plan[layout.PLAN_SNAPSHOTS], self.point.chain
        if not self.point.correlations:
            return {"density": self._records(states, layout.PLAN_DENSITY_AT)[..., self._sites] / snapshots}
        kinds = chain.model.k + 2
        counts = self._records(states, layout.PLAN_PAIRS_AT).reshape(len(states), -1, self.L, kinds, kinds)
        counts = counts[:, :, self._sites, :-1]  # bond x, seen from its left site
        occupation = counts.sum(axis=-1)
        return {
            "density": occupation @ np.arange(kinds - 1) / snapshots,
            "occupation": occupation / snapshots,
            "pair": counts[:, :, : chain.sites - (chain.ring is None), :, :-1] / snapshots,
        }

    def clock(self, states: np.ndarray) -> np.ndarray:
        return states[:, layout.STATE_STEP] / self._attempts_per_time
