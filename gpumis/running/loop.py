"""Keep the workers busy, and keep the store and its checkpoint up to date."""

import threading
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import NamedTuple

from gpumis.common.errors import Interrupted, RunError
from gpumis.running.backlog import Backlog
from gpumis.running.progress import Report
from gpumis.running.task import Outcome, StateHandle, Task, page_of, with_progress
from gpumis.running.workers import Workers
from gpumis.store import checkpoint
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Sink
from gpumis.version import release

CHECKPOINT_SECONDS = 60.0
FLUSH_SECONDS = 2.0
_FLUSH_BYTES = 2**25
_GPU_TASK_BYTES = 2**30  # at the most, since the host holds them too


class _PendingTask(NamedTuple):
    """The batches of one task. Where a worker holds their states, `saved` are our own, older copies."""

    batches: list[Batch]
    saved: list[Batch]
    saved_at: float
    held: StateHandle | None = None


class Loop:
    def __init__(self, writer: Sink, workers: Workers, begun: list[Batch]) -> None:
        self._writer = writer
        self._workers = workers
        self._experiment = writer.experiment
        self._backlog = Backlog(writer, begun, workers.count())
        self._pending: dict[Future[Outcome], _PendingTask] = {}
        self._onward: list[_PendingTask] = []  # held by workers, and due for their next slice
        self._delivered = [done.copy() for done in writer.done]
        costs = self._backlog.costs
        points = self._experiment.points
        self._total = sum(cost * point.replicas for cost, point in zip(costs, points, strict=True))
        self._finished = sum(int(done.sum()) for done in writer.done)
        self._finished_work = sum(
            cost * int(done.sum()) for cost, done in zip(costs, writer.done, strict=True)
        )
        self._partial_work: dict[tuple[int, int], float] = {}  # by a batch's point and first replica
        # Work from before a resume would otherwise count as speed, and shorten the time that is left.
        for batch in begun:
            self._note(*with_progress(batch, page_of(points[batch.point], batch.page, writer.page_length)))

    def _note(self, batch: Batch, progress: float) -> None:
        self._partial_work[batch.point, batch.replicas[0]] = progress * self._backlog.costs[batch.point]

    def run(self, stop: threading.Event, report: Report) -> None:
        flushed = saved = time.monotonic()
        self._report(report)
        self._submit()
        while self._pending:
            try:
                if stop.is_set():
                    assert self._writer.path is not None
                    raise Interrupted(self._writer.path)
                for future in wait(self._pending, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    self._collect(future)
                self._submit()
            except (Interrupted, RunError):
                self._save(last=True)
                raise
            self._report(report)
            if time.monotonic() > saved + CHECKPOINT_SECONDS:
                self._save()
                saved = time.monotonic()
            elif time.monotonic() > flushed + FLUSH_SECONDS or self._writer.waiting_bytes > _FLUSH_BYTES:
                self._writer.flush()
                flushed = time.monotonic()
        self._writer.finish()
        report(1, self._finished)

    def _report(self, report: Report) -> None:
        report((self._finished_work + sum(self._partial_work.values())) / self._total, self._finished)

    def _send(self, pending: _PendingTask, keep: bool) -> None:
        points = {batch.point: self._experiment.points[batch.point] for batch in pending.batches}
        slicing = self._writer.page_length, self._workers.backend, self._workers.seconds
        task = Task(pending.batches, points, *slicing, release(), pending.held, keep)
        self._pending[self._workers.submit(task)] = pending

    def _should_share(self, place: StateHandle, others: list[StateHandle | None], divisible: bool) -> bool:
        """Whether held states should come back, for an idle worker. `others` are where the rest must run."""
        slots = self._workers.slots
        load = Counter(each and each.worker for each in (place, *others))
        idle = sum(max(count - load[worker], 0) for worker, count in slots.items()) > load[None]
        return idle and (divisible or load[place.worker] > slots.get(place.worker, 0))

    def _submit(self) -> None:
        # A core has a second task queued, to work on while we write. A GPU wants all its work at once.
        on_gpus = self._workers.name == "cuda"
        count = self._workers.count()
        now = time.monotonic()
        # It holds two tasks, with their plans and scratch.
        room = min(_GPU_TASK_BYTES, self._workers.free_bytes // 4) if on_gpus else 0
        wanted = count if on_gpus else 2 * count
        while self._onward:
            pending = self._onward.pop()
            assert pending.held is not None
            others = [each.held for each in (*self._pending.values(), *self._onward)]
            divisible = sum(len(batch.replicas) for batch in pending.batches) > 1
            shares = self._backlog.is_empty and self._should_share(pending.held, others, divisible)
            free = room - sum(map(self._backlog.bytes_of, pending.batches))
            more = self._backlog.take(free, max(wanted - len(others), 1), 0) if free > 0 else []
            pending = pending._replace(batches=pending.batches + more, saved=pending.saved + more)
            self._send(pending, keep=not shares and now < pending.saved_at + CHECKPOINT_SECONDS)
        while len(self._pending) < self._most_pending(count):
            vacancies = max(wanted - len(self._pending), 1)
            if not (batches := self._backlog.take(room, vacancies, count - len(self._pending))):
                break
            self._send(_PendingTask(batches, batches, now), keep=True)

    def _most_pending(self, count: int) -> int:
        if self._workers.name == "cuda":  # a second is prepared while the first runs
            return 2 * count if self._backlog.has_fresh else count
        return count if self._has_long_replicas() else 2 * count

    def _has_long_replicas(self) -> bool:
        """A queued task would take turns with them, and the longest would end long after the rest."""
        begun = (batch.states is not None for pending in self._pending.values() for batch in pending.batches)
        return not self._workers.grows and any(begun)

    def _unfinished(self, batches: list[Batch]) -> list[Batch]:
        left = (batch.subset(~self._delivered[batch.point][batch.replicas]) for batch in batches)
        return [batch for batch in left if len(batch.replicas)]

    def _collect(self, future: Future[Outcome]) -> None:
        try:
            outcome = future.result()
        except RunError:
            raise
        except CancelledError as error:
            raise RunError("The Dask scheduler is lost, or has cancelled the work.") from error
        except Exception as error:
            raise RunError(f"A worker failed: {type(error).__name__}: {error}") from error
        pending = self._pending.pop(future)
        for batch in pending.batches:
            self._partial_work.pop((batch.point, batch.replicas[0]), None)
        for output in outcome.outputs:
            self._writer.add(output)
            if output.page == self._writer.pages - 1:
                self._delivered[output.point][output.replicas] = True
                self._finished += len(output.replicas)
                self._finished_work += len(output.replicas) * self._backlog.costs[output.point]
        for batch, progress in outcome.unfinished:
            self._note(batch, progress)
        batches = [batch for batch, _ in outcome.unfinished]
        if outcome.held is not None:
            self._onward.append(pending._replace(batches=batches, held=outcome.held))
        else:
            self._backlog.begun += self._unfinished(pending.saved) if outcome.lost else batches

    def _save(self, last: bool = False) -> None:
        """A checkpoint vouches for all earlier pages, so those go first."""
        self._writer.flush()
        tasks = [*self._pending.values(), *self._onward]
        newer = self._workers.fetch([pending.held for pending in tasks if pending.held]) if last else {}
        if self._writer.path is not None:
            batches = list(self._backlog.begun)
            for pending in tasks:
                held = newer.get(pending.held.token) if pending.held else None
                if held is None:
                    batches += self._unfinished(pending.saved)
                else:  # those that were added since have yet to reach the worker
                    batches += held + pending.batches[len(held) :]
            checkpoint.save(self._writer.path, self._experiment, batches)
