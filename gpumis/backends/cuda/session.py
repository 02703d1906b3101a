"""The replicas that one GPU works on: those that are on it, and those that wait for room."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress

import numpy as np

from gpumis.backends.base import FINISHED, Held, Job, part_of
from gpumis.backends.cuda.resident import Resident
from gpumis.common.errors import RunError


class CudaSession:
    """`in_use` is entered around all that touches the device."""

    def __init__(self, resident: Resident, in_use: Callable[[], AbstractContextManager[None]]) -> None:
        self._resident = resident
        self._in_use = in_use
        self._finished: list[Job] = []  # which have made room for others
        self._waiting: list[Job] = []
        self._most_replicas = math.inf  # on the device, once its memory has run out

    def add(self, jobs: Sequence[Job]) -> None:
        self._waiting += jobs

    def _take_down(self, indices: Sequence[int]) -> list[Job]:
        jobs = [self._resident.copy(index) for index in indices]
        if jobs:
            self._resident.remove(set(indices))
        return jobs

    def _take_all_down(self) -> list[Job]:
        return self._take_down(range(len(self._resident.held())))

    def _make_do_with_half(self, replicas: int) -> None:
        if replicas <= 1:
            text = "The GPU has too little free memory for one replica. Free some, or use the backend cpu."
            raise RunError(text)
        self._most_replicas = replicas // 2

    def _admit(self) -> None:
        """Send as many of the waiting replicas as the device has room for."""
        if not self._resident.unfinished:
            self._finished += self._take_all_down()
        while (replicas := self._resident.replicas) < self._most_replicas:
            admitted = []
            left = []
            for job in self._waiting:
                fits = np.arange(len(job.states)) < self._most_replicas - replicas
                admitted += part_of(job, fits)
                left += part_of(job, ~fits)
                replicas += int(fits.sum())
            with suppress(MemoryError):
                self._resident.add(admitted)
                self._waiting = left
                return
            self._make_do_with_half(replicas)

    def _launch(self) -> None:
        with suppress(MemoryError):
            self._resident.launch()
            return
        self._make_do_with_half(self._resident.replicas)
        self._waiting = self._take_all_down() + self._waiting

    def advance(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        with self._in_use():
            while self._waiting or self._resident.unfinished:
                if self._waiting:
                    self._admit()
                if self._resident.unfinished:
                    self._launch()
                if time.monotonic() >= deadline:
                    break

    def take_finished(self) -> list[Job]:
        """A job comes down once half of it is finished, and the rest goes up again with no gaps."""
        held = self._resident.held()
        with self._in_use():
            jobs = self._take_down([at for at, job in enumerate(held) if 2 * job.finished >= job.replicas])
        finished = []
        unfinished = []
        for job in self._finished + jobs:
            is_finished = job.states[:, FINISHED] != 0
            finished += part_of(job, is_finished)
            unfinished += part_of(job, ~is_finished)
        self._finished = []
        self._waiting = unfinished + self._waiting
        return finished

    def held(self) -> list[Held]:
        return [*map(Held.of, self._finished + self._waiting), *self._resident.held()]

    def one_state(self, name: int, words: int) -> np.ndarray:
        with self._in_use():
            if (state := self._resident.one_state(name, words)) is not None:
                return state
        states = next(job.states for job in self._waiting if job.name == name)
        return states[states[:, FINISHED].argmin(), :words]

    def snapshot(self) -> list[Job]:
        with self._in_use():
            on_the_device = [self._resident.copy(index) for index in range(len(self._resident.held()))]
        return self._finished + on_the_device + self._waiting

    def close(self) -> None:
        with suppress(RunError), self._in_use():  # a device that has failed keeps its memory
            self._resident.remove(range(len(self._resident.held())))
