"""What a worker does: one slice of work on some batches. It touches no store."""

from typing import NamedTuple

import numpy as np

from gpumis.backends.base import Backend, Job
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.resident import Resident
from gpumis.engines import ENGINES, layout, open_page
from gpumis.engines.page import Page
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Output


class Place(NamedTuple):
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
    held: Place | None = None  # where the states of the first batches are
    keep: bool = False  # whether the states may stay on the worker afterwards


class Outcome(NamedTuple):
    outputs: list[Output]
    unfinished: list[tuple[Batch, float]]  # each with the replicas' worth of work that it has behind it
    held: Place | None = None  # then the batches come without their states
    lost: bool = False  # the states were not where the task said, so nothing was done


def page_of(point: Point, page: int, length: int) -> Page:
    return open_page(*point.page(page, length))


def with_progress(batch: Batch, page: Page) -> tuple[Batch, float]:
    schedule = page.point.schedule
    if isinstance(schedule, Until) or batch.states is None or not schedule.end_time:
        return batch, 0.0
    return batch, len(batch.replicas) * float(
        np.minimum(page.clock(batch.states) / schedule.end_time, 1).mean()
    )


class Work:
    """The batches of a task, ready to be advanced. On a GPU their states stay on the device."""

    def __init__(self, task: Task, backend: Backend) -> None:
        self.task, self._backend = task, backend
        self._pages = [
            page_of(task.points[batch.point], batch.page, task.page_length) for batch in task.batches
        ]
        self._jobs = [
            Job(
                ENGINES[page.point.engine],
                page.plan,
                page.first_states(batch.replicas) if batch.states is None else batch.states,
            )
            for batch, page in zip(task.batches, self._pages, strict=True)
        ]
        self._resident: Resident | None = None

    def advance(self) -> None:
        if isinstance(self._backend, CudaBackend):
            with self._backend.in_use():
                self._resident = self._resident or self._backend.load(self._jobs)
                if self._resident is not None:
                    self._resident.advance(self.task.seconds)
                    return
        advanced = self._backend.advance(self._jobs, self.task.seconds)
        self._jobs = [job._replace(states=states) for job, states in zip(self._jobs, advanced, strict=True)]

    @property
    def is_best_left_on_the_device(self) -> bool:
        """Once half the replicas are finished, they make room for others."""
        return self._resident is not None and self._resident.is_mostly_unfinished

    def batches(self, whole: bool = True) -> list[Batch]:
        """With their states, or from a device with only one each, unless `whole`."""
        states = [job.states for job in self._jobs]
        if isinstance(self._backend, CudaBackend) and self._resident is not None:
            with self._backend.in_use():
                states = self._resident.states() if whole else self._resident.one_state_of_each()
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
            replicas, states = (
                batch.replicas[finished],
                batch.states if finished.all() else batch.states[finished],
            )
            outcome.outputs.append(
                Output(batch.point, batch.page, page.begin, replicas, page.results(states))
            )
            point, length = self.task.points[batch.point], self.task.page_length
            if batch.page + 1 < point.pages(length):
                following = page_of(point, batch.page + 1, length)
                onward = (
                    following.following_states(page, states)
                    if following.begin
                    else following.first_states(replicas)
                )
                outcome.unfinished.append(
                    with_progress(Batch(batch.point, batch.page + 1, replicas, onward), following)
                )
        return outcome
