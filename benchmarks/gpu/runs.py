"""Whole commands in new processes, and runs in this one."""

import contextlib
import io
import os
import shutil
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from unittest import mock

from benchmarks.gpu.budget import Budget
from benchmarks.timing import scratch
from gpumis import cli
from gpumis.backends.cuda import CudaBackend


class Timing(NamedTuple):
    seconds: float | None = None  # None if it was not begun, or failed
    was_stopped: bool = False  # at the end of its time
    in_launches: float | None = None
    error: str | None = None


class _OutOfTime(BaseException):
    """It passes the handlers of a run's own errors, so that no checkpoint is saved."""


@contextlib.contextmanager
def _arguments(line: str, backend: str) -> Iterator[list[str]]:
    store = scratch(f"{threading.get_ident()}.zarr")
    words = [str(scratch("genes.npy")) if word == "GENES" else word for word in line.split()]
    try:
        yield ["ensemble", *words, "--seed=7", f"--backend={backend}", f"--out={store}", "--overwrite"]
    finally:
        shutil.rmtree(store, ignore_errors=True)


def _failed(said: str) -> Timing:
    return Timing(error=said.strip().rpartition("\n")[2] or "It said nothing.")


def own_caches() -> dict[str, str]:
    """For a command on the first GPU alone. The caches are empty until one has run."""
    names = ("NUMBA_CACHE_DIR", "CUPY_CACHE_DIR", "CUDA_CACHE_PATH")
    first_gpu = os.environ.get("CUDA_VISIBLE_DEVICES", "0").partition(",")[0]
    return {name: str(scratch(name.lower())) for name in names} | {"CUDA_VISIBLE_DEVICES": first_gpu}


def command(gpumis: Sequence[str], line: str, backend: str, budget: Budget, **variables: str) -> Timing:
    if not (limit := budget.left):
        return Timing()
    with _arguments(line, backend) as arguments:
        started = time.perf_counter()
        try:
            done = subprocess.run(
                [*gpumis, *arguments],
                env=os.environ | variables,
                capture_output=True,
                text=True,
                timeout=limit,
            )
        except subprocess.TimeoutExpired:
            return Timing(limit, was_stopped=True)
        return _failed(done.stderr) if done.returncode else Timing(time.perf_counter() - started)


def _wait_for_the_workers() -> None:
    """The last slices of a stopped run would slow the next one."""
    for thread in threading.enumerate():
        if thread.name.startswith("gpumis_"):
            thread.join(5)


def run(line: str, gpu: CudaBackend | None, budget: Budget) -> Timing:
    """From the command to its summary, less any compiling for a GPU, whose device is a `Stopwatch`."""
    if not budget.left:
        return Timing()

    def stop_if_late(_: object) -> None:
        if not budget.left:
            raise _OutOfTime

    if gpu is not None:
        gpu.device.in_launches = gpu.device.compiling = 0.0
    status = None
    with (
        _arguments(line, "cpu" if gpu is None else "cuda") as arguments,
        mock.patch("gpumis.running.loop.after_slice", stop_if_late),
        mock.patch("gpumis.running.backend_choice.trusted_gpus", return_value=[gpu]),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as said,
    ):
        started = time.perf_counter()
        with contextlib.suppress(_OutOfTime):
            status = cli.run(arguments)
        seconds = time.perf_counter() - started
        _wait_for_the_workers()
    if status:
        return _failed(said.getvalue())
    if gpu is None:
        return Timing(seconds, was_stopped=status is None)
    in_launches = None if status is None else gpu.device.in_launches
    return Timing(seconds - gpu.device.compiling, status is None, in_launches)
