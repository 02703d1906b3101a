"""The numba backend."""

import platform
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from gpumis.backends.base import FINISHED, Backend, Held, Job, Kernels, Pace, Work, part_of
from gpumis.backends.cpu.kernel import aligned

BUDGET = 2**25  # hops or attempts between two looks at the clock
SLICE_SECONDS = 0.25


@cache
def processor_name() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


class CpuSession:
    """Each slice works on a copy, so states that were given or handed out never change."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._jobs: list[Job] = []

    def add(self, jobs: Sequence[Job]) -> None:
        self._jobs += jobs

    def advance(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        by_engine: dict[Kernels, list[Work]] = {}
        for index, job in enumerate(self._jobs):
            states = aligned(job.states.shape)
            states[:] = job.states
            self._jobs[index] = job._replace(states=states)
            by_engine.setdefault(job.engine, []).append(Work(job.plan, states))
        for engine, works in by_engine.items():
            while works := [work for work in works if not work.states[:, FINISHED].all()]:
                engine.on_cpu(works, self._budget)
                if time.monotonic() >= deadline:
                    break

    def take_finished(self) -> list[Job]:
        finished = []
        unfinished = []
        for job in self._jobs:
            is_finished = job.states[:, FINISHED] != 0
            finished += part_of(job, is_finished)
            unfinished += part_of(job, ~is_finished)
        self._jobs = unfinished
        return finished

    def held(self) -> list[Held]:
        return list(map(Held.of, self._jobs))

    def one_state(self, name: int, words: int) -> np.ndarray:
        states = next(job.states for job in self._jobs if job.name == name)
        return states[states[:, FINISHED].argmin(), :words]

    def snapshot(self) -> list[Job]:
        return list(self._jobs)

    def close(self) -> None:
        self._jobs = []


class CpuBackend(Backend):
    """One core. Its kernels release the GIL, so threads may share it."""

    name = "cpu"

    def __init__(self, budget: int | None = None) -> None:
        self._budget = budget
        self.hardware = processor_name()

    def pace(self) -> Pace:
        return Pace(SLICE_SECONDS, room=0, keeps_states=False)

    def open(self) -> CpuSession:
        return CpuSession(self._budget or BUDGET)
