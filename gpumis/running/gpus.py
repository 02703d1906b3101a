"""The GPUs that this process can use. Each must first give the known answers of the engines of a run."""

import logging
import os
import threading
from collections.abc import Collection
from functools import cache
from importlib.util import find_spec

from gpumis.backends.base import Kernels
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.device import CupyDevice, visible_devices
from gpumis.common.errors import RunError, one_line

_FORKED = "CUDA cannot work in a process that was forked after it began. Use the start method spawn"
_log = logging.getLogger("gpumis")
_lock = threading.Lock()
_began_in: set[int] = set()  # the process in which CUDA began, whose forked children inherit this


class NoGpuError(Exception):
    """Its text says why none can be used."""


def has_begun() -> bool:
    """Whether this process has paid for starting CUDA."""
    return os.getpid() in _began_in


# A broken driver or toolkit can raise nearly anything, and none of it should stop a CPU run.
@cache
def _visible() -> list[int] | str:
    try:
        indices = visible_devices()
    except Exception as error:
        if isinstance(error, ImportError) and find_spec("cupy") is None:
            return "cupy is not installed (a GPU needs the extra [cuda12] or [cuda13])"
        if "cudaErrorInitializationError" in str(error):  # another library began it
            return f"CUDA finds no usable GPU ({one_line(error)}). {_FORKED}"
        return f"CUDA finds no usable GPU ({one_line(error)})"
    _began_in.add(os.getpid())
    return indices


@cache
def _opened(index: int) -> CudaBackend | str:
    try:
        return CudaBackend(CupyDevice(index))
    except Exception as error:
        return f"CUDA finds no usable GPU at number {index} ({one_line(error)})"


def _checked(index: int, engines: Collection[Kernels], afresh: bool) -> CudaBackend | str:
    gpu = _opened(index)
    if isinstance(gpu, str):
        return gpu
    if gpu.fault is not None:
        return f"the GPU {gpu.hardware} has failed in this process ({gpu.fault})"
    try:
        for engine in engines:
            if (trial := gpu.failed_trial(engine, afresh)) is not None:
                return f"the GPU {gpu.hardware} failed the self-check ({trial})"
    except (RunError, MemoryError) as error:
        return f"the GPU {gpu.hardware} could not run the self-check ({gpu.fault or one_line(error)})"
    return gpu


@cache
def _warn_once(text: str) -> None:
    _log.warning(text)


def trusted_gpus(
    engines: Collection[Kernels], most: int | None = None, afresh: bool = False
) -> list[CudaBackend]:
    """At least one, from the current one on. With `afresh`, no earlier self-check counts."""
    if _began_in and not has_begun():
        raise NoGpuError(_FORKED)
    gpus: list[CudaBackend] = []
    reasons = []
    with _lock:
        if isinstance(indices := _visible(), str):
            raise NoGpuError(indices)
        for index in indices:
            if isinstance(gpu := _checked(index, engines, afresh), str):
                reasons.append(gpu)
            else:
                gpus.append(gpu)
            if len(gpus) == most:
                break
    if not gpus:
        raise NoGpuError(reasons[0])
    for reason in reasons:
        _warn_once(f"One GPU is left out: {reason}.")
    return gpus
