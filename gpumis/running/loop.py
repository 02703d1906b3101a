"""Keep the workers busy, and keep the store and its checkpoint up to date."""

import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager

from gpumis.errors import Interrupted, RunError
from gpumis.running.backlog import Backlog
from gpumis.running.progress import Report
from gpumis.running.task import Outcome, Task
from gpumis.running.workers import Workers
from gpumis.store import checkpoint
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Writer
from gpumis.version import release

CHECKPOINT_SECONDS = 60.0
FLUSH_SECONDS = 2.0
_FLUSH_BYTES = 2**25
_GPU_TASK_BYTES = 2**28


@contextmanager
def caught_signals(wanted: bool) -> Iterator[threading.Event]:
    """Turn SIGINT and SIGTERM into a flag, so that they cannot cut a write short."""
    stop = threading.Event()
    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if wanted and threading.current_thread() is threading.main_thread()
        else ()
    )
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


class Loop:
    def __init__(self, writer: Writer, workers: Workers, begun: list[Batch]) -> None:
        self._writer, self._workers, self._experiment = writer, workers, writer.experiment
        self._backlog = Backlog(self._experiment, writer.page_length, writer.done, begun, workers.count())
        self._flying: dict[Future[Outcome], list[Batch]] = {}
        costs, points = self._backlog.costs, self._experiment.points
        self._total = sum(cost * point.replicas for cost, point in zip(costs, points, strict=True))
        self._finished = sum(int(done.sum()) for done in writer.done)
        self._finished_work = sum(
            cost * int(done.sum()) for cost, done in zip(costs, writer.done, strict=True)
        )
        self._partial_work: dict[tuple[int, int], float] = {}  # by a batch's point and first replica

    def run(self, stop: threading.Event, report: Report) -> None:
        flushed = saved = time.monotonic()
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
                self._save()
                raise
            report((self._finished_work + sum(self._partial_work.values())) / self._total, self._finished)
            if time.monotonic() > saved + CHECKPOINT_SECONDS:
                self._save()
                saved = time.monotonic()
            elif time.monotonic() > flushed + FLUSH_SECONDS or self._writer.waiting_bytes > _FLUSH_BYTES:
                self._writer.flush()
                flushed = time.monotonic()
        self._writer.finish()
        report(1, self._finished)

    def _submit(self) -> None:
        # A core has a second task queued, to work on while we write. A GPU wants all its work at once.
        on_gpus = self._workers.name == "cuda"
        count = self._workers.count()
        room, wanted = (_GPU_TASK_BYTES, count) if on_gpus else (0, 2 * count)
        while len(self._flying) < wanted and (
            batches := self._backlog.take(room, wanted - len(self._flying), count - len(self._flying))
        ):
            points = {batch.point: self._experiment.points[batch.point] for batch in batches}
            task = Task(
                batches,
                points,
                self._writer.page_length,
                self._workers.backend,
                self._workers.seconds,
                release(),
            )
            self._flying[self._workers.submit(task)] = batches

    def _collect(self, future: Future[Outcome]) -> None:
        try:
            outcome = future.result()
        except RunError:
            raise
        except CancelledError as error:
            raise RunError("The Dask scheduler is lost, or has cancelled the work.") from error
        except Exception as error:
            raise RunError(f"A worker failed: {type(error).__name__}: {error}") from error
        for batch in self._flying.pop(future):
            self._partial_work.pop((batch.point, batch.replicas[0]), None)
        for output in outcome.outputs:
            self._writer.add(output)
            if output.page == self._writer.pages - 1:
                self._finished += len(output.replicas)
                self._finished_work += len(output.replicas) * self._backlog.costs[output.point]
        for batch, progress in outcome.unfinished:
            self._backlog.begun.append(batch)
            self._partial_work[batch.point, batch.replicas[0]] = progress * self._backlog.costs[batch.point]

    def _save(self) -> None:
        """A checkpoint vouches for all earlier pages, so those go first."""
        self._writer.flush()
        if self._writer.path is not None:
            flying = [batch for batches in self._flying.values() for batch in batches]
            checkpoint.save(self._writer.path, self._experiment, flying + self._backlog.begun)
