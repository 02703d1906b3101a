"""Keep the workers busy, and keep the store and its checkpoint up to date."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import NamedTuple

from gpumis.common.errors import Interrupted, RunError
from gpumis.running.backlog import Backlog
from gpumis.running.holding import page_of, progress_of
from gpumis.running.progress import Report
from gpumis.running.task import Afterwards, Outcome, Place, Share, Task, Workers
from gpumis.store import checkpoint
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Sink

CHECKPOINT_SECONDS = 60.0
_LAST_SLICE_SECONDS = 5.0  # the longest that a stop waits for the slices under way


def after_slice(outcome: Outcome) -> None:
    """Nothing. Tests and benchmarks put their own function here, to watch a run or to stop it."""


class _Lot(NamedTuple):
    """Replicas that go from slice to slice together. While a worker holds them, we have older copies."""

    copies: list[Batch]
    copied_at: float
    place: Place | None = None
    held: Sequence[Share] = ()


class Loop:
    def __init__(self, writer: Sink, workers: Workers, begun: list[Batch]) -> None:
        self._writer = writer
        self._workers = workers
        self._experiment = writer.experiment
        self._backlog = Backlog(writer, begun, workers.count())
        self._running: dict[Future[Outcome], _Lot] = {}
        self._between_slices: list[_Lot] = []  # held by their workers
        self._checkpoint_due = time.monotonic() + CHECKPOINT_SECONDS
        self._delivered = [done.copy() for done in writer.done]
        costs = self._backlog.costs
        points = self._experiment.points
        self._total = sum(cost * point.replicas for cost, point in zip(costs, points, strict=True))
        self._finished = sum(int(done.sum()) for done in writer.done)
        self._finished_work = sum(
            cost * int(done.sum()) for cost, done in zip(costs, writer.done, strict=True)
        )
        # Of the batches that no worker holds, by their point and first replica.
        self._partial_work: dict[tuple[int, int], float] = {}
        # Work from before a resume would otherwise count as speed, and shorten the time that is left.
        for batch in begun:
            page = page_of(points[batch.point], batch.page, writer.page_length)
            self._note(batch, progress_of(page, batch.states))

    def _note(self, batch: Batch, progress: float) -> None:
        self._partial_work[batch.point, batch.replicas[0]] = progress * self._backlog.costs[batch.point]

    def _lots(self) -> list[_Lot]:
        return [*self._running.values(), *self._between_slices]

    def run(self, stop: threading.Event, report: Report) -> None:
        self._report(report)
        self._submit()
        while self._running:
            try:
                if stop.is_set():
                    assert self._writer.path is not None
                    raise Interrupted(self._writer.path)
                for future in wait(self._running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    after_slice(self._collect(future))
                self._submit()
            except (Interrupted, RunError):
                self._fetch_newest_states()
                self._save()
                self._report(report)
                raise
            self._report(report)
            if self._is_time_to_save():
                self._save()
        self._writer.finish()
        report(1, self._finished)

    def _report(self, report: Report) -> None:
        costs = self._backlog.costs
        held = sum(share.progress * costs[share.point] for lot in self._lots() for share in lot.held)
        work = self._finished_work + sum(self._partial_work.values()) + held
        report(work / self._total, self._finished)

    def _send(self, lot: _Lot, batches: list[Batch], comes_back: bool) -> None:
        afterwards = Afterwards.STAY
        if comes_back:
            afterwards = Afterwards.COME_BACK
        elif lot.copied_at < self._checkpoint_due <= time.monotonic():
            afterwards = Afterwards.STAY_AND_SEND_COPIES
        points = {batch.point: self._experiment.points[batch.point] for batch in batches}
        task = Task(batches, points, self._writer.page_length, self._workers.pace.seconds, afterwards)
        self._running[self._workers.submit(task, lot.place)] = lot._replace(copies=lot.copies + batches)

    def _should_come_back(self, lot: _Lot, place: Place) -> bool:
        """At the end of a run: for a worker that is idle, or to join another lot that it takes turns with."""
        slots = self._workers.slots
        load = Counter(each.place and each.place.worker for each in (lot, *self._lots()))
        has_idle = sum(max(count - load[worker], 0) for worker, count in slots.items()) > load[None]
        if load[place.worker] > slots.get(place.worker, 0):
            return has_idle or self._workers.pace.room > 0
        return has_idle and sum(share.replicas for share in lot.held) > 1

    def _submit(self) -> None:
        count = self._workers.count()
        room = self._workers.pace.room
        # A worker that takes batch after batch has the next one queued, to work on while we write.
        wanted = count if room else 2 * count
        while self._between_slices:
            lot = self._between_slices.pop()
            assert lot.place is not None
            comes_back = self._backlog.is_empty and self._should_come_back(lot, lot.place)
            free = room - sum(self._backlog.bytes_of(share.point, share.replicas) for share in lot.held)
            vacancies = max(wanted - len(self._lots()), 1)
            self._send(lot, self._backlog.take(free, vacancies, 0) if free > 0 else [], comes_back)
        while len(self._running) < self._most_running(count):
            vacancies = max(wanted - len(self._running), 1)
            if not (batches := self._backlog.take(room, vacancies, count - len(self._running))):
                break
            self._send(_Lot([], time.monotonic()), batches, not self._workers.pace.keeps_states)

    def _most_running(self, count: int) -> int:
        if self._workers.pace.room:  # a second lot is prepared while the first runs
            return 2 * count if self._backlog.has_fresh else count
        return count if self._has_long_replicas() else 2 * count

    def _has_long_replicas(self) -> bool:
        """A queued task would take turns with them, and the longest would end long after the rest."""
        begun = (batch.states is not None for lot in self._running.values() for batch in lot.copies)
        return not self._workers.grows and any(begun)

    def _unfinished(self, batches: list[Batch]) -> list[Batch]:
        left = (batch.subset(~self._delivered[batch.point][batch.replicas]) for batch in batches)
        return [batch for batch in left if len(batch.replicas)]

    def _collect(self, future: Future[Outcome]) -> Outcome:
        try:
            outcome = future.result()
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"A worker failed: {type(error).__name__}: {error}") from error
        lot = self._running.pop(future)
        for batch in lot.copies:
            self._partial_work.pop((batch.point, batch.replicas[0]), None)
        for output in outcome.outputs:
            self._writer.add(output)
            if output.page == self._writer.pages - 1:
                self._delivered[output.point][output.replicas] = True
                self._finished += len(output.replicas)
                self._finished_work += len(output.replicas) * self._backlog.costs[output.point]
        batches = [batch for batch, _ in outcome.batches]
        if outcome.lost:
            self._backlog.begun += self._unfinished(lot.copies)
        elif outcome.place is None:
            self._backlog.begun += batches
            for batch, progress in outcome.batches:
                self._note(batch, progress)
        elif batches:
            self._between_slices.append(_Lot(batches, time.monotonic(), outcome.place, outcome.held))
        else:
            self._between_slices.append(lot._replace(place=outcome.place, held=outcome.held))
        return outcome

    def _is_time_to_save(self) -> bool:
        """A checkpoint waits for fresh copies of what the workers hold, but not for one that hangs."""
        late = time.monotonic() - self._checkpoint_due
        are_fresh = all(lot.copied_at >= self._checkpoint_due for lot in self._lots() if lot.place)
        return late >= (0 if are_fresh else CHECKPOINT_SECONDS)

    def _fetch_newest_states(self) -> None:
        """Where that fails, the older copies serve."""
        holding = [future for future, lot in self._running.items() if lot.place]
        for future in wait(holding, timeout=_LAST_SLICE_SECONDS).done:
            with suppress(RunError):
                self._collect(future)
        lots = self._between_slices
        for index, batches in enumerate(self._workers.fetch([lot.place for lot in lots if lot.place])):
            if batches is not None:
                lots[index] = lots[index]._replace(copies=batches)

    def _save(self) -> None:
        """A checkpoint vouches for all earlier pages, so those go first."""
        self._writer.flush()
        if self._writer.path is not None:
            copies = [batch for lot in self._lots() for batch in self._unfinished(lot.copies)]
            checkpoint.save(self._writer.path, self._experiment, self._backlog.begun + copies)
        self._checkpoint_due = time.monotonic() + CHECKPOINT_SECONDS
