"""The host's half of `bundle`: rates become thresholds, starts become planes, and counts become averages."""

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.bundle import layout
from gpumis.engines.bundle.layout import COPIES
from gpumis.engines.clock import ClockedPage
from gpumis.engines.page import SITES_AT_ONCE, Readers
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.experiments.starts import SiteWords
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain


def _coin_tables() -> np.ndarray:
    def odd(these: np.ndarray, those: np.ndarray) -> np.ndarray:
        return np.bitwise_count(these[:, None] & those).astype(np.int64) & 1

    patterns = np.packbits(odd(np.arange(64), np.arange(64)), axis=1, bitorder="little").view(np.int64)
    return np.append(patterns, -odd(np.arange(16), layout.PLANE_WORDS + np.arange(layout.PLANE_WORDS)))


def _rows(chain: HopChain, unit: float) -> np.ndarray:
    """The thresholds of the first bond, the last, and the others."""
    k = chain.k
    hop_rates = chain.hop_rates
    rates = np.zeros((3, 2, 3, 3))  # [row, direction, left, right]
    rates[:, :, : k + 1, : k + 1] = hop_rates[:, :-1, :-1]
    if not chain.is_ring:
        rates[layout.FIRST_ROW, :, 1, : k + 1] = hop_rates[:, -1, :-1]
        rates[layout.LAST_ROW, :, : k + 1, 1] = hop_rates[:, :-1, -1]
    hops = np.stack([rates[:, 0, 1:, :2], rates[:, 1, :2, 1:].swapaxes(1, 2)], axis=1).reshape(3, layout.HOPS)
    return (np.rint(hops * (2 / unit) * 2.0**common.FRACTION_BITS) - 1).astype(np.int32)


def attempt_rate(chain: Chain) -> float:
    """A copy's coin lets half of the attempts go each way."""
    return 2 * chain.plain_rate


class BundlePage(ClockedPage):
    def __init__(self, point: Point[HopChain], begin: int, end: int) -> None:
        super().__init__(point, begin, end, plan_words=layout.PLAN_END)
        # Snapshots this far apart cost a few per cent of the attempts between them.
        self._set_clock(attempt_rate(point.chain), 32 * self.L, 16)
        self.plan[layout.PLAN_PATTERNS : layout.PLAN_ROWS] = _coin_tables()
        rows = _rows(point.chain, self._threshold_unit).ravel().view(np.int64)
        self.plan[layout.PLAN_ROWS : layout.PLAN_ROWS + len(rows)] = rows
        self.plan[layout.PLAN_SHARED_BUFFER_AT] = self._lattice_words()

    @classmethod
    def record_words(cls, point: Point) -> dict[int, int]:
        words = super().record_words(point)
        if Reading.PAIRS in point.needs:
            words[common.PLAN_PAIRS_AT] = layout.PAIR_COUNTS * point.chain.L
        return words

    def _lattice_words(self) -> int:
        return (self.L + 1) * layout.SITE_WORDS

    def _place(self, states: np.ndarray, replicas: np.ndarray, draw: SiteWords) -> None:
        """Each copy draws its own start. Eight of them fill a byte of a plane."""
        point = self.point
        octets = COPIES // 8
        planes = np.zeros((len(replicas) * octets, self.L + 1, 2), dtype=np.uint8)
        planes[:, [0, self.L], 0] = 255
        stride = max(SITES_AT_ONCE // (8 * self.L), 1)
        for first in range(0, len(planes), stride):
            row, copy = np.divmod(np.arange(8 * first, 8 * min(first + stride, len(planes))), COPIES)
            tau = point.first_lattices(replicas[row], copy, draw)
            bits = tau[..., None] == (1, 2)
            planes[first : first + stride, self._sites] = np.packbits(bits, axis=0, bitorder="little")
        by_site = np.moveaxis(planes.reshape(len(replicas), octets, -1), 1, 2)
        self._region(states, common.PLAN_LATTICE_AT).view(np.uint8)[:] = by_site.reshape(len(replicas), -1)

    @property
    def _samples(self) -> int:
        return COPIES * self.plan[common.PLAN_SNAPSHOTS]

    def _counts(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How often each site held 0, 1 and 2, and how often it and the next held 11, 12, 21 and 22."""
        counts = self._records(states, common.PLAN_PAIRS_AT)
        counts = counts.reshape(len(states), -1, self.L, layout.PAIR_COUNTS)[:, :, self._sites]
        empty = self._samples - counts[..., :2].sum(axis=-1, keepdims=True)
        return np.concatenate([empty, counts[..., :2]], axis=-1), counts[..., 2:]

    def _readers(self) -> Readers:
        return super()._readers() | {Reading.DENSITY: self.read_density, Reading.PAIRS: self.read_pairs}

    def read_density(self, states: np.ndarray) -> np.ndarray:
        if self.plan[common.PLAN_PAIRS_AT]:
            return self._counts(states)[0] @ np.arange(3) / self._samples
        return self._records(states, common.PLAN_DENSITY_AT)[..., self._sites] / self._samples

    def read_pairs(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held, both_filled = self._counts(states)
        pair = np.zeros((*held.shape, 3), dtype=np.int64)
        pair[..., 1:, 1:] = both_filled.reshape(*held.shape[:-1], 2, 2)
        pair[..., 1:, 0] = (held - pair.sum(axis=-1))[..., 1:]
        pair[..., 0, :] = np.roll(held, -1, axis=2) - pair.sum(axis=-2)
        kinds = self.point.chain.k + 1
        bonds = self.point.chain.inner_bonds
        return held[..., :kinds] / self._samples, pair[:, :, :bonds, :kinds, :kinds] / self._samples
