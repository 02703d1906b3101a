"""Keep the workers busy, and keep the store and its checkpoint up to date."""

import threading
import time
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import NamedTuple

from gpumis.common.errors import Interrupted, RunError
from gpumis.running.backlog import Backlog
from gpumis.running.progress import Report
from gpumis.running.task import Outcome, Place, Task, page_of, with_progress
from gpumis.running.workers import Workers
from gpumis.store import checkpoint
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Sink
from gpumis.version import release

CHECKPOINT_SECONDS = 60.0
FLUSH_SECONDS = 2.0
_FLUSH_BYTES = 2**25
_GPU_TASK_BYTES = 2**27


class _Flight(NamedTuple):
    """The batches of one task. Where a worker holds their states, `saved` are our own, older copies."""

    batches: list[Batch]
    saved: list[Batch]
    saved_at: float
    held: Place | None = None


class Loop:
    def __init__(self, writer: Sink, workers: Workers, begun: list[Batch]) -> None:
        self._writer, self._workers, self._experiment = writer, workers, writer.experiment
        self._backlog = Backlog(writer, begun, workers.count())
        self._flying: dict[Future[Outcome], _Flight] = {}
        self._onward: list[_Flight] = []  # held by workers, and due for their next slice
        self._delivered = [done.copy() for done in writer.done]
        costs, points = self._backlog.costs, self._experiment.points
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
        point = self._experiment.points[batch.point]
        passes_done = point.passes.index(point.page(batch.page, self._writer.page_length)[0])
        progress = (progress + passes_done * len(batch.replicas)) / len(point.passes)
        self._partial_work[batch.point, batch.replicas[0]] = progress * self._backlog.costs[batch.point]

    def run(self, stop: threading.Event, report: Report) -> None:
        flushed = saved = time.monotonic()
        self._report(report)
        self._submit()
        while self._flying:
            try:
                if stop.is_set():
                    assert self._writer.path is not None
                    raise Interrupted(self._writer.path)
                for future in wait(self._flying, timeout=0.1, return_when=FIRST_COMPLETED).done:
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

    def _send(self, flight: _Flight, keep: bool) -> None:
        points = {batch.point: self._experiment.points[batch.point] for batch in flight.batches}
        slicing = self._writer.page_length, self._workers.backend, self._workers.seconds
        self._flying[
            self._workers.submit(Task(flight.batches, points, *slicing, release(), flight.held, keep))
        ] = flight

    def _submit(self) -> None:
        # A core has a second task queued, to work on while we write. A GPU wants all its work at once.
        on_gpus, count, now = self._workers.name == "cuda", self._workers.count(), time.monotonic()
        room, wanted = (_GPU_TASK_BYTES, count) if on_gpus else (0, 2 * count)
        while self._onward:
            flight = self._onward.pop()
            assert flight.held is not None
            others = [each.held for each in (*self._flying.values(), *self._onward)]
            divisible = sum(len(batch.replicas) for batch in flight.batches) > 1
            shares = self._backlog.is_empty and self._workers.should_share(flight.held, others, divisible)
            free = room - sum(map(self._backlog.bytes_of, flight.batches))
            more = self._backlog.take(free, max(wanted - len(others), 1), 0) if free > 0 else []
            flight = flight._replace(batches=flight.batches + more, saved=flight.saved + more)
            self._send(flight, keep=not shares and now < flight.saved_at + CHECKPOINT_SECONDS)
        while len(self._flying) < self._most_flights(count):
            vacancies = max(wanted - len(self._flying), 1)
            if not (batches := self._backlog.take(room, vacancies, count - len(self._flying))):
                break
            self._send(_Flight(batches, batches, now), keep=True)

    def _most_flights(self, count: int) -> int:
        if self._workers.name == "cuda":  # a second is prepared while the first runs
            return 2 * count if self._backlog.has_fresh else count
        return count if self._has_long_replicas() else 2 * count

    def _has_long_replicas(self) -> bool:
        """A queued task would take turns with them, and the longest would end long after the rest."""
        begun = (batch.states is not None for flight in self._flying.values() for batch in flight.batches)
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
        flight = self._flying.pop(future)
        for batch in flight.batches:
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
            self._onward.append(flight._replace(batches=batches, held=outcome.held))
        else:
            self._backlog.begun += self._unfinished(flight.saved) if outcome.lost else batches

    def _save(self, last: bool = False) -> None:
        """A checkpoint vouches for all earlier pages, so those go first."""
        self._writer.flush()
        flights = [*self._flying.values(), *self._onward]
        newer = self._workers.fetch([flight.held for flight in flights if flight.held]) if last else {}
        if self._writer.path is not None:
            batches = list(self._backlog.begun)
            for flight in flights:
                held = newer.get(flight.held.token) if flight.held else None
                batches += (
                    self._unfinished(flight.saved) if held is None else held + flight.batches[len(held) :]
                )
            checkpoint.save(self._writer.path, self._experiment, batches)
