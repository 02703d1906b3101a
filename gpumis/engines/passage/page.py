"""The host's half of `passage`: rates become ticks, and ticks become times."""

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.page import Readers, span_of
from gpumis.engines.passage import layout
from gpumis.engines.rows import RowPage
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.model.hop_chain import HopChain

_LN2 = 0.6931471805599453
_LONGEST_WITH_SUMS = 4096  # beyond which they could cost a row its place in shared memory


def _laws(rates: np.ndarray, fastest: float) -> np.ndarray:
    """Keep the leading bits of every mean wait in the scale, whatever the rate."""
    possible = rates > fastest * 2.0**-60
    mantissa, exponent = np.frexp(np.where(possible, fastest / np.where(possible, rates, 1), 2.0**98))
    scale = (-_LN2 * mantissa * 2.0 ** (layout.TICK_BITS + 1)).astype(np.float32)
    return np.minimum(exponent.astype(np.int64) - 1, layout.NEVER_BITS) << 32 | scale.view(np.uint32)


def walker_rates(chain: HopChain) -> list[float]:
    """The rates of the six moves, in the order of layout.TWO_ENTERS to layout.HOLE_LEAVES."""
    p = chain.model.p
    alpha = chain.boundary.alpha
    beta = chain.boundary.beta
    if chain.model.k == 1:
        return [0, 0, 0, beta[1], p[1, 0], alpha[0]]
    rates = [alpha[1], p[2, 1], beta[2] - beta[1], beta[1], p[1, 0], alpha[0] - alpha[1]]
    # A difference that should be 0 comes out as rounding, of either sign.
    return [rate if abs(rate) > 1e-14 * chain.plain_rate else 0.0 for rate in rates]


def _by_bond(rates: np.ndarray, L: int) -> np.ndarray:
    """[2 or 0, bond], from the `walker_rates`. A 0 enters on the right."""
    two_enters, two_hops, two_leaves, hole_enters, hole_hops, hole_leaves = rates
    twos = np.repeat([two_enters, two_hops, two_leaves], [1, L - 2, 1])
    holes = np.repeat([hole_leaves, hole_hops, hole_enters], [1, L - 2, 1])
    return np.stack([twos, holes])


class PassagePage(RowPage):
    def __init__(self, point: Point[HopChain], begin: int, end: int) -> None:
        head_words = common.HEADER_WORDS + span_of(point.chain.L)
        chain = point.chain
        watched = point.watched
        plan_words = layout.PLAN_TICKS + end - begin + 1
        super().__init__(point, begin, end, plan_words, head_words)
        rates = np.array(walker_rates(chain))
        factors = chain.factors
        uneven = None if factors is None else _by_bond(rates, self.L) * factors
        fastest = rates.max() if uneven is None else max(uneven.max(), chain.slowest_rate)
        self._set_ticks(layout.ORIGIN, fastest * 2.0**layout.TICK_BITS)
        if not point.needs & {Reading.DENSITY, Reading.SNAPSHOTS}:  # no others follow a row beyond the end
            self.plan[common.PLAN_CUTOFF] = 0
        self.plan[layout.PLAN_LAWS : layout.PLAN_TICKS] = _laws(rates, rates.max())
        if watched:
            self.plan[layout.PLAN_WATCHED_COUNT] = len(watched)
            self._append_to_plan(layout.PLAN_WATCHED, np.array(watched))
            self._reserve(layout.PLAN_CURSORS_AT, len(watched))
        if uneven is not None:
            table = np.zeros((2, self.span), dtype=np.int64)
            table[:, self._slots] = _laws(uneven, fastest)
            self._append_to_plan(layout.PLAN_TABLE, table)
        self.plan[layout.PLAN_TICKS :][: len(self.times)] = self._ticks
        if end < point.schedule.records:
            self._reserve(layout.PLAN_BOOKMARK_AT, self.head_words)
        self._reserve_samples()
        self._reserve_room(self.span)
        self.plan[layout.PLAN_ROOM_WAITS] = self._reserve_room(self.span // 2 + 2)
        if self.plan[common.PLAN_DENSITY_AT] and self.L <= _LONGEST_WITH_SUMS:
            self.plan[layout.PLAN_ROOM_SUMS] = self._reserve_room(self.span)
        self.plan[layout.PLAN_ROOM_WORDS] = self._room_words

    @property
    def _slots(self) -> np.ndarray:
        bond = np.arange(self.L)
        return bond % 4 * (self.span // 4) + bond // 4

    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        if head is None:
            # The row before the first: a pair that crossed everything at time 0.
            states[:, common.HEADER_WORDS : self.head_words] = states[:, [layout.STATE_SINCE]] = layout.ORIGIN
            states[:, [layout.STATE_FIRST, layout.STATE_LAST, layout.STATE_PEAK]] = self.L, -1, self.L // 2
        else:
            states[:, : self.head_words] = head
            states[:, layout.STATE_CLOSED] = 0
        self._prepare_samples(states)
        if self.plan[common.PLAN_TAU_AT]:
            self._region(states, common.PLAN_TAU_AT).view(np.uint8)[:] = 1

    def _head(self, finished: np.ndarray) -> np.ndarray:
        return self._region(finished, layout.PLAN_BOOKMARK_AT)

    def _readers(self) -> Readers:
        return super()._readers() | {
            Reading.PASSAGE_TIME: self.read_passage_time,
            Reading.DENSITY: self.read_density,
            Reading.CROSSINGS: self.read_crossings,
        }

    def read_passage_time(self, states: np.ndarray) -> np.ndarray:
        def hit_times(hit: np.ndarray) -> np.ndarray:
            return (hit[:, common.STATE_HIT] - layout.ORIGIN) / self._ticks_per_time

        return self._censored(states, hit_times)

    def read_snapshots(self, states: np.ndarray) -> np.ndarray:
        if not self.plan[common.PLAN_SAMPLES]:
            return super().read_snapshots(states)
        return self._seen(states)[..., self._sites] ^ 1

    def read_density(self, states: np.ndarray) -> np.ndarray:
        sums = self._records(states, common.PLAN_DENSITY_AT)[..., self._slots]
        return 1 + np.diff(sums) / np.diff(self._ticks)[:, None]

    def read_crossings(self, states: np.ndarray) -> np.ndarray:
        """The kernel counts rows. A 2 that starts right of a bond, or a 0 left of it, never crosses it."""
        start = self._region(states, common.PLAN_LATTICE_AT).view(np.uint8)[:, : self.L]
        bonds = self.point.watched
        twos, holes = ((start[:, 1:] == kind).cumsum(axis=1) for kind in (2, 0))
        beyond = np.pad(holes - twos, ((0, 0), (1, 0)))[:, bonds] + twos[:, -1:]
        return self._records(states, common.PLAN_CROSSINGS_AT) - beyond[:, None]

    def clock(self, states: np.ndarray) -> np.ndarray:
        return (states[:, layout.STATE_SINCE] - layout.ORIGIN) / self._ticks_per_time
