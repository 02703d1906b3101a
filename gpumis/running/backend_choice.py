"""Which backend a process uses. A GPU must pass the self-check first."""

import threading
from functools import cache
from importlib.util import find_spec

from gpumis.backends.base import Backend
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.device import CupyDevice
from gpumis.backends.cuda.source import source
from gpumis.engines import ENGINES
from gpumis.errors import InputError
from gpumis.running.self_check import disagreement

_lock = threading.Lock()


def _one_line(error: Exception) -> str:
    return next(
        (line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), repr(error)
    )[:160].rstrip(".")


@cache
def trusted_gpu() -> CudaBackend | str:
    """The GPU, or why there is none to use."""
    # A broken driver or toolkit can raise nearly anything, and none of it should stop a CPU run.
    try:
        device = CupyDevice(source(ENGINES.values()))
    except Exception as error:
        if isinstance(error, ImportError) and find_spec("cupy") is None:
            return "cupy is not installed (a GPU needs the extra [cuda12] or [cuda13])"
        return f"CUDA finds no usable GPU ({_one_line(error)})"
    try:
        # The second works in global memory, in short slices.
        for backend in (
            CudaBackend(device),
            CudaBackend(device, block_size=32, shared_bytes=0, budget=20_000),
        ):
            if (run := disagreement(backend)) is not None:
                return f"the GPU {device.name} failed the self-check ({run})"
    except Exception as error:
        return f"the GPU {device.name} could not run the self-check ({_one_line(error)})"
    return CudaBackend(device)


def choose_backend(requested: str) -> tuple[Backend, str | None]:
    """The backend, and why `auto` did not take a GPU."""
    if requested == "cpu":
        return CpuBackend(), None
    with _lock:
        gpu = trusted_gpu()
    if not isinstance(gpu, str):
        return gpu, None
    if requested == "cuda":
        raise InputError(f"`backend` cuda cannot run: {gpu}. Use `backend` cpu, or see gpumis doctor.")
    return CpuBackend(), gpu
