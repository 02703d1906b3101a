"""The numba backend."""

import platform
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from gpumis.backends.base import FINISHED, Job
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
        advanced = []
        for job in jobs:
            states = aligned(job.states.shape)
            states[:] = job.states
            job.engine.on_cpu(job.plan, states, self.budget)
            while not states[:, FINISHED].all() and time.monotonic() < deadline:
                job.engine.on_cpu(job.plan, states, self.budget)
            advanced.append(states)
        return advanced
