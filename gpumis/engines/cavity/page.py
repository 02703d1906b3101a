"""The host's half of `cavity`: rates become laws, a start becomes rows, and rows become readings."""

import math

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.cavity import layout
from gpumis.engines.page import Readers
from gpumis.engines.rows import RowPage
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.model.hop_chain import HopChain

_LN2 = 0.6931471805599453
_NO_RATE = 2.0**-100  # for each tick. It stands for 0, and makes every wait endless.


def _laws(chain: HopChain, ticks_per_time: float) -> np.ndarray:
    """[bond, LAW_FLOATS]. A reservoir does not change, so an end's rate depends only on its one site."""
    p = np.zeros((3, 3))
    p[: chain.k + 1, : chain.k + 1] = chain.model.p
    alpha = (*chain.boundary.alpha, 0)
    beta = (*chain.boundary.beta, 0)
    rates = np.empty((4, chain.L))  # NumPy is quick only along the last axis
    rates.T[:] = p[1, 1], p[2, 1], p[1, 0], p[2, 0]
    rates[:, 0] = alpha[1], alpha[1], alpha[0], alpha[0]
    rates[:, -1] = beta[1], beta[2], beta[1], beta[2]
    if (factors := chain.factors) is not None:
        rates *= factors
    rates = np.maximum(rates / (ticks_per_time * _LN2), _NO_RATE)  # the variates are logarithms to base 2
    laws = np.zeros((chain.L, layout.LAW_FLOATS), dtype=np.float32)
    laws.T[: layout.WAIT_11] = rates[:3]
    laws.T[layout.WAIT_11 : layout.WAIT_20 + 1] = 1 / rates
    return laws


def _observed_bonds(point: Point) -> list[int] | np.ndarray:
    return point.watched if point.needs == {Reading.CROSSINGS} else np.arange(point.chain.L)


def _needs_dwell_times(point: Point) -> bool:
    return Reading.PAIRS in point.needs and not point.chain.has_long_particles


