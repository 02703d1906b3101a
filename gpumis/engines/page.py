"""What the engines share: where each observer keeps its records in a state."""

from abc import ABC, abstractmethod

import numpy as np

from gpumis.engines import layout
from gpumis.experiment import Point
from gpumis.physics import starts

Results = dict[str, np.ndarray]
SITES_AT_ONCE = 2**16  # drawing a start takes many times the memory that it fills


def _span(L: int) -> int:
    return -(-L // 32) * 32


class Page(ABC):
    """Records `begin` up to `end` of a point.

    A long series is run page by page, so that the size of a state does not grow with it.
    """

    plan: np.ndarray

    def __init__(
        self,
        point: Point,
        begin: int,
        end: int,
        plan_words: int = layout.PLAN_OWN,
        head_words: int = layout.HEADER_WORDS,
    ) -> None:
        self.point, self.begin, self.end = point, begin, end
        self.L, self.span = point.chain.L, _span(point.chain.L)
        self.plan = np.zeros(plan_words, dtype=np.int64)
        self.plan[[layout.PLAN_KEY0, layout.PLAN_KEY1]] = point.key
        self.plan[[layout.PLAN_SIZE, layout.PLAN_SPAN]] = self.L, self.span
        self.plan[layout.PLAN_RING] = point.chain.ring is not None
        if point.target is not None:
            self.plan[[layout.PLAN_TARGET, layout.PLAN_DIRECTION]] = point.goal()
        else:
            self.times = point.clock_times(begin, end)
            self.plan[layout.PLAN_TIMES] = len(self.times)
        self.width = head_words
        self._words: dict[int, int] = {}
        self._reserve(layout.PLAN_LATTICE_AT, self._lattice_words())
        for field, words in self.record_words(point).items():
            self._reserve(field, words * (end - begin))

    @classmethod
    def record_words(cls, point: Point) -> dict[int, int]:
        """The words that one sample or block takes, by the plan field of each observer that is on."""
        L, words = point.chain.L, {}
        if point.samples and point.has_shock:
            words[layout.PLAN_SHOCK_AT] = 1
        if point.ensemble == "trajectory":
            words[layout.PLAN_TAU_AT] = L // 8 + 1
        if point.bonds:
            words[layout.PLAN_CROSSINGS_AT] = len(point.watched)
        if point.blocks:
            words[layout.PLAN_HOPS_AT] = 1
            if point.correlations:
                words[layout.PLAN_PAIRS_AT] = L * (point.chain.model.k + 2) ** 2
            else:
                words[layout.PLAN_DENSITY_AT] = _span(L)
            if point.has_shock:
                words |= {layout.PLAN_POSITIONS_AT: 2 * L, layout.PLAN_GAPS_AT: L + 1}
        return words

    def _lattice_words(self) -> int:
        return self.L // 8 + 1

    def _reserve(self, field: int, words: int) -> None:
        self.plan[field], self._words[field] = self.width, words
        self.width += -(-words // 8) * 8  # whole cache lines, for the vector loads

    def _append_to_plan(self, field: int, words: np.ndarray) -> None:
        self.plan[field] = len(self.plan)
        self.plan = np.append(self.plan, words)

    def _region(self, states: np.ndarray, field: int) -> np.ndarray:
        return states[:, self.plan[field] : self.plan[field] + self._words[field]]

    def _records(self, states: np.ndarray, field: int) -> np.ndarray:
        return self._region(states, field).reshape(len(states), self.end - self.begin, -1)

    @property
    def _sites(self) -> slice:
        """Where the real sites lie in a kernel's lattice."""
        return slice(self.L - self.point.chain.sites, self.L)

    def _place(self, states: np.ndarray, replicas: np.ndarray) -> None:
        """Draw the starting lattices, a byte to a site."""
        point = self.point
        lattice = self._region(states, layout.PLAN_LATTICE_AT).view(np.uint8)
        lattice[:, [0, self.L]] = point.chain.model.k + 1
        stride = max(SITES_AT_ONCE // self.L, 1)
        for rows in (slice(first, first + stride) for first in range(0, len(replicas), stride)):
            lattice[rows, self._sites] = starts.draw(point.chain, point.start, point.key, replicas[rows])

    def first_states(self, replicas: np.ndarray) -> np.ndarray:
        """The replicas at time 0."""
        point = self.point
        states = np.zeros((len(replicas), self.width), dtype=np.int64)
        states[:, layout.STATE_REPLICA], states[:, layout.STATE_HIT] = replicas, -1
        self._place(states, replicas)
        if point.target is not None and self.plan[layout.PLAN_DIRECTION] == 0:
            states[:, layout.STATE_FINISHED], states[:, layout.STATE_HIT] = 1, 0
        self._prepare(states, None)
        return states

    def following_states(self, previous: "Page", finished: np.ndarray) -> np.ndarray:
        """The replicas at the start of this page, given their states at the end of the one before."""
        states = np.zeros((len(finished), self.width), dtype=np.int64)
        self._region(states, layout.PLAN_LATTICE_AT)[:] = previous._region(finished, layout.PLAN_LATTICE_AT)
        self._prepare(states, previous._head(finished))
        states[:, [layout.STATE_FINISHED, layout.STATE_REACHED]] = 0
        return states

    def results(self, states: np.ndarray) -> Results:
        """The dataset's variables for finished states, each with the replica first."""
        if self.point.target is not None:
            hit = states[:, layout.STATE_HIT]
            time = np.where(hit == 0, 0.0, np.inf)
            time[hit > 0] = self._hit_times(states[hit > 0])
            return {"fpt": np.where(time <= self.point.t_max, time, np.inf)}
        results = self._averages(states) if self.point.blocks else {}
        if self.plan[layout.PLAN_SHOCK_AT]:
            results["shock"] = self._region(states, layout.PLAN_SHOCK_AT) / 2
        if self.point.bonds:
            results["crossings"] = np.full((len(states), len(self.times), len(self.point.bonds)), np.nan)
            results["crossings"][..., [bond is not None for bond in self.point.bonds]] = self._crossings(
                states
            )
        if self.point.ensemble == "trajectory":
            results["tau"] = self._records(states, layout.PLAN_TAU_AT).view(np.int8)[..., self._sites].copy()
        if self.plan[layout.PLAN_HOPS_AT]:
            results["current"] = self._region(states, layout.PLAN_HOPS_AT) / (
                self.point.copies * self.L * np.diff(self.times)
            )
        if self.plan[layout.PLAN_POSITIONS_AT]:
            for name, field in (
                ("shock_histogram", layout.PLAN_POSITIONS_AT),
                ("gap_histogram", layout.PLAN_GAPS_AT),
            ):
                counts = self._records(states, field)[..., 1:]
                results[name] = counts / counts.sum(axis=-1, keepdims=True)
        return results

    @abstractmethod
    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        """Fill in the engine's own words: afresh, or from the `head` that the page before left."""

    @abstractmethod
    def _head(self, finished: np.ndarray) -> np.ndarray:
        """The leading words from which the next page goes on."""

    def _hit_times(self, states: np.ndarray) -> np.ndarray:
        """Only an engine that serves first passage needs this."""
        raise NotImplementedError

    def _crossings(self, states: np.ndarray) -> np.ndarray:
        """[replica, time, watched bond]. Only an engine that counts them needs this."""
        raise NotImplementedError

    @abstractmethod
    def _averages(self, states: np.ndarray) -> Results:
        """The time averages of the sites."""

    @abstractmethod
    def clock(self, states: np.ndarray) -> np.ndarray:
        """Roughly the time that each replica has reached, for the progress bar."""
