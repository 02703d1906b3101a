"""Where tasks run: what the runner needs of any workers, and the threads of this process."""

import math
import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from typing import Protocol

from gpumis.backends.base import Backend
from gpumis.running.backend_choice import choose_backend, other_gpus
from gpumis.running.task import Outcome, Place, Task, perform
from gpumis.store.checkpoint import Batch

SLICE_SECONDS = {"cpu": 0.25, "cuda": 1.0}


class Workers(Protocol):
    backend: str  # what a task asks for
    name: str  # what the workers use
    hardware: str
    note: str
    seconds: float  # in a slice
    grows: bool  # whether queued tasks may bring more workers

    def count(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Task) -> Future[Outcome]: ...

    def should_share(self, place: Place, others: list[Place | None], divisible: bool) -> bool:
        """Whether held states should come back, for an idle worker. `others` are where the rest must run."""

    def fetch(self, places: list[Place]) -> dict[str, list[Batch]]:
        """The held states that can still be had, by token."""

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
    """A thread for each core, or for each GPU. The states are in this process, so none is ever held."""

    grows = False

    def __init__(self, backend: str, threads: int | None) -> None:
        first, why_not_cuda = choose_backend(backend)
        self.backend = self.name = first.name
        backends = [first, *other_gpus()] if self.name == "cuda" else [first] * (threads or allowed_cores())
        self.hardware = ", ".join(dict.fromkeys(each.hardware for each in backends))
        self._threads, self.seconds = len(backends), SLICE_SECONDS[self.name]
        self._free: SimpleQueue[Backend] = SimpleQueue()
        for each in backends:
            self._free.put(each)
        where, unit = (self.hardware, "GPU") if self.name == "cuda" else ("the CPU", "thread")
        self.note = f"Running on {where} ({self._threads} {unit}{'s' * (self._threads > 1)})"
        self.note += f": {why_not_cuda}." if why_not_cuda else "."
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="gpumis")

    def count(self) -> int:
        return self._threads

    def _perform(self, task: Task) -> Outcome:
        backend = self._free.get()
        try:
            return perform(task, backend)
        finally:
            self._free.put(backend)

    def submit(self, task: Task) -> Future[Outcome]:
        return self._pool.submit(self._perform, task)

    def should_share(self, place: Place, others: list[Place | None], divisible: bool) -> bool:
        return False

    def fetch(self, places: list[Place]) -> dict[str, list[Batch]]:
        return {}

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