class CavityPage(RowPage):
    def __init__(self, point: Point[HopChain], begin: int, end: int) -> None:
        L = point.chain.L
        observed = _observed_bonds(point)
        head_words = common.HEADER_WORDS + 8 * math.ceil(L / 8)
        super().__init__(point, begin, end, layout.PLAN_TICKS, head_words)
        self._set_ticks(layout.ORIGIN, point.chain.fastest_rate * 2.0**layout.TICK_BITS)
        if Reading.HISTOGRAMS in point.needs:  # which follow the peak of each row
            self.plan[common.PLAN_CUTOFF] = 0
        self.plan = np.concatenate([self.plan, self._ticks, [layout.NEVER]])
        self.plan[layout.PLAN_COLUMNS] = len(observed)
        self.plan[layout.PLAN_IS_UNIFORM] = point.chain.is_uniform
        # A row is one long particle. Otherwise it is a 2 and a 0, on a background of 1s.
        self._background = 0 if point.chain.has_long_particles else 1
        if point.chain.has_long_particles:
            self.plan[layout.PLAN_FOOTPRINT] = point.chain.footprint
        self._columns = np.full(L, -1)
        self._columns[observed] = np.arange(len(observed))
        self._append_to_plan(layout.PLAN_COLUMN_OF, self._columns)
        self._append_to_plan(layout.PLAN_LAWS, _laws(point.chain, self._ticks_per_time).view(np.int64))
        for field in (layout.PLAN_BEGINS_AT, layout.PLAN_CURSORS_AT, layout.PLAN_SUMS_AT):
            self._reserve(field, L)
        if _needs_dwell_times(point):
            self._reserve(layout.PLAN_DWELL_AT, L * layout.DWELL_TIMES)
        if end < point.schedule.records:
            self._reserve(layout.PLAN_BOOKMARK_AT, self.head_words)
        if point.has_snapshots_in_blocks:
            self._reserve(layout.PLAN_SAMPLE_CURSORS_AT, L)
        self._reserve_samples()
        self._lay_out_room()

    def _lay_out_room(self) -> None:
        bonds = 4 * math.ceil(self.L / 4)  # whole Philox blocks
        margin = 2  # of a row, on either side
        for field in (layout.PLAN_ROOM_ROW, layout.PLAN_ROOM_OTHER_ROW):
            self.plan[field] = self._reserve_room(bonds + 2 * margin) + margin
        self.plan[layout.PLAN_ROOM_SUMS] = self._reserve_room(bonds)
        self.plan[layout.PLAN_ROOM_FLOATS] = self._reserve_room(bonds // 2)
        if not self.point.chain.has_long_particles:
            self.plan[layout.PLAN_ROOM_ZEROS] = self._reserve_room(bonds // 2)
        self.plan[layout.PLAN_ROOM_WORDS] = self._room_words

    @classmethod
    def record_words(cls, point: Point) -> dict[int, int]:
        L = point.chain.L
        words = {common.PLAN_CROSSINGS_AT: len(_observed_bonds(point))}
        if Reading.DENSITY in point.needs:
            words[common.PLAN_DENSITY_AT] = L
        if _needs_dwell_times(point):
            words[common.PLAN_PAIRS_AT] = L * layout.DWELL_TIMES
        if Reading.HISTOGRAMS in point.needs:
            words |= {common.PLAN_POSITIONS_AT: 2 * L, common.PLAN_GAPS_AT: L + 1}
        return words

    def _record_count(self, field: int) -> int:
        """The bonds record their totals so far at every time, the edges of blocks included."""
        is_histogram = field in (common.PLAN_POSITIONS_AT, common.PLAN_GAPS_AT)
        return super()._record_count(field) if is_histogram else len(self.times)

    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        # A site holds the background, plus the rows that have crossed its left bond and not its right one.
        tau = self._region(states, common.PLAN_LATTICE_AT).view(np.uint8)[:, 1 : self.L].astype(np.int64)
        begins = self._region(states, layout.PLAN_BEGINS_AT)
        begins[:, 1:] = (self._background - tau).cumsum(axis=1)
        begins -= begins.min(axis=1, keepdims=True)
        self._region(states, layout.PLAN_CURSORS_AT)[:] = np.where(self._columns < 0, len(self.times), 0)
        if head is None:
            states[:, common.HEADER_WORDS : self.head_words] = layout.ORIGIN
            states[:, layout.STATE_PEAK] = begins.argmin(axis=1)
        else:
            states[:, : self.head_words] = head
        self._prepare_samples(states)

    def _head(self, finished: np.ndarray) -> np.ndarray:
        return self._region(finished, layout.PLAN_BOOKMARK_AT)

    def clock(self, states: np.ndarray) -> np.ndarray:
        return (states[:, common.HEADER_WORDS + self.L // 2] - layout.ORIGIN) / self._ticks_per_time

    def _rows(self, states: np.ndarray) -> np.ndarray:
        """[replica, time, column]: how many each bond has crossed."""
        return self._records(states, common.PLAN_CROSSINGS_AT)

    def _readers(self) -> Readers:
        return super()._readers() | {
            Reading.CROSSINGS: self.read_crossings,
            Reading.DENSITY: self.read_density,
            Reading.PAIRS: self.read_pairs,
        }

    def read_snapshots(self, states: np.ndarray) -> np.ndarray:
        rows = self._seen(states)[..., : self.L] if self.plan[common.PLAN_SAMPLES] else self._rows(states)
        return (self._background - np.diff(rows)).astype(np.int8, copy=False)

    def read_shock(self, states: np.ndarray) -> np.ndarray:
        """Between S2 and S0 lie the bonds that have crossed fewest rows."""
        rows = self._rows(states)
        return (rows.argmin(axis=-1) + self.L - rows[..., ::-1].argmin(axis=-1)) / 2

    def read_crossings(self, states: np.ndarray) -> np.ndarray:
        bonds = self.point.watched
        at_the_start = self._region(states, layout.PLAN_BEGINS_AT)[:, None, bonds]
        return self._rows(states)[..., self._columns[bonds]] - at_the_start

    def read_current(self, states: np.ndarray) -> np.ndarray:
        return np.diff(self._rows(states).sum(axis=-1)) / (self.L * np.diff(self.times))

    def read_density(self, states: np.ndarray) -> np.ndarray:
        """The integral of a bond's rows over time wraps around, but its differences are exact."""
        integrals = self._rows(states) * self._ticks[:, None]
        integrals -= self._records(states, common.PLAN_DENSITY_AT)
        density = np.diff(np.diff(integrals, axis=1)) / np.diff(self._ticks)[:, None]
        return np.subtract(self._background, density, out=density)

    def _pairs_of_long_particles(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """No two neighbouring sites are both tracked."""
        density = self.read_density(states)
        left = density[..., :-1]
        right = density[..., 1:]
        pair = np.stack([1 - left - right, right, left, 0 * left], axis=-1)
        return np.stack([1 - density, density], axis=-1), pair.reshape(*left.shape, 2, 2)

    def read_pairs(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.point.chain.has_long_particles:
            return self._pairs_of_long_particles(states)
        records = self._records(states, common.PLAN_PAIRS_AT)
        so_far = records.reshape(len(states), -1, self.L, layout.DWELL_TIMES)
        dwell_times = np.diff(so_far[:, :, 1:], axis=1)
        length = np.diff(self._ticks)[:, None]
        empty = dwell_times[..., 0]
        full = dwell_times[..., 1]
        held = np.stack([empty, length - empty - full, full], axis=-1)
        pair = np.zeros((*held.shape[:2], self.L - 2, 3, 3), dtype=np.int64)
        pair[..., [0, 2, 0, 2], [2, 0, 0, 2]] = dwell_times[:, :, :-1, 2:]
        pair[..., ::2, 1] = (held[:, :, :-1] - pair.sum(axis=-1))[..., ::2]
        pair[..., 1, :] = held[:, :, 1:] - pair.sum(axis=-2)
        kinds = self.point.chain.k + 1
        return held[..., :kinds] / length[..., None], pair[..., :kinds, :kinds] / length[..., None, None]
