"""The host's half of `bundle`: rates become thresholds, starts become planes, and counts become averages."""

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.bundle import layout
from gpumis.engines.bundle.layout import COPIES
from gpumis.engines.bundle.scope import attempt_rate
from gpumis.engines.clock import ClockedPage
from gpumis.engines.page import SITES_AT_ONCE, Results
from gpumis.experiment import Point
from gpumis.physics import starts
from gpumis.physics.chain import Chain


def _coin_tables() -> np.ndarray:
    def odd(these: np.ndarray, those: np.ndarray) -> np.ndarray:
        return np.bitwise_count(these[:, None] & those).astype(np.int64) & 1

    patterns = np.packbits(odd(np.arange(64), np.arange(64)), axis=1, bitorder="little").view(np.int64)
    return np.append(patterns, -odd(np.arange(16), layout.PLANE_WORDS + np.arange(layout.PLANE_WORDS)))


def _rows(chain: Chain, unit: float) -> np.ndarray:
    """The thresholds of the first bond, the last, and the others."""
    k, given = chain.model.k, chain.hop_rates
    rates = np.zeros((3, 2, 3, 3))  # [row, direction, left, right]
    rates[:, :, : k + 1, : k + 1] = given[:, :-1, :-1]
    if chain.ends is not None:
        rates[layout.FIRST_ROW, :, 1, : k + 1] = given[:, -1, :-1]
        rates[layout.LAST_ROW, :, : k + 1, 1] = given[:, :-1, -1]
    hops = np.stack([rates[:, 0, 1:, :2], rates[:, 1, :2, 1:].swapaxes(1, 2)], axis=1).reshape(3, layout.HOPS)
    return (np.rint(hops * (2 / unit) * 2.0**common.FRACTION_BITS) - 1).astype(np.int32)


class BundlePage(ClockedPage):
    def __init__(self, point: Point, begin: int, end: int) -> None:
        super().__init__(point, begin, end, plan_words=layout.PLAN_END)
        # Snapshots this far apart cost a few per cent of the attempts between them.
        self._wind(attempt_rate(point.chain), 32 * self.L, 16)
        self.plan[layout.PLAN_PATTERNS : layout.PLAN_ROWS] = _coin_tables()
        self.plan[layout.PLAN_ROWS : layout.PLAN_END] = (
            _rows(point.chain, self._threshold_unit).ravel().view(np.int64)
        )

    @classmethod
    def record_words(cls, point: Point) -> dict[int, int]:
        words = super().record_words(point)
        return words | (
            {common.PLAN_PAIRS_AT: layout.PAIR_COUNTS * point.chain.L} if point.correlations else {}
        )

    def _lattice_words(self) -> int:
        return (self.L + 1) * layout.SITE_WORDS

    def _place(self, states: np.ndarray, replicas: np.ndarray) -> None:
        """Each copy draws its own start. Eight of them fill a byte of a plane."""
        point, octets = self.point, COPIES // 8
        planes = np.zeros((len(replicas) * octets, self.L + 1, 2), dtype=np.uint8)
        planes[:, [0, self.L], 0] = 255
        stride = max(SITES_AT_ONCE // (8 * self.L), 1)
        for first in range(0, len(planes), stride):
            row, copy = np.divmod(np.arange(8 * first, 8 * min(first + stride, len(planes))), COPIES)
            tau = starts.draw(point.chain, point.start, point.key, replicas[row], copy)
            planes[first : first + stride, self._sites] = np.packbits(
                tau[..., None] == (1, 2), axis=0, bitorder="little"
            )
        by_site = np.moveaxis(planes.reshape(len(replicas), octets, -1), 1, 2)
        self._region(states, common.PLAN_LATTICE_AT).view(np.uint8)[:] = by_site.reshape(len(replicas), -1)

    def _averages(self, states: np.ndarray) -> Results:
        seen, chain = COPIES * self.plan[common.PLAN_SNAPSHOTS], self.point.chain
        if not self.point.correlations:
            return {"density": self._records(states, common.PLAN_DENSITY_AT)[..., self._sites] / seen}
        counts = self._records(states, common.PLAN_PAIRS_AT).reshape(
            len(states), -1, self.L, layout.PAIR_COUNTS
        )
        counts = counts[:, :, self._sites]
        held = np.concatenate([seen - counts[..., :2].sum(axis=-1, keepdims=True), counts[..., :2]], axis=-1)
        pair = np.zeros((*counts.shape[:-1], 3, 3), dtype=np.int64)
        pair[..., 1:, 1:] = counts[..., 2:].reshape(*counts.shape[:-1], 2, 2)
        pair[..., 1:, 0] = (held - pair.sum(axis=-1))[..., 1:]
        pair[..., 0, :] = np.roll(held, -1, axis=2) - pair.sum(axis=-2)
        kinds = chain.model.k + 1
        return {
            "density": held @ np.arange(3) / seen,
            "occupation": held[..., :kinds] / seen,
            "pair": pair[:, :, : chain.sites - (chain.ring is None), :kinds, :kinds] / seen,
        }
