"""What a worker does with a task: from batches to a session, and from finished states to results."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from gpumis.backends.base import Backend, Job, Session
from gpumis.backends.cpu import CpuBackend
from gpumis.common.errors import RunError
from gpumis.engines import ENGINES, layout, open_page, starting
from gpumis.engines.page import Page
from gpumis.engines.trials import rehearsal
from gpumis.experiments import starts
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.running.task import Afterwards, Outcome, Share, Task
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Output

_LOOKS_IN_A_SLICE = 32  # at how far a job has come, each of which is a copy from a GPU
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def page_of(point: Point, page: int, length: int) -> Page:
    return open_page(point, page * length, min((page + 1) * length, point.schedule.records))


def progress_of(page: Page, states: np.ndarray | None) -> float:
    """The replicas' worth of work that these states have behind them."""
    schedule = page.point.schedule
    if isinstance(schedule, Until) or states is None or not schedule.end_time:
        return 0.0
    return float((page.clock(states) / schedule.end_time).clip(0, 1).sum())


class Rota:
    """The backends of a process, which tasks take in turn. One that threads can share is listed for each."""

    def __init__(self, backends: Sequence[Backend], host_threads: int = 1) -> None:
        # A run on a GPU does not wait for numba.
        self.draw = starting.site_words if isinstance(backends[0], CpuBackend) else starts.site_words
        self.host_threads = host_threads  # that may draw starts and work out results for one task
        self._free = list(backends)
        self._freed = threading.Condition()

    @contextmanager
    def turn(self, wanted: Backend | None) -> Iterator[Backend]:
        """Wait for this backend, or for any."""
        with self._freed:
            self._freed.wait_for(lambda: wanted in self._free if wanted else self._free)
            backend = wanted or self._free[0]
            self._free.remove(backend)
        try:
            yield backend
        finally:
            with self._freed:
                self._free.append(backend)
                self._freed.notify_all()


@dataclass
class _Origin:
    """What a job was made from."""

    point: int
    page_number: int
    page: Page
    share_done: float = 0.0  # by its unfinished replicas, at the last look
    looked: int = 0  # the number of that slice

    @property
    def is_last_page(self) -> bool:
        return self.page.end == self.page.point.schedule.records


class _Finished(NamedTuple):
    origin: _Origin
    states: np.ndarray

    def output(self) -> Output:
        origin = self.origin
        replicas = self.states[:, layout.STATE_REPLICA].copy()
        results = origin.page.results(self.states)
        return Output(origin.point, origin.page_number, origin.page.begin, replicas, results)


class Holding:
    """Some replicas of a run, on whichever backend is free once the first of them are prepared."""

    def __init__(self, rota: Rota) -> None:
        self.worker: Backend | None = None
        self._rota = rota
        self._session: Session | None = None
        self._origins: dict[int, _Origin] = {}  # by the name of a job
        self._names = itertools.count()
        self._slices = 0

    def _each(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        if self._rota.host_threads == 1:
            return list(map(function, items))
        with ThreadPoolExecutor(self._rota.host_threads, "gpumis") as pool:
            return list(pool.map(function, items))

    def _job(self, origin: _Origin, states: np.ndarray) -> Job:
        name = next(self._names)
        self._origins[name] = origin
        point = origin.page.point
        engine = ENGINES[point.engine]
        return Job(engine, origin.page.plan, states, name, partial(rehearsal, point, engine.page))

    def _prepared(self, task: Task, batch: Batch) -> Job:
        page = page_of(task.points[batch.point], batch.page, task.page_length)
        states = batch.states
        if states is None:
            states = page.first_states(batch.replicas, self._rota.draw)
        return self._job(_Origin(batch.point, batch.page, page), states)

    def _on_the_next_page(self, finished: list[_Finished], length: int) -> list[Job]:
        jobs = []
        for origin, states in finished:
            if not origin.is_last_page:
                page = page_of(origin.page.point, origin.page_number + 1, length)
                following = _Origin(origin.point, origin.page_number + 1, page, origin.share_done)
                jobs.append(self._job(following, page.following_states(origin.page, states)))
        return jobs

    def _shares(self, session: Session) -> list[Share]:
        held = session.held()
        self._slices += 1
        self._origins = {job.name: self._origins[job.name] for job in held}
        running = [job.name for job in held if job.finished < job.replicas]
        running.sort(key=lambda name: self._origins[name].looked)
        for name in running[:_LOOKS_IN_A_SLICE]:
            origin = self._origins[name]
            head = session.one_state(name, origin.page.head_words)
            origin.share_done = progress_of(origin.page, head[None])
            origin.looked = self._slices
        shares = []
        for job in held:
            origin = self._origins[job.name]
            done = job.finished if origin.is_last_page else 0
            shares.append(Share(origin.point, job.replicas, done + (job.replicas - done) * origin.share_done))
        return shares

    def _batches(self, session: Session) -> list[tuple[Batch, float]]:
        """Copies of all that is held, each with its progress."""
        batches = []
        for job in session.snapshot():
            origin = self._origins[job.name]
            replicas = job.states[:, layout.STATE_REPLICA].copy()
            batch = Batch(origin.point, origin.page_number, replicas, job.states)
            batches.append((batch, progress_of(origin.page, job.states)))
        return batches

    def perform(self, task: Task) -> Outcome:
        """Starts and results are worked out while another task has the backend."""
        jobs = self._each(partial(self._prepared, task), task.batches)
        with self._rota.turn(self.worker) as self.worker:
            session = self._session = self._session or self.worker.open()
            session.add(jobs)
            session.advance(task.seconds)
            finished = [_Finished(self._origins[job.name], job.states) for job in session.take_finished()]
            session.add(self._on_the_next_page(finished, task.page_length))
            batches = [] if task.afterwards is Afterwards.STAY else self._batches(session)
            held = [] if task.afterwards is Afterwards.COME_BACK else self._shares(session)
            if not held:
                session.close()
        return Outcome(self._each(_Finished.output, finished), batches, held, self if held else None)

    def hand_over(self) -> list[Batch] | None:
        """All that is held, when a run stops. None if the GPU has failed."""
        assert self._session is not None
        with closing(self._session), suppress(RunError):
            return [batch for batch, _ in self._batches(self._session)]
        return None
