"""Whether a run takes the cores or the GPUs. `auto` takes the side that should end sooner."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from gpumis.backends.base import Backend, Kernels
from gpumis.backends.cpu import CpuBackend
from gpumis.common.errors import InputError
from gpumis.engines import replica_cost
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.running.gpus import NoGpuError, trusted_gpus

# These fit the runs on an H200 and on 14 cores in docs/performance.md, in units of `replica_cost`.
LARGE_GPU = 132  # multiprocessors, which are assumed until a card has been opened
_ON_A_BUSY_CORE = 1.5
_ON_A_MULTIPROCESSOR = 1.3  # that has all the blocks which it can hold
_ON_A_LONE_BLOCK = 2.2  # at the least. A short chain takes as long as one of `_SITES_OF_A_LONE_BLOCK`.
_SITES_OF_A_LONE_BLOCK = 1000
_COLD_START_SECONDS = 1.0
_WARM_START_SECONDS = 0.05
_CORE = CpuBackend()


class Forecast(NamedTuple):
    """Rough seconds of computing."""

    on_cores: float
    on_gpus: float
    slowest_on_a_gpu: float  # of one replica, which runs on one block

    def why_cores(self) -> str | None:
        if self.on_gpus < self.on_cores:
            return None
        if self.slowest_on_a_gpu > self.on_cores:
            return "a GPU would be slower, since it needs many replicas and runs each more slowly than a core"
        return "the run is too short to gain from a GPU"


def forecast(points: Sequence[Point], cores: int, multiprocessors: int, has_begun: bool) -> Forecast:
    """A run lasts as long as all its work takes, or else as long as its slowest replica."""
    work = slowest = slowest_on_a_gpu = 0.0
    for point in points:
        longest = replica_cost(point) / 1e9
        work += longest * point.replicas
        if isinstance(point.schedule, Until):  # whose times have an exponential tail
            longest *= 1 + math.log(point.replicas) / 3
        on_its_block = _ON_A_LONE_BLOCK * max(_SITES_OF_A_LONE_BLOCK / (point.chain.L + 50), 1)
        slowest = max(slowest, longest)
        slowest_on_a_gpu = max(slowest_on_a_gpu, longest * on_its_block)
    start = _WARM_START_SECONDS if has_begun else _COLD_START_SECONDS
    on_gpus = start + max(_ON_A_MULTIPROCESSOR * work / multiprocessors, slowest_on_a_gpu)
    return Forecast(_ON_A_BUSY_CORE * max(work / cores, slowest), on_gpus, slowest_on_a_gpu)


class Choice(NamedTuple):
    backends: Sequence[Backend]  # one for each task that can run at once
    reason: str | None = None  # for which `auto` chose them


def available(
    requested: str, engines: Collection[Kernels], cores: int, most_gpus: int | None = None
) -> Choice:
    """The GPUs if they are wanted and can be had, and otherwise the cores."""
    on_cores = [_CORE] * cores
    if requested == "cpu":
        return Choice(on_cores)
    try:
        return Choice(trusted_gpus(engines, most_gpus))
    except NoGpuError as reason:
        if requested == "cuda":
            text = "`backend` cuda cannot run: {}. Use `backend` cpu, or see gpumis doctor."
            raise InputError(text, str(reason)) from None
        return Choice(on_cores, str(reason))
