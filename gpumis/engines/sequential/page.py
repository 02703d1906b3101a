"""The host's half of `sequential`: rates become thresholds, and times become counts of attempts."""

import math
from functools import partial

import numpy as np

from gpumis.common.errors import LimitError
from gpumis.engines import layout as common
from gpumis.engines.clock import ClockedPage
from gpumis.engines.page import Page, Readers, Results, lattice_words
from gpumis.engines.sequential import large_table, layout
from gpumis.engines.sequential.table import attempt_rate, table_of
from gpumis.experiments.observables import Reading, last_bin
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Blocks, Until
from gpumis.experiments.starts import SiteWords, site_words
from gpumis.model.chain import Chain
from gpumis.model.freezing import is_frozen
from gpumis.model.hop_chain import has_large_sites
from gpumis.random import samplers


def resolution_of(chain: Chain, wide: bool) -> float:
    rounding = 2  # of two thresholds, in units of 2^-32
    if has_large_sites(chain):  # of a, of b and of b / m. That of detachment counts once for each particle.
        rounding = 4 + (chain.fullest if chain.detach else 0)
    return attempt_rate(chain) * (rounding + (1 if wide else chain.L)) * 2.0**-32


def needs_two_words(chain: Chain) -> bool:
    """One word serves both bond and hop while L leaves enough of its bits for the hop."""
    return (
        chain.L > 1024 or not chain.is_uniform or resolution_of(chain, wide=False) > 1e-3 * chain.slowest_rate
    )


def _counts_each_bond(point: Point) -> bool:
    """Where there are only hops, crossings follow from their total and from the lattice."""
    return Reading.CROSSINGS in point.needs and not point.chain.only_hops


