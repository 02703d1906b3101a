"""Which backend a process uses. A GPU must pass the self-check first."""

import logging
import threading
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec

from gpumis.backends.base import Backend
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.device import CupyDevice, other_devices
from gpumis.backends.cuda.geometry import MAX_BLOCK_SIZE
from gpumis.backends.cuda.source import source
from gpumis.common.errors import InputError
from gpumis.common.messages import one_line
from gpumis.engines import ENGINES, replica_cost
from gpumis.experiments.point import Point
from gpumis.running.self_check import disagreement

_log = logging.getLogger("gpumis")
_lock = threading.Lock()
_SITES_LIKE_A_CORE = 800  # a block with this many is about as fast as a core
_SELF_CHECK_SECONDS = 1.0  # roughly what it takes to begin on a GPU


def _checked_gpu(index: int | None) -> CudaBackend | str:
    # A broken driver or toolkit can raise nearly anything, and none of it should stop a CPU run.
    try:
        device = CupyDevice(source(ENGINES.values()), index)
    except Exception as error:
        if isinstance(error, ImportError) and find_spec("cupy") is None:
            return "cupy is not installed (a GPU needs the extra [cuda12] or [cuda13])"
        return f"CUDA finds no usable GPU ({one_line(error)})"
    try:
        # The second works in global memory, in short slices. The third opts in to more shared memory.
        for backend, large in (
            (CudaBackend(device), False),
            (CudaBackend(device, block_size=32, shared_bytes=0, budget=20_000), False),
            (CudaBackend(device, block_size=MAX_BLOCK_SIZE), True),
        ):
            if (run := disagreement(backend, large)) is not None:
                return f"the GPU {device.name} failed the self-check ({run})"
    except Exception as error:
        return f"the GPU {device.name} could not run the self-check ({one_line(error)})"
    return CudaBackend(device)


@cache
def trusted_gpu() -> CudaBackend | str:
    """The current GPU, or why there is none to use."""
    return _checked_gpu(None)


@cache
def _further_gpus() -> list[CudaBackend]:
    found = [_checked_gpu(index) for index in other_devices()]
    for reason in (each for each in found if isinstance(each, str)):
        _log.warning(f"One GPU is left out: {reason}.")
    return [each for each in found if not isinstance(each, str)]


def other_gpus() -> list[CudaBackend]:
    """The machine's other GPUs that can be trusted."""
    with _lock:
        return [gpu for gpu in _further_gpus() if gpu.fault is None]


def gains_from_a_gpu(points: Sequence[Point], cores: int) -> bool:
    """By a model, since a replica runs on one block: a short chain there is much slower than on a core."""
    blocks_in_cores = sum(point.replicas * min(point.chain.L / _SITES_LIKE_A_CORE, 1) for point in points)
    busy_cores = min(cores, sum(point.replicas for point in points))
    seconds = sum(point.replicas * replica_cost(point) for point in points) / 1e9 / busy_cores
    return blocks_in_cores > busy_cores and seconds > _SELF_CHECK_SECONDS


def choose_backend(requested: str) -> tuple[Backend, str | None]:
    """The backend, and why `auto` did not take a GPU."""
    if requested == "cpu":
        return CpuBackend(), None
    with _lock:
        gpu = trusted_gpu()
    if not isinstance(gpu, str):
        if gpu.fault is None:
            return gpu, None
        gpu = f"the GPU {gpu.hardware} has failed in this process ({gpu.fault})"
    if requested == "cuda":
        raise InputError("`backend` cuda cannot run: {}. Use `backend` cpu, or see gpumis doctor.", gpu)
    return CpuBackend(), gpu
