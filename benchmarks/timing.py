"""Clocks for the C baselines, for calls in this process, and for whole commands."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import gpumis
from gpumis.backends.cuda import CudaBackend
from gpumis.engines import ENGINES
from gpumis.running.gpus import NoGpuError, trusted_gpus

ASYMMETRIC = {"p10": 1, "p21": 1, "p11": 0, "q": 0, "rho0": 1.6, "rhoL": 0.2}
SYMMETRIC = {"p10": 3, "p21": 1, "p11": 0, "q": 1, "rho0": 2, "rhoL": 0}
LOOPS = ("textbook", "rejection-free")
REPEATS = 3


@cache
def _workshop() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="gpumis-benchmark-")


def trusted_gpu() -> CudaBackend | str:
    """The first that passes the self-check of every engine, or why there is none."""
    try:
        return trusted_gpus(ENGINES.values(), most=1)[0]
    except NoGpuError as reason:
        return str(reason)


def scratch(name: str) -> Path:
    return Path(_workshop().name, name)


@cache
def program(name: str) -> Path:
    source = Path(__file__).with_name(f"{name}.c")
    subprocess.run(["cc", "-O3", "-march=native", source, "-o", scratch(name), "-lm"], check=True)
    return scratch(name)


def baseline(loop: str, L: int, t: float, chain: dict[str, float]) -> dict[str, float]:
    arguments = [str(each) for each in (program("baseline"), loop, L, t, *chain.values())]
    return json.loads(subprocess.run(arguments, capture_output=True, check=True).stdout)


def better_baseline(L: int, chain: dict[str, float]) -> float:
    """Site-time per second, from about half a second of each loop."""
    t = (1e7 if chain["q"] == 1 else 3e7) / L
    return max(baseline(loop, L, t, chain)["site_time_per_second"] for loop in LOOPS)


def site_time(ds: xr.Dataset) -> float:
    simulated = np.minimum(ds["fpt"], ds["t_max"]) if "fpt" in ds else ds["t_max"] * ds["done"]
    return float((ds["L"] * simulated).sum()) * ds.attrs["copies"]


def throughput(run: Callable[..., xr.Dataset], **options: Any) -> float:
    """Site-time per second of a Python call."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpumis.ResultWarning)
        started = time.perf_counter()
        ds = run(**{"seed": 1, "backend": "cpu", "threads": 1, **options})
        seconds = time.perf_counter() - started
    return site_time(ds) / seconds


def best_of(*measures: Callable[[], float]) -> list[float]:
    """Take turns, so that a busy spell of the machine hits all alike."""
    return np.max([[measure() for measure in measures] for _ in range(REPEATS)], axis=0).tolist()


class Finished(NamedTuple):
    seconds: float
    megabytes: float  # at the peak
    store: Path


# A child inherits its parent's peak memory, so a small process in between does the measuring.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def command(line: str, **environment: str) -> Finished:
    """Run `gpumis ensemble` in a new process."""
    shutil.rmtree(store := scratch("run.zarr"), ignore_errors=True)
    arguments = [sys.executable, "-m", "gpumis", "ensemble", *line.split(), "--seed=1", f"--out={store}"]
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *arguments],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return Finished(
        time.perf_counter() - started, int(done.stdout) / (1e6 if sys.platform == "darwin" else 1e3), store
    )


def flags(chain: dict[str, float]) -> str:
    """The command's options for a chain of baseline.c."""
    options = (
        {"k": 1, **{name: chain[name] for name in ("q", "rho0", "rhoL")}}
        if chain["p21"] == 0
        else dict(chain)
    )
    if chain["rhoL"] < 0:
        options["ring"] = options.pop("rho0")
        del options["rhoL"]
    return " ".join(f"--{name}={value}" for name, value in options.items())
