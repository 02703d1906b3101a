"""The replicas that are waiting, and the order in which they go."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumis.engines import ENGINES, replica_cost
from gpumis.running.sizes import page_bytes
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Sink

BATCH_BYTES = 2**23
_BATCHES_PER_WORKER = 4
_LANE_FILLS = 8  # a task has replicas for so many fillings of the lanes, if it can
SMALL_WORK = 2e7  # nanoseconds. Less than this is not worth a task of its own.


class Backlog:
    """Begun replicas go first, which bounds memory. Then the longest, so that the workers end together."""

    def __init__(self, writer: Sink, begun: list[Batch], workers: int) -> None:
        experiment = writer.experiment
        page_length = writer.page_length
        self.begun = list(begun)
        self.costs = [replica_cost(point) for point in experiment.points]
        self._state_bytes = [page_bytes(point, page_length) for point in experiment.points]
        self._together = [ENGINES[point.engine].together for point in experiment.points]
        self._sizes = [point.chain.L for point in experiment.points]
        self._has_profiles = bool(experiment.profiles)
        taken = [each.copy() for each in writer.done]
        for batch in begun:
            taken[batch.point][batch.replicas] = True
        waiting = [int((~each).sum()) for each in taken]
        self._fresh_bytes = sum(count * size for count, size in zip(waiting, self._state_bytes, strict=True))
        self._fresh_work = sum(count * cost for count, cost in zip(waiting, self.costs, strict=True))
        self._fresh = self._fresh_batches(taken, writer.neighbourhoods(), workers)
        self._next_fresh = next(self._fresh, None)

    def _in_order(self, neighbourhoods: list[Any]) -> list[int]:
        # Profiles share lanes, which are as long as the longest of them.
        keys = [self.costs, self._sizes] if self._has_profiles else [self.costs]
        longest_first = np.lexsort(np.array(keys))[::-1].tolist()
        groups: dict[Any, list[int]] = {}
        for point in longest_first:
            groups.setdefault(neighbourhoods[point], []).append(point)
        return [point for group in groups.values() for point in group]

    def _fresh_batches(
        self, taken: list[np.ndarray], neighbourhoods: list[Any], workers: int
    ) -> Iterator[Batch]:
        work_left = self._fresh_work
        for point in self._in_order(neighbourhoods):
            replicas = np.flatnonzero(~taken[point])
            cost = max(self.costs[point], 1)
            # A point is split only as far as that helps the workers to end together.
            work = max(work_left / (_BATCHES_PER_WORKER * workers) ** 2, SMALL_WORK)
            even_share = math.ceil(len(replicas) / (_BATCHES_PER_WORKER * workers))
            share = max(even_share, min(int(work / cost), len(replicas)))
            work_left -= cost * len(replicas)
            if (together := self._together[point]) > 1:
                # Lanes are refilled from their own task, so small batches could leave them empty.
                share = max(share, min(_LANE_FILLS * together, math.ceil(len(replicas) / workers)))
                share += -share % together if share > together else 0
            size = max(min(share, BATCH_BYTES // self._state_bytes[point]), 1)
            for first in range(0, len(replicas), size):
                yield Batch(point, 0, replicas[first : first + size])

    def bytes_of(self, point: int, replicas: int) -> int:
        return replicas * self._state_bytes[point]

    def _size_of(self, batch: Batch) -> int:
        return self.bytes_of(batch.point, len(batch.replicas))

    def _work_of(self, batch: Batch) -> float:
        return len(batch.replicas) * self.costs[batch.point]

    def _take_fresh(self) -> Batch:
        batch = self._next_fresh
        assert batch is not None
        self._next_fresh = next(self._fresh, None)
        self._fresh_bytes -= self._size_of(batch)
        self._fresh_work -= self._work_of(batch)
        return batch

    def _fills_lanes(self, last: Batch, following: Batch, replicas: int) -> bool:
        """Whether a task that has so many replicas would keep its lanes fuller with the `following`."""
        together = min(self._together[last.point], self._together[following.point])
        size_ratio = self._sizes[last.point] / self._sizes[following.point]
        is_alike = self._has_profiles or 2 / 3 < size_ratio < 3 / 2
        # Replicas that outlast a slice seldom leave a lane, and those that wait for one would end last.
        fills = _LANE_FILLS if following.states is None else 1
        return together > 1 and replicas < fills * together and is_alike

    @property
    def has_fresh(self) -> bool:
        return self._fresh_bytes > 0

    @property
    def is_empty(self) -> bool:
        return not self.begun and not self._fresh_bytes

    def take(self, room: int, vacancies: int, idle: int) -> list[Batch]:
        """One task's batches: one if any is left, and more up to `room` bytes, while they are small, or
        to fill a core's lanes.

        `vacancies` tasks are wanted, this one among them, and the last of the work is shared between them.
        A batch is split only for the `idle` workers.
        """
        while not self._fresh_bytes and 0 < len(self.begun) < idle:
            self.begun.sort(key=lambda batch: len(batch.replicas))
            if (half := len(self.begun[-1].replicas) // 2) == 0:
                break
            self.begun[-1:] = self.begun[-1].subset(slice(half)), self.begun[-1].subset(slice(half, None))
        self.begun.sort(key=lambda batch: self.costs[batch.point])
        waiting_bytes = self._fresh_bytes + sum(map(self._size_of, self.begun))
        room = min(room, math.ceil(waiting_bytes / vacancies))
        fair_work = (self._fresh_work + sum(map(self._work_of, self.begun))) / max(idle, 1)
        batches: list[Batch] = []
        work = 0.0
        size = 0
        replicas = 0
        while (following := self.begun[-1] if self.begun else self._next_fresh) is not None:
            is_small = work < SMALL_WORK and size < BATCH_BYTES // 4
            if batches and size >= room and not is_small:
                is_fair = work + self._work_of(following) / 2 < fair_work and size < 4 * BATCH_BYTES
                if not is_fair or not self._fills_lanes(batches[-1], following, replicas):
                    break
            batches.append(self.begun.pop() if self.begun else self._take_fresh())
            size += self._size_of(following)
            work += self._work_of(following)
            replicas += len(following.replicas)
        return batches
