"""What a worker does: one slice of work on some batches, whose states it may keep for the next."""

import pickle
import secrets
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from gpumis.backends.base import Backend, Job
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.resident import Resident
from gpumis.common.errors import InputError, RunError, one_line
from gpumis.engines import ENGINES, layout, open_page
from gpumis.engines.page import Page
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.running.backend_choice import choose_backend
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Output
from gpumis.version import release

_EXPIRY_SECONDS = 3600  # for a client that died


# Waits for the worker of this name, or for any, and lends its backend with its name.
Turn = Callable[[str | None], AbstractContextManager[tuple[Backend, str]]]


class StateHandle(NamedTuple):
    """Where a worker keeps the states of unfinished batches for their next slice."""

    worker: str
    token: str


class Task(NamedTuple):
    batches: list[Batch]
    points: dict[int, Point]
    page_length: int
    backend: str
    seconds: float
    release: str
    held: StateHandle | None = None  # where the states of the first batches are
    keep: bool = False  # whether the states may stay on the worker afterwards


class Outcome(NamedTuple):
    outputs: list[Output]
    unfinished: list[tuple[Batch, float]]  # each with the replicas' worth of work that it has behind it
    held: StateHandle | None = None  # then the batches come without their states
    lost: bool = False  # the states were not where the task said, so nothing was done


def page_of(point: Point, page: int, length: int) -> Page:
    return open_page(point, page * length, min((page + 1) * length, point.schedule.records))


def with_progress(batch: Batch, page: Page) -> tuple[Batch, float]:
    schedule = page.point.schedule
    if isinstance(schedule, Until) or batch.states is None or not schedule.end_time:
        return batch, 0.0
    shares = np.minimum(page.clock(batch.states) / schedule.end_time, 1).clip(0)
    return batch, float(shares.sum())


