"""The numba backend."""

import platform
import time
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from gpumis.backends.base import Job

BUDGET = 2**25  # hops or attempts between two looks at the clock


@cache
def processor_name() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """A vector load that straddles two cache lines costs as much as two."""
    words = int(np.prod(shape))
    room = np.zeros(words + 8, dtype=np.int64)
    return room[-room.ctypes.data // 8 % 8 :][:words].reshape(shape)


class CpuBackend:
    """One core. Its kernels release the GIL, so threads may share it."""

    name = "cpu"

    def __init__(self, budget: int | None = None) -> None:
        self.budget = budget or BUDGET
        self.hardware = processor_name()

    def prepare(self, engine: str) -> None:
        from gpumis.backends.cpu.compiling import compiled

        compiled(import_module(f"{__name__}.{engine}").advance)

    def advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        from gpumis.backends.cpu.compiling import compiled

        deadline, advanced = time.monotonic() + seconds, []
        for job in jobs:
            module = import_module(f"{__name__}.{job.engine}")
            kernel, scratch = compiled(module.advance), _aligned((module.scratch_words(job.plan),))
            states = _aligned(job.states.shape)
            states[:] = job.states
            finished = kernel(job.plan, states, scratch, self.budget)
            while finished < len(states) and time.monotonic() < deadline:
                finished += kernel(job.plan, states[finished:], scratch, self.budget)
            advanced.append(states)
        return advanced
