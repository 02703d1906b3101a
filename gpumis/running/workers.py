"""Where tasks run: what the runner needs of any workers, and the threads of this process."""

import math
import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from gpumis.running.backend_choice import choose_backend
from gpumis.running.task import Outcome, Task, perform

SLICE_SECONDS = {"cpu": 0.25, "cuda": 1.0}


class Workers(Protocol):
    backend: str  # what a task asks for
    name: str  # what the workers use
    hardware: str
    note: str
    seconds: float  # in a slice

    def count(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Task) -> Future[Outcome]: ...

    def close(self) -> None: ...


def _quota(root: Path) -> float:
    """The cores that a container may use, under control groups 2 or 1."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            allowed, period = map(int, " ".join((root / name).read_text() for name in names).split())
        except (OSError, ValueError):
            continue
        if allowed > 0:
            return math.ceil(allowed / period)
    return math.inf


def allowed_cores(control_groups: Path = Path("/sys/fs/cgroup")) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allocated = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(int(min(cores, _quota(control_groups), int(allocated) if allocated.isdecimal() else cores)), 1)


class LocalWorkers:
    def __init__(self, backend: str, threads: int | None) -> None:
        self._backend, why_not_cuda = choose_backend(backend)
        self.backend = self.name = self._backend.name
        self.hardware = self._backend.hardware
        self._threads = 1 if self.name == "cuda" else threads or allowed_cores()
        self.seconds = SLICE_SECONDS[self.name]
        where = (
            self.hardware
            if self.name == "cuda"
            else f"the CPU ({self._threads} thread{'s' * (self._threads > 1)})"
        )
        self.note = f"Running on {where}" + (f": {why_not_cuda}." if why_not_cuda else ".")
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="gpumis")

    def count(self) -> int:
        return self._threads

    def submit(self, task: Task) -> Future[Outcome]:
        return self._pool.submit(perform, task)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