class LoadedTask:
    """The batches of a task, ready to be advanced. On a GPU their states stay on the device."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._pages = [
            page_of(task.points[batch.point], batch.page, task.page_length) for batch in task.batches
        ]
        self._jobs = []
        for batch, page in zip(task.batches, self._pages, strict=True):
            states = page.first_states(batch.replicas) if batch.states is None else batch.states
            self._jobs.append(Job(ENGINES[page.point.engine], page.plan, states))
        self._resident: Resident | None = None
        self._gpu: CudaBackend | None = None  # on which they are resident

    def _with_states(self, states: list[np.ndarray]) -> list[Job]:
        return [job._replace(states=own) for job, own in zip(self._jobs, states, strict=True)]

    def advance(self, backend: Backend) -> None:
        if isinstance(backend, CudaBackend):
            self._gpu = backend
            with backend.in_use():
                self._resident = self._resident or backend.load(self._jobs)
                if self._resident is not None:
                    if self._resident.advance(self.task.seconds):
                        return
                    self._jobs = self._with_states(self._resident.states())
                    self._resident = None
        # A GPU that has no room for them all at once takes them in parts.
        self._jobs = self._with_states(backend.advance(self._jobs, self.task.seconds))

    @property
    def is_resident(self) -> bool:
        return self._resident is not None

    @property
    def is_best_left_on_the_device(self) -> bool:
        """Once half the replicas are finished, they make room for others."""
        return self._resident is not None and self._resident.is_mostly_unfinished

    def batches(self, whole: bool = True) -> list[Batch]:
        """With their states, or from a device with only the head of one each, unless `whole`."""
        states = [job.states for job in self._jobs]
        if self._gpu is not None and self._resident is not None:
            with self._gpu.in_use():
                heads = [page.head_words for page in self._pages]
                states = self._resident.states() if whole else self._resident.one_state_of_each(heads)
        return [batch._replace(states=own) for batch, own in zip(self.task.batches, states, strict=True)]

    def progress(self) -> list[tuple[Batch, float]]:
        return list(map(with_progress, self.batches(whole=False), self._pages))

    def outcome(self) -> Outcome:
        outcome = Outcome([], [])
        for batch, page in zip(self.batches(), self._pages, strict=True):
            assert batch.states is not None
            finished = batch.states[:, layout.STATE_FINISHED] != 0
            if not finished.all():
                outcome.unfinished.append(with_progress(batch.subset(~finished), page))
            if not finished.any():
                continue
            replicas = batch.replicas[finished]
            states = batch.states if finished.all() else batch.states[finished]
            outcome.outputs.append(
                Output(batch.point, batch.page, page.begin, replicas, page.results(states))
            )
            point = self.task.points[batch.point]
            length = self.task.page_length
            if page.end < point.schedule.records:
                following = page_of(point, batch.page + 1, length)
                states = following.following_states(page, states)
                onward = Batch(batch.point, batch.page + 1, replicas, states)
                outcome.unfinished.append(with_progress(onward, following))
        return outcome


class StateCache:
    """A `remote` one keeps states even on a CPU, so that they need not pass through the client."""

    def __init__(self, remote: bool) -> None:
        self._remote = remote
        self._held: dict[str, tuple[float, LoadedTask | list[Batch]]] = {}

    def _loaded(self, task: Task) -> LoadedTask | None:
        if task.held is None:
            return LoadedTask(task)
        _, held = self._held.get(task.held.token, (0, None))
        if held is None:
            return None
        if isinstance(held, LoadedTask) and len(held.task.batches) == len(task.batches):
            return held
        batches = held.batches() if isinstance(held, LoadedTask) else held
        return LoadedTask(task._replace(batches=batches + task.batches[len(batches) :]))

    def perform(self, task: Task, turn: Turn) -> Outcome:
        if task.release != release():
            raise RunError(
                f"Version mismatch: a worker has gpumis {release()}, and the client {task.release}."
            )
        if (work := self._loaded(task)) is None:
            return Outcome([], [], lost=True)
        with turn(task.held.worker if task.held and work.is_resident else None) as (backend, worker):
            work.advance(backend)
        stays = task.keep and work.is_best_left_on_the_device
        outcome = Outcome([], work.progress()) if stays else work.outcome()
        for token, (when, _) in list(self._held.items()):
            if when < time.monotonic() - _EXPIRY_SECONDS or (task.held and token == task.held.token):
                self._held.pop(token, None)
        if not stays and not (self._remote and task.keep and outcome.unfinished):
            return outcome
        is_the_same = stays and task.held is not None and work.task.held != task.held
        place = task.held if task.held and is_the_same else StateHandle(worker, secrets.token_hex(12))
        self._held[place.token] = (
            time.monotonic(),
            work if stays else [batch for batch, _ in outcome.unfinished],
        )
        bare = [(batch._replace(states=None), progress) for batch, progress in outcome.unfinished]
        return Outcome(outcome.outputs, bare, place)

    def hand_over(self, tokens: list[str]) -> dict[str, list[Batch]]:
        """The states under these tokens, when the run stops."""
        states = {}
        for token in tokens:
            _, held = self._held.pop(token, (0, None))
            if held:
                states[token] = held.batches() if isinstance(held, LoadedTask) else held
        return states


_on_this_worker = StateCache(remote=True)


def unpacked(points: bytes) -> Any:
    try:
        return pickle.loads(points)
    except (Exception, SystemExit) as error:
        raise InputError("it cannot load a function in `observe`: {}.", one_line(error)) from None


def perform_and_hold(task: Task, points: bytes) -> Outcome:
    from distributed import get_worker

    backend, _ = choose_backend(task.backend)
    task = task._replace(points=unpacked(points))
    return _on_this_worker.perform(task, lambda wanted: nullcontext((backend, get_worker().address)))


def hand_over(tokens: list[str]) -> dict[str, list[Batch]]:
    return _on_this_worker.hand_over(tokens)
