"""Whole commands: their start, the two headline ensembles, and how they grow."""

from typing import Any

from benchmarks.timing import REPEATS, command, scratch
from gpumis.running.backend_choice import trusted_gpu

_TINY = "--rho0 1.6 -L 10 --replicas 2 --backend cpu"


def _cost(line: str) -> dict[str, float]:
    done = command(line)
    return {
        "seconds": done.seconds,
        "megabytes": done.megabytes,
        "files": sum(file.is_file() for file in done.store.rglob("*")),
    }


def start() -> dict[str, float]:
    """Seconds for a tiny run."""
    cold = {"NUMBA_CACHE_DIR": str(scratch("cold"))}
    return {
        "first run, passage": command(f"fpt {_TINY}", **cold).seconds,
        "first run, sequential": command(f"fpt {_TINY} --engine sequential", **cold).seconds,
        "warm cache": min(command(f"fpt {_TINY}", **cold).seconds for _ in range(REPEATS)),
    }


def headlines() -> dict[str, Any]:
    has_gpu = not isinstance(trusted_gpu(), str)
    return {
        line: {
            "cpu": _cost(f"{line} --backend cpu"),
            "cuda": _cost(f"{line} --backend cuda") if has_gpu else None,
        }
        for line in ("fpt --rho0 1.6", "msd --rho0 1.3")
    }


def growth() -> dict[str, Any]:
    """Ten times the sites, the replicas and the samples, one by one and together, and a million replicas."""
    found = {}
    for L, replicas, samples in (
        (4000, 500, 101),
        (40_000, 500, 101),
        (4000, 5000, 101),
        (4000, 500, 1010),
        (40_000, 5000, 1010),
    ):
        line = f"msd --rho0 1.3 -L {L} --replicas {replicas} --samples {samples} --t-max 200"
        found[line] = {"work": L * replicas / (4000 * 500), **_cost(f"{line} --backend cpu")}
    for line in (
        "trajectory --rho0 1.6 -L 4000 --replicas 500 --samples 1010 --t-max 1000",
        "fpt --rho0 1.6 -L 10 --replicas 1e6",
    ):
        found[line] = _cost(f"{line} --backend cpu")
    return found
