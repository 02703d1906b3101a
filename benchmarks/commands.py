"""Whole commands: their start, the two headline ensembles, and how they grow."""

import os
import subprocess
import sys
import time
from typing import Any
from unittest import mock

import gpumis
from benchmarks.timing import REPEATS, command, scratch

_TINY = "--rho0 1.6 -L 10 --backend cpu"


def _cost(line: str) -> dict[str, float]:
    done = command(line)
    return {
        "seconds": done.seconds,
        "megabytes": done.megabytes,
        "files": sum(file.is_file() for file in done.store.rglob("*")),
    }


def _imports() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numba, zarr, xarray"], check=True)
    return time.perf_counter() - started


def start() -> dict[str, float]:
    """Seconds for a tiny run, and for importing what it stands on."""
    cold = {"NUMBA_CACHE_DIR": str(scratch("cold"))}
    first = {
        f"first run, {name}": command(f"{line} {_TINY}", **cold).seconds
        for name, line in (
            ("passage", "fpt --replicas 2"),
            ("its lanes", "fpt --replicas 64"),
            ("sequential", "fpt --replicas 2 --engine sequential"),
            ("bundle", "steady --replicas 2 --t-max 10 --copies 512"),
        )
    }
    pairs = [(command(f"fpt --replicas 2 {_TINY}", **cold).seconds, _imports()) for _ in range(2 * REPEATS)]
    warm, imports = map(min, zip(*pairs, strict=True))
    return {**first, "warm cache": warm, "imports": imports, "ratio": warm / imports}


def syncing() -> dict[str, float]:
    """The share of the headline command for which some thread waits in fsync."""
    waits, fsync = [], os.fsync

    def timed(descriptor: int) -> None:
        started = time.perf_counter()
        fsync(descriptor)
        waits.append(time.perf_counter() - started)

    with mock.patch("os.fsync", timed):
        started = time.perf_counter()
        gpumis.first_passage(rho0=1.6, seed=1, backend="cpu", out=scratch("synced.zarr"), overwrite=True)
    return {"calls": len(waits), "seconds": sum(waits), "share": sum(waits) / (time.perf_counter() - started)}


def headlines() -> dict[str, Any]:
    return {line: _cost(f"{line} --backend cpu") for line in ("fpt --rho0 1.6", "msd --rho0 1.3")}


def growth() -> dict[str, Any]:
    """Ten times the sites, the replicas and the samples, a large store, an observable in place
    of 20 GB of snapshots, and a million replicas.
    """
    results = {}
    for L, replicas, samples in ((4000, 500, 101), (40_000, 5000, 1010)):
        line = f"msd --rho0 1.3 -L {L} --replicas {replicas} --samples {samples} --t-max 200"
        results[line] = {"work": L * replicas / (4000 * 500), **_cost(f"{line} --backend cpu")}
    for line in (
        "trajectory --rho0 1.6 -L 4000 --replicas 500 --samples 1010 --t-max 1000",
        "trajectory --rho0 1.6 -L 4000 --replicas 500 --samples 10001 --t-max 1000 --observe particles",
        "fpt --rho0 1.6 -L 10 --replicas 1e6",
    ):
        results[line] = _cost(f"{line} --backend cpu")
    return results
