"""The numba backend."""

import platform
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from gpumis.backends.base import FINISHED, Job, Kernels, Work
from gpumis.backends.cpu.kernel import aligned

BUDGET = 2**25  # hops or attempts between two looks at the clock


@cache
def processor_name() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


class CpuBackend:
    """One core. Its kernels release the GIL, so threads may share it."""

    name = "cpu"

    def __init__(self, budget: int | None = None) -> None:
        self.budget = budget or BUDGET
        self.hardware = processor_name()

    def advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        deadline = time.monotonic() + seconds
        advanced = [aligned(job.states.shape) for job in jobs]
        by_engine: dict[Kernels, list[Work]] = {}
        for job, states in zip(jobs, advanced, strict=True):
            states[:] = job.states
            by_engine.setdefault(job.engine, []).append(Work(job.plan, states))
        for engine, works in by_engine.items():
            while works := [work for work in works if not work.states[:, FINISHED].all()]:
                engine.on_cpu(works, self.budget)
                if time.monotonic() >= deadline:
                    break
        return advanced

    def free_bytes(self) -> int:
        return 0
