"""The host's half of `sequential`: rates become thresholds, and times become counts of attempts."""

import math

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.clock import ClockedPage
from gpumis.engines.sequential import layout
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.model.chain import Chain
from gpumis.random import samplers


def attempt_rate(chain: Chain) -> float:
    """Attempts at each bond in unit time: enough for the busiest pair of occupations."""
    return max(float(chain.hop_rates.sum(axis=0).max()), chain.plain_rate)


def resolution_of(chain: Chain, wide: bool) -> float:
    return attempt_rate(chain) * (2 + (1 if wide else chain.L)) * 2.0**-32


def needs_two_words(chain: Chain) -> bool:
    """One word serves both bond and hop while L leaves enough of its bits for the hop."""
    return (
        chain.L > 1024 or not chain.is_uniform or resolution_of(chain, wide=False) > 1e-3 * chain.slowest_rate
    )


class SequentialPage(ClockedPage):
    def __init__(self, point: Point, begin: int, end: int) -> None:
        super().__init__(point, begin, end, plan_words=layout.PLAN_THRESHOLDS_END)
        chain = point.chain
        # Snapshots this far apart cost a few per cent of the attempts between them.
        self._set_clock(attempt_rate(chain), max(16 * chain.L, 512), 64)
        plan = self.plan
        plan[layout.PLAN_RESERVOIR] = chain.model.k + 1
        plan[layout.PLAN_WIDE] = needs_two_words(chain)
        thresholds = plan[layout.PLAN_RIGHTWARD : layout.PLAN_THRESHOLDS_END].reshape(
            2, layout.OCCUPATIONS, layout.OCCUPATIONS
        )
        shares = chain.hop_rates.cumsum(axis=0) / self._threshold_unit
        thresholds[:, : chain.model.k + 2, : chain.model.k + 2] = np.rint(shares * 2.0**common.FRACTION_BITS)
        if isinstance(point.schedule, Until):
            # A later attempt has a chance below exp(-50) of coming before t_max.
            expected = self._attempts_per_time * point.schedule.t_max
            plan[common.PLAN_HORIZON] = int(expected + 10 * math.sqrt(expected) + 50)

    @classmethod
    def record_words(cls, point: Point) -> dict[int, int]:
        """Crossings come from the hops over all bonds together, and from the lattice."""
        crossings = {common.PLAN_CROSSINGS_AT: 1, common.PLAN_TAU_AT: point.chain.L // 8 + 1}
        return super().record_words(point) | (crossings if Reading.CROSSINGS in point.needs else {})

    def read_crossings(self, states: np.ndarray) -> np.ndarray:
        """What has crossed bond 0 and not bond x lies on the sites between them."""
        point = self.point
        start = point.first_lattices(states[:, common.STATE_REPLICA]).astype(np.int8)
        gained = self._records(states, common.PLAN_TAU_AT).view(np.int8)[..., : self.L].copy()
        gained[..., self._sites] -= start[:, None]
        gained[..., 0] = 0
        between = gained.cumsum(axis=-1, dtype=np.int32)
        all_hops = self._region(states, common.PLAN_CROSSINGS_AT)
        first = (all_hops + between.sum(axis=-1, dtype=np.int64)) // self.L
        return first[..., None] - between[..., point.watched]

    def read_passage_time(self, states: np.ndarray) -> np.ndarray:
        def arrival_times(hit: np.ndarray) -> np.ndarray:
            arrivals = samplers.gamma(self.point.key, hit[:, common.STATE_REPLICA], hit[:, common.STATE_HIT])
            return arrivals / self._attempts_per_time

        return self._censored(states, arrival_times)

    def _pair_counts(self, states: np.ndarray) -> np.ndarray:
        """[replica, block, site, m, n] for the bond right of each site. The last n is a reservoir."""
        kinds = self.point.chain.model.k + 2
        counts = self._records(states, common.PLAN_PAIRS_AT).reshape(len(states), -1, self.L, kinds, kinds)
        return counts[:, :, self._sites, :-1]

    def read_density(self, states: np.ndarray) -> np.ndarray:
        if self.plan[common.PLAN_PAIRS_AT]:
            particles = self._pair_counts(states).sum(axis=-1) @ np.arange(self.point.chain.model.k + 1)
        else:
            particles = self._records(states, common.PLAN_DENSITY_AT)[..., self._sites]
        return particles / self.plan[common.PLAN_SNAPSHOTS]

    def read_pairs(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = self._pair_counts(states)
        snapshots = self.plan[common.PLAN_SNAPSHOTS]
        pairs = counts[:, :, : self.point.chain.inner_bonds, :, :-1]
        return counts.sum(axis=-1) / snapshots, pairs / snapshots
