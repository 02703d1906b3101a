"""Where tasks run: what the runner needs of any workers, and the threads of this process."""

import math
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from gpumis.backends.base import Backend
from gpumis.common.errors import RunError
from gpumis.experiments.point import Point
from gpumis.running.backend_choice import choose_backend, gains_from_a_gpu, other_gpus
from gpumis.running.task import Outcome, StateCache, StateHandle, Task
from gpumis.store.checkpoint import Batch

SLICE_SECONDS = {"cpu": 0.25, "cuda": 1.0}


class Workers(Protocol):
    backend: str  # what a task asks for
    name: str  # what the workers use
    hardware: str
    note: str
    seconds: float  # in a slice
    slots: dict[str, int]  # the tasks that each worker can run at once
    free_bytes: int  # the least that any of their GPUs had at first
    grows: bool  # whether queued tasks may bring more workers

    def count(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Task) -> Future[Outcome]: ...

    def fetch(self, places: list[StateHandle]) -> dict[str, list[Batch]]:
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
    if allocated.isdecimal():
        cores = min(cores, int(allocated))
    allowed = min(cores, _quota(control_groups))
    return max(int(allowed), 1)


class LocalWorkers:
    """A thread for each core. Each GPU has two, so that one prepares a batch while the other's runs."""

    grows = False

    def __init__(self, backend: str, threads: int | None, points: Sequence[Point]) -> None:
        cores = threads or allowed_cores()
        why_not_cuda = None
        if backend == "auto" and not gains_from_a_gpu(points, cores):
            backend = "cpu"
            why_not_cuda = "the ensemble is too small to gain from a GPU"
        first, lack = choose_backend(backend)
        why_not_cuda = why_not_cuda or lack
        self.backend = self.name = first.name
        backends = [first, *other_gpus()] if self.name == "cuda" else [first] * cores
        self.hardware = ", ".join(dict.fromkeys(each.hardware for each in backends))
        self._count = len(backends)
        self.free_bytes = min(each.free_bytes() for each in backends)
        self.seconds = SLICE_SECONDS[self.name]
        self._backends = {str(number): each for number, each in enumerate(backends)}
        self.slots = dict.fromkeys(self._backends, 1)
        self._free = list(self._backends)
        self._freed = threading.Condition()
        self._cache = StateCache(remote=False)
        where, unit = (self.hardware, "GPU") if self.name == "cuda" else ("the CPU", "thread")
        self.note = f"Running on {where} ({self._count} {unit}{'s' if self._count > 1 else ''})"
        self.note += f": {why_not_cuda}." if why_not_cuda else "."
        self._pool = ThreadPoolExecutor(2 * self._count if self.name == "cuda" else cores, "gpumis")

    def count(self) -> int:
        return self._count

    @contextmanager
    def _turn(self, wanted: str | None) -> Iterator[tuple[Backend, str]]:
        """A task gets its GPU only once it is prepared, so that none idles beside another's queue."""
        with self._freed:
            self._freed.wait_for(lambda: wanted in self._free if wanted else self._free)
            name = wanted or self._free[0]
            self._free.remove(name)
        try:
            yield self._backends[name], name
        finally:
            with self._freed:
                self._free.append(name)
                self._freed.notify_all()

    def submit(self, task: Task) -> Future[Outcome]:
        return self._pool.submit(self._cache.perform, task, self._turn)

    def fetch(self, places: list[StateHandle]) -> dict[str, list[Batch]]:
        try:
            return self._cache.hand_over([place.token for place in places])
        except RunError:  # the device has failed, and the caller has older copies
            return {}

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
