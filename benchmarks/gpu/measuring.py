"""The order of the measurements. What comes first has the first claim on the time."""

import shutil
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

import gpumis
from benchmarks.gpu import launches, runs, yardsticks
from benchmarks.gpu.budget import Budget
from benchmarks.gpu.cases import Run, Scope
from benchmarks.gpu.launches import Speeds
from benchmarks.gpu.runs import Timing
from benchmarks.gpu.stopwatch import Stopwatch
from benchmarks.profiles import random_genes
from benchmarks.timing import scratch, trusted_gpu
from gpumis.backends.cuda import CudaBackend
from gpumis.common.errors import RunError, one_line
from gpumis.running.workers import allowed_cores

# Between them they reach every numba kernel that is timed.
_FIRST_RUNS = (
    "--rho0 1.6 --replicas 64 --engine passage",
    "--rho0 1.6 --replicas 1 --engine passage",
    "--rho0 1.6 --p11 0.3 --replicas 64 --engine passage",
    "--k 1 --alpha 0.5 --footprint 2 --replicas 64",
    "--rho0 1.6 --replicas 1 --engine sequential",
    "--rho0 1.6 --replicas 1 --copies 512",
)


@dataclass
class Times:
    run: Run
    first: Timing = field(default_factory=Timing)  # of a command on the GPU
    gpu: Timing = field(default_factory=Timing)
    cores: Timing = field(default_factory=Timing)


@dataclass
class Results:
    commands: list[Times]
    runs: list[Times]
    speeds: list[Speeds]
    gpu: str | None = None  # its name
    words: float | None = None  # a second, from Philox alone
    variates: float | None = None  # and with the logarithm
    seconds: float = 0
    notes: list[str] = field(default_factory=list)


def _announce(stage: str, budget: Budget) -> None:
    print(f"{stage}. At most {budget.left:.0f} s are left.", file=sys.stderr, flush=True)


def _commands_on_the_gpu(results: Results, scope: Scope, budget: Budget) -> None:
    """This process has not yet opened the card, which a cluster may lend to only one at a time."""
    for times in results.commands:
        times.first = runs.command(
            scope.gpumis, times.run.line, "cuda", budget.part(0.7), **runs.own_caches()
        )
        if times.first.seconds is None:
            return
        if not times.first.was_stopped:
            times.gpu = runs.command(scope.gpumis, times.run.line, "cuda", budget, **runs.own_caches())


def _prepare(results: Results, scope: Scope, budget: Budget) -> CudaBackend | str:
    """Compile for the cores, on all of them, while the GPU is checked."""
    lines = [f"steady -L 10 --t-max 100 {options}" for options in _FIRST_RUNS if scope.compiles_first]
    with ThreadPoolExecutor(allowed_cores()) as pool:
        first_runs = pool.map(lambda line: runs.command(scope.gpumis, line, "cpu", budget), lines)
        np.save(scratch("genes.npy"), random_genes(scope.genes))
        found = trusted_gpu()
    if any(timing.seconds is None or timing.was_stopped for timing in first_runs):
        results.notes.append(
            "numba had not finished, so a time on the cores may include compiling. Run it again."
        )
    return found if isinstance(found, str) else CudaBackend(Stopwatch(found.device))


def _in_turn(results: Results, budget: Budget) -> Iterator[Speeds]:
    """While there is time. Every kernel has its first shape before any has its second."""
    for speeds in sorted(results.speeds, key=lambda each: list(each.kernel.shapes).index(each.shape)):
        if budget.left:
            yield speeds


def _kernels_on_the_gpu(results: Results, gpu: CudaBackend, window: float, budget: Budget) -> None:
    results.words = yardsticks.floor(gpu.device, False, window)
    results.variates = yardsticks.floor(gpu.device, True, window)
    for speeds in _in_turn(results, budget):
        try:
            launches.fill_in_the_gpu(speeds, gpu, window, budget)
        except (RunError, MemoryError) as error:
            speeds.error = one_line(error)
            if gpu.fault is not None:
                return


def _kernels_on_the_cpu(results: Results, window: float, budget: Budget) -> None:
    if not (has_c := shutil.which("cc") is not None):
        results.notes.append("The C loop's column is empty, since there is no C compiler `cc`.")
    for speeds in _in_turn(results, budget):
        launches.fill_in_the_cpu(speeds, has_c, window)


def measure(scope: Scope) -> Results:
    budget = Budget(scope.seconds)
    started = time.monotonic()
    results = Results(
        commands=[Times(run) for run in scope.commands],
        runs=[Times(run) for run in scope.runs],
        speeds=[Speeds(kernel, shape) for kernel in scope.kernels for shape in kernel.shapes],
    )
    _announce("Whole commands on the GPU", budget)
    _commands_on_the_gpu(results, scope, budget.part(0.25))
    _announce("Compiling and checking the kernels", budget)
    gpu = _prepare(results, scope, budget.part(0.4))
    if isinstance(gpu, str):
        results.notes.append(f"The GPU's columns are empty, because {gpu}.")
        results.commands = [Times(run) for run in scope.commands]
        gpu = None
    else:
        results.gpu = gpu.hardware
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpumis.ResultWarning)
        if gpu is not None:
            _announce("Kernels on the GPU", budget)
            _kernels_on_the_gpu(results, gpu, scope.window, budget.part(0.45))
        if gpu is not None and gpu.fault is None:
            _announce("Runs on the GPU", budget)
            for times, share in budget.part(0.55).shared(results.runs):
                times.gpu = runs.run(times.run.line, gpu, share)
        _announce("Kernels, commands and runs on the cores", budget)
        _kernels_on_the_cpu(results, scope.window, budget.part(0.4))
        for times, share in budget.part(0.5).shared(results.commands[::-1]):
            times.cores = runs.command(scope.gpumis, times.run.line, "cpu", share)
        for times, share in budget.shared(results.runs):
            times.cores = runs.run(times.run.line, None, share)
    results.seconds = time.monotonic() - started
    return results
