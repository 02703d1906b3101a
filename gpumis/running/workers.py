"""The threads of this process as workers, on its cores or on its GPUs."""

import os
from collections import Counter
from collections.abc import Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import cast

import dask.system

from gpumis.backends.cuda import CudaBackend
from gpumis.engines import engines_of
from gpumis.experiments.point import Point
from gpumis.running import gpus
from gpumis.running.backend_choice import LARGE_GPU, Choice, available, forecast
from gpumis.running.holding import Holding, Rota
from gpumis.running.task import Outcome, Place, Task
from gpumis.store.checkpoint import Batch

_MOST_HOST_THREADS = 4  # beside a GPU. More would only wait for the GIL.


def allowed_cores() -> int:
    """Slurm may allot cores without binding a job to them."""
    allotted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    cores = dask.system.cpu_count()
    return max(min(cores, int(allotted)), 1) if allotted.isdecimal() else cores


def _faster_side(points: Sequence[Point], cores: int) -> Choice:
    """A GPU is not even opened for a run that a large one would lose."""
    engines = engines_of(points)
    why_cores = forecast(points, cores, LARGE_GPU, gpus.has_begun()).why_cores()
    if why_cores is None:
        choice = available("auto", engines, cores)
        cards = [backend.device for backend in choice.backends if isinstance(backend, CudaBackend)]
        if not cards:
            return choice
        times = forecast(points, cores, sum(card.multiprocessors for card in cards), has_begun=True)
        if times.why_cores() is None:
            gain = times.on_cores / times.on_gpus
            return choice._replace(reason=f"it should be about {gain:.2g} times as fast as the CPU")
        why_cores = f"this GPU is too small to be faster ({choice.backends[0].hardware})"
    return available("cpu", engines, cores)._replace(reason=why_cores)


class LocalWorkers:
    grows = False

    def __init__(self, backend: str, threads: int | None, points: Sequence[Point]) -> None:
        cores = threads or allowed_cores()
        if backend == "auto":
            backends, reason = _faster_side(points, cores)
        else:
            backends, reason = available(backend, engines_of(points), cores)
        self.name = backends[0].name
        self.hardware = ", ".join(dict.fromkeys(each.hardware for each in backends))
        self.slots: dict[Hashable, int] = dict(Counter(backends))
        self.pace = min(each.pace() for each in backends)
        self._count = len(backends)
        plural = "s" if self._count > 1 else ""
        if isinstance(backends[0], CudaBackend):
            self.note = f"Running on {self.hardware} ({self._count} GPU{plural})"
            self._rota = Rota(backends, min(cores, _MOST_HOST_THREADS))
            self._pool = ThreadPoolExecutor(2 * self._count, "gpumis")  # one prepares while another runs
        else:
            self.note = f"Running on the CPU ({self._count} thread{plural})"
            self._rota = Rota(backends)
            self._pool = ThreadPoolExecutor(self._count, "gpumis")
        self.note += f": {reason}." if reason else "."

    def count(self) -> int:
        return self._count

    def submit(self, task: Task, place: Place | None) -> Future[Outcome]:
        holding = Holding(self._rota) if place is None else cast(Holding, place)
        return self._pool.submit(holding.perform, task)

    def fetch(self, places: list[Place]) -> list[list[Batch] | None]:
        return [cast(Holding, place).hand_over() for place in places]

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
