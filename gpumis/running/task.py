"""What a worker does: one slice of work on some batches. It touches no store."""

from typing import NamedTuple

import numpy as np

from gpumis.backends.base import Backend, Job
from gpumis.common.errors import RunError
from gpumis.engines import ENGINES, layout, open_page
from gpumis.engines.page import Page
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.running.backend_choice import choose_backend
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Output
from gpumis.version import release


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
    return open_page(point, page * length, min((page + 1) * length, point.schedule.records))


def with_progress(batch: Batch, page: Page) -> tuple[Batch, float]:
    point = page.point
    if isinstance(point.schedule, Until) or batch.states is None or not point.schedule.end_time:
        return batch, 0.0
    return batch, float(np.minimum(page.clock(batch.states) / point.schedule.end_time, 1).sum())


def perform(task: Task, backend: Backend | None = None) -> Outcome:
    if task.release != release():
        raise RunError(f"Version mismatch: a worker has gpumis {release()}, and the client {task.release}.")
    pages = [page_of(task.points[batch.point], batch.page, task.page_length) for batch in task.batches]
    jobs = [
        Job(
            ENGINES[page.point.engine],
            page.plan,
            page.first_states(batch.replicas) if batch.states is None else batch.states,
        )
        for batch, page in zip(task.batches, pages, strict=True)
    ]
    advanced = (backend or choose_backend(task.backend)[0]).advance(jobs, task.seconds)
    outcome = Outcome([], [])
    for batch, page, states in zip(task.batches, pages, advanced, strict=True):
        finished = states[:, layout.STATE_FINISHED] != 0
        if not finished.all():
            outcome.unfinished.append(with_progress(batch._replace(states=states).subset(~finished), page))
        if finished.any():
            replicas, states = batch.replicas[finished], states[finished]
            outcome.outputs.append(Output(batch.point, batch.page, replicas, page.results(states)))
            if page.end < page.point.schedule.records:
                following = page_of(page.point, batch.page + 1, task.page_length)
                onward = Batch(
                    batch.point, batch.page + 1, replicas, following.following_states(page, states)
                )
                outcome.unfinished.append(with_progress(onward, following))
    return outcome
