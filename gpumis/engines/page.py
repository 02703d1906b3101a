"""What the engines share: where each observer keeps its records in a state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumis.engines import layout
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Blocks, Until, shock_target
from gpumis.experiments.starts import SiteWords, site_words
from gpumis.model.chain import Chain
from gpumis.random import streams
from gpumis.random.philox import uniforms

Results = dict[str, np.ndarray]
Readers = dict[Reading, Callable[[np.ndarray], Any]]
SITES_AT_ONCE = 2**18  # drawing a start takes many times the memory that it fills


def span_of(L: int) -> int:
    """L, rounded up to whole vectors."""
    return -(-L // 32) * 32


def lattice_words(chain: Chain) -> int:
    """For the sites 0 to L."""
    return chain.L * chain.site_type.itemsize // 8 + 1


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
        self.point = point
        self.begin = begin
        self.end = end
        self.L = point.chain.L
        self.span = span_of(point.chain.L)
        self.plan = np.zeros(plan_words, dtype=np.int64)
        self.plan[[layout.PLAN_KEY0, layout.PLAN_KEY1]] = point.key
        self.plan[[layout.PLAN_SIZE, layout.PLAN_SPAN]] = self.L, self.span
        self.plan[layout.PLAN_RING] = point.chain.is_ring
        if isinstance(point.schedule, Until):
            self.times = np.array([point.schedule.t_max])
        else:
            self.times = point.schedule.clock_times(begin, end)
        self._target = shock_target(point.schedule)
        if self._target is None:
            self.plan[layout.PLAN_TIMES] = len(self.times)
        else:
            self.plan[[layout.PLAN_TARGET, layout.PLAN_DIRECTION]] = point.goal(self._target)
        self.width = self.head_words = head_words
        self._words: dict[int, int] = {}
        self._reserve(layout.PLAN_LATTICE_AT, self._lattice_words())
        for field, words in self.record_words(point).items():
            self._reserve(field, words * self._record_count(field))
        if self._counts_from_burn_in:
            self._first_crossings = slice(self.width, self.width + len(point.watched))
            self.width += 8 * math.ceil(len(point.watched) / 8)

    @classmethod
    def record_words(cls, point: Point) -> dict[int, int]:
        """The words that one record takes, by the plan field of each reading that the point needs."""
        L = point.chain.L
        by_reading = {  # in the order in which they lie in a state
            Reading.SHOCK: {layout.PLAN_SHOCK_AT: 1},
            Reading.SNAPSHOTS: {layout.PLAN_TAU_AT: lattice_words(point.chain)},
            Reading.CROSSINGS: {layout.PLAN_CROSSINGS_AT: len(point.watched)},
            Reading.CURRENT: {layout.PLAN_HOPS_AT: 1},
            Reading.PAIRS: {layout.PLAN_PAIRS_AT: L * (point.chain.fullest + 2) ** 2},
            Reading.DENSITY: {layout.PLAN_DENSITY_AT: span_of(L)},
            Reading.HISTOGRAMS: {layout.PLAN_POSITIONS_AT: 2 * L, layout.PLAN_GAPS_AT: L + 1},
        }
        if point.has_snapshots_in_blocks:  # which `_reserve_samples` places
            del by_reading[Reading.SNAPSHOTS]
        if Reading.PAIRS in point.needs:  # from which the density follows
            del by_reading[Reading.DENSITY]
        needed = [fields for reading, fields in by_reading.items() if reading in point.needs]
        return {field: words for fields in needed for field, words in fields.items()}

    def _record_count(self, field: int) -> int:
        return self.end - self.begin

    def _lattice_words(self) -> int:
        return lattice_words(self.point.chain)

    def _reserve(self, field: int, words: int) -> None:
        self.plan[field] = self.width
        self._words[field] = words
        self.width += -(-words // 8) * 8  # whole cache lines, for the vector loads

    def _reserve_samples(self) -> None:
        """They come last, so that a GPU need not be sent the empty snapshots."""
        if self.point.has_snapshots_in_blocks:
            count = (self.end - self.begin) * self.point.samples_in_a_block + 1
            self.plan[layout.PLAN_SAMPLES] = count
            self._reserve(layout.PLAN_SAMPLES_AT, count + 1)
            self._reserve(layout.PLAN_SEEN_AT, count * lattice_words(self.point.chain))

    def _append_to_plan(self, field: int, words: np.ndarray) -> None:
        self.plan[field] = len(self.plan)
        self.plan = np.append(self.plan, words)

    def _region(self, states: np.ndarray, field: int) -> np.ndarray:
        return states[:, self.plan[field] : self.plan[field] + self._words[field]]

    def _records(self, states: np.ndarray, field: int) -> np.ndarray:
        return self._region(states, field).reshape(len(states), self._record_count(field), -1)

    @property
    def _sites(self) -> slice:
        """Where the real sites lie in a kernel's lattice."""
        return slice(self.L - self.point.chain.sites, self.L)

    def _place(self, states: np.ndarray, replicas: np.ndarray, draw: SiteWords) -> None:
        """Draw the starting lattices."""
        point = self.point
        lattice = self._region(states, layout.PLAN_LATTICE_AT).view(point.chain.site_type)
        lattice[:, [0, self.L]] = point.chain.fullest + 1
        stride = max(SITES_AT_ONCE // self.L, 1)
        for first in range(0, len(replicas), stride):
            rows = slice(first, first + stride)
            lattice[rows, self._sites] = point.first_lattices(replicas[rows], 0, draw)

    def first_states(self, replicas: np.ndarray, draw: SiteWords = site_words) -> np.ndarray:
        """The replicas at time 0."""
        states = np.zeros((len(replicas), self.width), dtype=np.int64)
        states[:, layout.STATE_REPLICA] = replicas
        states[:, layout.STATE_HIT] = -1
        self._place(states, replicas, draw)
        if self._target is not None and self.plan[layout.PLAN_DIRECTION] == 0:
            states[:, layout.STATE_FINISHED] = 1
            states[:, layout.STATE_HIT] = 0
        self._prepare(states, None)
        return states

    def following_states(self, previous: "Page", finished: np.ndarray) -> np.ndarray:
        """The replicas at the start of this page, given their states at the end of the one before."""
        states = np.zeros((len(finished), self.width), dtype=np.int64)
        self._region(states, layout.PLAN_LATTICE_AT)[:] = previous._region(finished, layout.PLAN_LATTICE_AT)
        self._prepare(states, previous._head(finished))
        if self._counts_from_burn_in:
            states[:, self._first_crossings] = previous._crossings_at_first(finished)
        states[:, [layout.STATE_FINISHED, layout.STATE_REACHED]] = 0
        states[:, [layout.STATE_SAMPLES_BEGUN, layout.STATE_SAMPLES_DONE]] = 0
        return states

    def results(self, states: np.ndarray) -> Results:
        """The Dataset's variables for finished states."""
        readings = {each: self._read(each, states) for each in self.point.needs}
        if self._counts_from_burn_in:
            readings[Reading.CROSSINGS] -= self._crossings_at_first(states)[:, None]
        results: Results = {}
        for observable in self.point.observables:
            results |= observable.results(self.point.chain, self.point.schedule, readings)
        if self.end == self.point.schedule.records:
            return results
        return {name: values for name, values in results.items() if self.point.variables[name].is_paged}

    def _sample_times(self, states: np.ndarray, begin: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The first edge and the samples, and as a column, by how much each replica takes them earlier.

        That is a random share of their spacing, which makes their average unbiased. They are those of this
        page, or of all from the block `begin` to its end.
        """
        schedule = self.point.schedule
        assert isinstance(schedule, Blocks)
        samples = self.point.samples_in_a_block
        spacing = (schedule.t_max - schedule.burn_in) / (schedule.records * max(samples, 1))
        begin = self.begin if begin is None else begin
        times = schedule.burn_in + np.arange(begin * samples, self.end * samples + 1) * spacing
        shares, _ = uniforms(self.point.key, streams.PURPOSE_DELAY, states[:, [layout.STATE_REPLICA]], 0)
        return times, spacing * shares

    @property
    def _counts_from_burn_in(self) -> bool:
        """Then a state also keeps the crossings at the first sample, for the later pages."""
        return Reading.CROSSINGS in self.point.needs and bool(getattr(self.point.schedule, "burn_in", 0))

    def _crossings_at_first(self, states: np.ndarray) -> np.ndarray:
        if self.begin == 0:
            return self._read(Reading.CROSSINGS, states)[:, 0]
        return states[:, self._first_crossings]

    def _read(self, reading: Reading, states: np.ndarray) -> Any:
        return self._readers()[reading](states)

    def _readers(self) -> Readers:
        """How each reading comes from finished states. An engine adds the others that it records."""
        return {
            Reading.START: self.read_start,
            Reading.SHOCK: self.read_shock,
            Reading.SNAPSHOTS: self.read_snapshots,
            Reading.CURRENT: self.read_current,
            Reading.HISTOGRAMS: self.read_histograms,
        }

    def _censored(self, states: np.ndarray, hit_times: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The passage times, given how to find those of the replicas that have moved to their target."""
        hit = states[:, layout.STATE_HIT]
        time = np.where(hit == 0, 0.0, np.inf)
        time[hit > 0] = hit_times(states[hit > 0])
        return np.where(time <= self.point.schedule.t_max, time, np.inf)

    def read_start(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        replicas = states[:, layout.STATE_REPLICA]
        chance, _ = uniforms(self.point.key, streams.PURPOSE_TRACER, replicas, 0)
        return self.point.first_lattices(replicas), chance

    def read_shock(self, states: np.ndarray) -> np.ndarray:
        return self._region(states, layout.PLAN_SHOCK_AT) / 2

    def read_snapshots(self, states: np.ndarray) -> np.ndarray:
        lattices = self._records(states, layout.PLAN_TAU_AT).view(self.point.chain.site_type)
        return lattices[..., self._sites].copy()

    def _seen(self, states: np.ndarray) -> np.ndarray:
        """[replica, sample, site], in the engine's own code."""
        seen = self._region(states, layout.PLAN_SEEN_AT)
        return seen.reshape(len(states), self.plan[layout.PLAN_SAMPLES], -1).view(self.point.chain.site_type)

    def read_current(self, states: np.ndarray) -> np.ndarray:
        return self._region(states, layout.PLAN_HOPS_AT) / (self.point.copies * self.L * np.diff(self.times))

    def read_histograms(self, states: np.ndarray) -> tuple[np.ndarray, ...]:
        positions = self._records(states, layout.PLAN_POSITIONS_AT)[..., 1:]
        gaps = self._records(states, layout.PLAN_GAPS_AT)[..., 1:]
        return tuple(counts / counts.sum(axis=-1, keepdims=True) for counts in (positions, gaps))

    @abstractmethod
    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        """Fill in the engine's own words: afresh, or from the `head` that the page before left."""

    @abstractmethod
    def _head(self, finished: np.ndarray) -> np.ndarray:
        """The leading words from which the next page goes on."""

    @abstractmethod
    def clock(self, states: np.ndarray) -> np.ndarray:
        """Roughly the time that each replica has reached, for the progress bar."""
