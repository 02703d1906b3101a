"""Which backend a process uses. A GPU must first give the CPU's exact bits in some short runs."""

import logging
import math
import threading
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec

import numpy as np

from gpumis.backends.base import Backend, Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.device import DEFAULT_SHARED_BYTES, CupyDevice, other_devices
from gpumis.backends.cuda.geometry import MAX_BLOCK_SIZE
from gpumis.backends.cuda.source import source
from gpumis.common.errors import InputError, one_line
from gpumis.engines import ENGINES, open_page, replica_cost, why_not
from gpumis.engines.base import Engine
from gpumis.engines.known_answer import LONG_PARTICLES, trial_chain, trial_points
from gpumis.engines.layout import PLAN_CUTOFF
from gpumis.experiments.observables import (
    Crossings,
    Measurement,
)
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import At
from gpumis.model.chain import Chain
from gpumis.model.rates import Misanthrope

_log = logging.getLogger("gpumis")
_lock = threading.Lock()
_SITES_LIKE_A_CORE = 800  # a block with this many is about as fast as a core
_SELF_CHECK_SECONDS = 1.0  # roughly what it takes to begin on a GPU


def _served(engine: Engine, chain: Chain, replicas: int, time: float) -> list[Point]:
    points = trial_points(engine.name, chain, replicas, time, engine.copies)
    crossings = Measurement(At(time, 3), (Crossings((1, chain.middle_bond)),))
    points.append(points[0].measured(crossings, engine.name))
    return [point for point in points if why_not(engine, point) is None]


def _points() -> list[Point]:
    """Every observer, on each engine that has it."""
    chains = [trial_chain(300), trial_chain(40, slow_bond=0.3), trial_chain(200, p11=0.3), LONG_PARTICLES]
    chains.append(Chain.of(Misanthrope(p11=0.4, q=0.3), 1030, ring=1.1))
    chains.append(Chain.of(Misanthrope(zero_range=4, q=0.3), 70, ring=20))
    points = []
    for engine in ENGINES.values():
        for chain in chains:
            points += _served(engine, chain, 2, 3.0)
    return points


def _large_point(engine: Engine) -> Point:
    """A lattice just too large for the shared memory that needs no opting in."""
    L = 300
    while True:
        point = _served(engine, trial_chain(L), 1, 1.5)[-1]
        if 8 * engine.on_cuda.lattice_words(open_page(point, 0, 1).plan) > DEFAULT_SHARED_BYTES:
            return point
        L += L // 16


def disagreement(backend: Backend, large: bool = False) -> str | None:
    """The first run on which `backend` differs from the CPU."""
    points = [_large_point(engine) for engine in ENGINES.values()] if large else _points()
    pages = [open_page(point, 0, point.schedule.records) for point in points]
    jobs = []
    for point, page in zip(points, pages, strict=True):
        page.plan[PLAN_CUTOFF] = 0  # beyond which a CPU would leave other words in a state
        jobs.append(Job(ENGINES[point.engine], page.plan, page.first_states(np.arange(point.replicas))))
    expected = CpuBackend().advance(jobs, math.inf)
    computed = backend.advance(jobs, math.inf)
    for point, one, other in zip(points, expected, computed, strict=True):
        if not np.array_equal(one, other):
            return f"{', '.join(point.variables)} on the {point.engine} engine"
    return None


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
    checked = [_checked_gpu(index) for index in other_devices()]
    for reason in (each for each in checked if isinstance(each, str)):
        _log.warning(f"One GPU is left out: {reason}.")
    return [each for each in checked if not isinstance(each, str)]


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