class SequentialPage(ClockedPage):
    def __init__(self, point: Point, begin: int, end: int) -> None:
        super().__init__(point, begin, end, plan_words=layout.PLAN_END)
        chain = point.chain
        # Snapshots this far apart cost a few per cent of the attempts between them.
        self._set_clock(attempt_rate(chain), max(16 * chain.L, 512), 64)
        plan = self.plan
        plan[layout.PLAN_RESERVOIR] = chain.fullest + 1
        plan[layout.PLAN_SITE_BYTES] = chain.site_type.itemsize
        plan[layout.PLAN_WIDE] = needs_two_words(chain)
        plan[layout.PLAN_FREEZES] = Reading.FREEZING in point.needs
        if isinstance(point.schedule, Until):
            # A later attempt has a chance below exp(-50) of coming before t_max.
            expected = self._attempts_per_time * point.schedule.t_max
            plan[common.PLAN_HORIZON] = int(expected + 10 * math.sqrt(expected) + 50)
        if _counts_each_bond(point):
            plan[layout.PLAN_COUNTERS_AT] = plan[common.PLAN_LATTICE_AT] + super()._lattice_words()
            plan[layout.PLAN_WATCHED_COUNT] = len(point.watched)
            self._append_to_plan(layout.PLAN_WATCHED, np.array(point.watched))
        if has_large_sites(chain):
            table = large_table.fill_plan(self.plan, chain, self._threshold_unit)
            self.plan[layout.PLAN_LAST_BIN] = last_bin(chain)
        else:
            table, self.plan[common.PLAN_SITE_SHARE] = table_of(chain, self._threshold_unit)
            self.plan[layout.PLAN_DEPTH] = table.shape[1]
        self._append_to_plan(layout.PLAN_MOVES, table)
        self._lay_out_shared_memory(0 if chain.has_large_sites else table.size)
        self._reserve_samples()

    def _lay_out_shared_memory(self, table_words: int) -> None:
        """The table of large sites stays in the plan. The buffer begins at a multiple of 16 bytes."""
        needed = lattice_words(self.point.chain) + table_words
        buffer_at = needed + needed % 2
        self.plan[layout.PLAN_SHARED_MOVES_AT] = buffer_at - table_words
        self.plan[layout.PLAN_SHARED_BUFFER_AT] = buffer_at

    def _lattice_words(self) -> int:
        """The counters follow the lattice, and go with it from page to page."""
        return super()._lattice_words() + self.L * _counts_each_bond(self.point)

    def _sample_counts(self, states: np.ndarray, so_far: np.ndarray | int) -> np.ndarray:
        """The samples have a Poisson clock of their own, which had counted `so_far` by the sample before."""
        times, leads = self._sample_times(states)
        index = self.begin * self.point.samples_in_a_block + np.arange(len(times) - 1)
        lengths = np.tile(np.diff(times), (len(states), 1))
        if not self.begin:
            lengths[:, :1] = times[1:2] - leads
        means = np.maximum(lengths, 0) * self._attempts_per_time
        counts = samplers.poisson(self.point.key, states[:, [common.STATE_REPLICA]], index, means)
        return so_far + counts.cumsum(axis=1)

    def _prepare_samples(self, states: np.ndarray, so_far: np.ndarray | int) -> None:
        last_edge = self._region(states, common.PLAN_STOPS_AT)[:, -1:]
        counts = self._sample_counts(states, so_far)
        samples = self._region(states, common.PLAN_SAMPLES_AT)
        samples[:, :-1] = np.sort(np.hstack([counts, last_edge]))
        samples[:, -1] = common.NO_SAMPLE

    def _order_of_samples(self, states: np.ndarray) -> np.ndarray:
        """Where each sample lies among the kernel's snapshots, and then the one at the last edge."""
        counts = self._region(states, common.PLAN_SAMPLES_AT)[:, :-1]
        edge = (counts < self._region(states, common.PLAN_STOPS_AT)[:, -1:]).sum(axis=1, keepdims=True)
        samples = np.arange(counts.shape[1] - 1)
        return np.hstack([samples + (samples >= edge), edge])

    def first_states(self, replicas: np.ndarray, draw: SiteWords = site_words) -> np.ndarray:
        states = super().first_states(replicas, draw)
        if self.plan[common.PLAN_SAMPLES]:
            self._prepare_samples(states, 0)
        if isinstance(self.point.schedule, Until) and self._target is None:
            # To a kernel this is a run with one observation, and it skips to that once nothing can move.
            self._region(states, common.PLAN_STOPS_AT)[:] = self.plan[common.PLAN_HORIZON]
        return states

    def following_states(self, previous: Page, finished: np.ndarray) -> np.ndarray:
        """With two clocks, a page goes on from where the slower one ended the page before."""
        if not self.plan[common.PLAN_SAMPLES]:
            return super().following_states(previous, finished)
        assert isinstance(previous, SequentialPage)
        rows = np.arange(len(finished))
        samples = previous._region(finished, common.PLAN_SAMPLES_AT)
        last_two = previous._order_of_samples(finished)[:, -2:]
        last_sample = last_two[:, 0]
        earlier = last_two.min(axis=1)
        states = super().following_states(previous, finished)
        self._prepare_samples(states, samples[rows, last_sample][:, None])
        states[:, common.STATE_STEP] = samples[rows, earlier]
        lattice = self._region(states, common.PLAN_LATTICE_AT).view(self.point.chain.site_type)
        lattice[:, : self.L] = previous._seen(finished)[rows, earlier, : self.L]
        return states

    def _head(self, finished: np.ndarray) -> np.ndarray:
        head = super()._head(finished).copy()
        head[:, common.STATE_STEP] = self._region(finished, common.PLAN_STOPS_AT)[:, -1]
        return head

    def read_snapshots(self, states: np.ndarray) -> np.ndarray:
        if not self.plan[common.PLAN_SAMPLES]:
            return super().read_snapshots(states)
        replicas = np.arange(len(states))[:, None]
        return self._seen(states)[replicas, self._order_of_samples(states), self._sites]

    @classmethod
    def record_words(cls, point: Point) -> dict[int, int]:
        words = super().record_words(point)
        if Reading.CROSSINGS in point.needs and not _counts_each_bond(point):
            words |= {common.PLAN_CROSSINGS_AT: 1, common.PLAN_TAU_AT: lattice_words(point.chain)}
        if Reading.OCCUPATIONS in point.needs:
            words[layout.PLAN_OCCUPATIONS_AT] = last_bin(point.chain) + 1
        return words

    def results(self, states: np.ndarray) -> Results:
        if states[:, layout.STATE_OVERFLOWED].any():
            raise LimitError(
                f"A site has gathered more than {layout.MOST_PARTICLES:g} particles, which is the limit. "
                "Begin a shorter run, or one in which they do not pile up."
            )
        return super().results(states)

    def _readers(self) -> Readers:
        return super()._readers() | {
            Reading.PASSAGE_TIME: self.read_passage_time,
            Reading.CROSSINGS: self.read_crossings,
            Reading.DENSITY: self.read_density,
            Reading.PAIRS: self.read_pairs,
            Reading.OCCUPATIONS: self.read_occupations,
            Reading.HOPS: self.read_hops,
            Reading.FREEZING: self.read_freezing,
            Reading.OBSERVED_FREEZING: partial(self.read_freezing, by_samples=True),
        }

    def read_freezing(self, states: np.ndarray, by_samples: bool = False) -> np.ndarray:
        """Only the last page knows. Where time counts from the end of a burn-in, so does this."""
        point = self.point
        schedule = point.schedule
        times = np.full(len(states), np.inf)
        if self.end < schedule.records:
            return times
        tau = self._region(states, common.PLAN_LATTICE_AT).view(point.chain.site_type)[:, self._sites]
        times[is_frozen(point.chain, tau)] = 0
        has_moved = (times == 0) & (states[:, layout.STATE_LAST_CHANGE] > 0)
        replicas = states[has_moved, common.STATE_REPLICA]
        last = states[has_moved, layout.STATE_LAST_CHANGE]
        if isinstance(schedule, Until):
            times[has_moved] = samplers.gamma(point.key, replicas, last) / self._attempts_per_time
            return np.where(times <= schedule.t_max, times, np.inf)
        if by_samples:
            edges, leads = self._sample_times(states[has_moved], begin=0)
            times[has_moved] = self._times_of(replicas, last, edges[1:], leads[:, 0])
        else:
            times[has_moved] = self._times_of(replicas, last, schedule.clock_times(0, schedule.records))
        return times if isinstance(schedule, Blocks) else times - (schedule.burn_in or 0)

    def read_hops(self, states: np.ndarray) -> np.ndarray:
        """Over the attempts that are expected, but for the burn-in of blocks, or those up to freezing."""
        schedule = self.point.schedule
        if isinstance(schedule, Until):
            return states[:, layout.STATE_MOVED_IN_ALL] / np.maximum(states[:, layout.STATE_LAST_CHANGE], 1)
        time = schedule.t_max - schedule.burn_in if isinstance(schedule, Blocks) else schedule.end_time
        return states[:, layout.STATE_MOVED_IN_ALL] / max(self._attempts_per_time * time, 1)

    def read_occupations(self, states: np.ndarray) -> np.ndarray:
        seen = self.plan[common.PLAN_SNAPSHOTS] * self.point.chain.sites
        return self._records(states, layout.PLAN_OCCUPATIONS_AT) / seen

    def read_crossings(self, states: np.ndarray) -> np.ndarray:
        point = self.point
        if _counts_each_bond(point):
            return self._records(states, common.PLAN_CROSSINGS_AT).copy()
        # What has crossed bond 0 and not bond x lies on the sites between them.
        site_type = point.chain.site_type
        start = point.first_lattices(states[:, common.STATE_REPLICA]).astype(site_type)
        gained = self._records(states, common.PLAN_TAU_AT).view(site_type)[..., : self.L].copy()
        gained[..., self._sites] -= start[:, None]
        gained[..., 0] = 0
        sum_type = np.int64 if point.chain.has_large_sites else np.int32
        between: np.ndarray = gained.cumsum(axis=-1, dtype=sum_type)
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
        kinds = self.point.chain.fullest + 2
        counts = self._records(states, common.PLAN_PAIRS_AT).reshape(len(states), -1, self.L, kinds, kinds)
        return counts[:, :, self._sites, :-1]

    def read_density(self, states: np.ndarray) -> np.ndarray:
        if self.plan[common.PLAN_PAIRS_AT]:
            particles = self._pair_counts(states).sum(axis=-1) @ np.array(self.point.chain.amounts)
        else:
            particles = self._records(states, common.PLAN_DENSITY_AT)[..., self._sites]
        return particles / self.plan[common.PLAN_SNAPSHOTS]

    def read_pairs(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = self._pair_counts(states)
        snapshots = self.plan[common.PLAN_SNAPSHOTS]
        pairs = counts[:, :, : self.point.chain.inner_bonds, :, :-1]
        return counts.sum(axis=-1) / snapshots, pairs / snapshots
