"""The speed of each kernel inside its launches, beside the textbook kernel, the cores and the C loop."""

import json
import math
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.gpu.budget import Budget
from benchmarks.gpu.cases import Kernel, Shape
from benchmarks.gpu.yardsticks import Textbook
from benchmarks.timing import LOOPS, baseline, program
from gpumis.backends.base import Job, Session
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend
from gpumis.engines import ENGINES, layout, open_page
from gpumis.engines.page import Page
from gpumis.engines.trials import rehearsal
from gpumis.running.workers import allowed_cores

_DRAWN = 16  # starts, which the replicas repeat. They also fill a core's lanes.
_CORE_BUDGET = 2**24  # hops or attempts between two looks at the clock
_TUNING_LAUNCHES = 12  # enough to lengthen the launches and to try the block sizes
_C_SITE_TIME = 3e7  # for each second of the window


@dataclass
class Speeds:
    """In hops or attempts of gpumis a second. The others are converted by the time that they simulate."""

    kernel: Kernel
    shape: Shape
    gpu: float | None = None
    threads: int | None = None  # in a block
    textbook: float | None = None
    cores: float | None = None
    c_loop: float | None = None
    error: str | None = None  # on the GPU


class _Case:
    def __init__(self, kernel: Kernel, shape: Shape) -> None:
        self.kernel = kernel
        self.shape = shape
        self.point = kernel.point(shape)
        self.page: Page = open_page(self.point, 0, self.point.schedule.records)
        self._starts = self.page.first_states(np.arange(min(shape.replicas, _DRAWN)))

    def job(self, replicas: int) -> Job:
        states = self._starts[np.arange(replicas) % len(self._starts)]
        states[:, layout.STATE_REPLICA] = np.arange(replicas)
        engine = ENGINES[self.point.engine]
        return Job(engine, self.page.plan, states, rehearsal=partial(rehearsal, self.point, engine.page))

    def work(self, session: Session) -> float:
        """A row has a hop across each bond."""
        steps = sum(float(job.states[:, layout.STATE_STEP].sum()) for job in session.snapshot())
        return steps * self.shape.L if self.kernel.counts_hops else steps

    def converted(self, site_time: float, hops: float) -> float:
        if self.kernel.counts_hops:
            return hops
        state = self._starts[:1].copy()
        state[:, layout.STATE_STEP] = attempts = 10**6
        return site_time * attempts / (self.shape.L * float(self.page.clock(state)[0]) * self.point.copies)


def _on_the_gpu(case: _Case, gpu: CudaBackend, window: float, budget: Budget) -> float | None:
    with closing(gpu.open()) as session:
        session.add([case.job(case.shape.replicas)])
        for _ in range(_TUNING_LAUNCHES):
            if not budget.left:
                return None
            session.advance(0)
        work, seconds = case.work(session), gpu.device.in_launches
        session.advance(window)
        return (case.work(session) - work) / (gpu.device.in_launches - seconds)


def _on_the_cores(case: _Case, window: float) -> float:
    """Each takes its share of the replicas, or as many as fill its lanes."""
    cores = min(allowed_cores(), case.shape.replicas)
    job = case.job(min(math.ceil(case.shape.replicas / cores), _DRAWN))
    together = threading.Barrier(cores)

    def speed(_: int) -> float:
        session = CpuBackend(_CORE_BUDGET).open()
        session.add([job])
        together.wait()
        session.advance(window / 2)
        work, started = case.work(session), time.perf_counter()
        session.advance(window)
        return (case.work(session) - work) / (time.perf_counter() - started)

    CpuBackend(1).advance([job], 0)  # which loads the kernel
    with ThreadPoolExecutor(cores) as pool:
        return sum(pool.map(speed, range(cores)))


def _printed(name: str, *numbers: float, rates: str = "") -> dict[str, float]:
    arguments = [str(each) for each in (program(name), *numbers)]
    return json.loads(subprocess.check_output(arguments, input=rates, text=True))


def _in_c(case: _Case, window: float) -> float:
    L, options = case.shape.L, case.kernel.options
    t = _C_SITE_TIME * window / L
    if "footprint" in options:
        loop = _printed("long_particles", 4 * t, options["alpha"], options["footprint"], rates="1 " * (L - 1))
        return loop["hops_per_second"]
    if case.kernel.chain is None:
        loops = [_printed("zero_range", L, t, options["ring"], options["zero_range"])]
    else:
        loops = [baseline(loop, L, t, case.kernel.chain) for loop in LOOPS]
    best = max(loops, key=lambda loop: loop["site_time_per_second"])
    return case.converted(best["site_time_per_second"], best["site_time_per_second"] * best["current"])


def _by_the_textbook(case: _Case, gpu: CudaBackend, window: float) -> float | None:
    if case.kernel.chain is None:
        return None
    lattices = case.point.first_lattices(np.arange(_DRAWN))[np.arange(case.shape.replicas) % _DRAWN]
    return case.converted(*Textbook(gpu.device, case.kernel.chain, lattices).speeds(window))


def fill_in_the_gpu(speeds: Speeds, gpu: CudaBackend, window: float, budget: Budget) -> None:
    """Its device is a `Stopwatch`."""
    case = _Case(speeds.kernel, speeds.shape)
    speeds.gpu = _on_the_gpu(case, gpu, window, budget)
    if speeds.gpu is not None:
        speeds.threads = gpu.device.threads
        speeds.textbook = _by_the_textbook(case, gpu, window)


def fill_in_the_cpu(speeds: Speeds, has_c: bool, window: float) -> None:
    case = _Case(speeds.kernel, speeds.shape)
    speeds.cores = _on_the_cores(case, window)
    if has_c:
        speeds.c_loop = _in_c(case, window)
