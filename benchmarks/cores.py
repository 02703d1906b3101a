"""One core against the C baselines, two against one, and what observers and random numbers cost."""

import time
from functools import partial
from typing import Any

import numba
import numpy as np
from gpumis.backends.cpu.sweep import draw_logs

import gpumis
from benchmarks.timing import (
    ASYMMETRIC,
    SYMMETRIC,
    best_of,
    better_baseline,
    command,
    flags,
    scratch,
    site_time,
    throughput,
)
from gpumis.backends.cpu.lanes import has_avx512
from gpumis.backends.cpu.pointers import floats_at, pointer_to

_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2"}


def _versus(L: int, chain: dict[str, float], call: Any, line: str) -> dict[str, float]:
    """The Python call leaves out the start of the process, which the whole command includes."""
    c_loop, ours = best_of(partial(better_baseline, L, chain), partial(call, L=L, **chain))
    whole = command(f"{line} -L {L} {flags(chain)} --backend cpu --threads 1")
    return {
        "baseline": c_loop,
        "call_ratio": ours / c_loop,
        "command_ratio": site_time(gpumis.open(whole.store)) / whole.seconds / c_loop,
    }


def ratios() -> dict[str, Any]:
    found = {}
    for L, replicas in ((1000, 6), (100, 5000)):
        call = partial(throughput, gpumis.first_passage, replicas=replicas)
        found[f"passage, first passage, L = {L}"] = _versus(
            L, ASYMMETRIC, call, f"fpt --replicas {12 * replicas}"
        )
    for L in (400, 40):
        call = partial(throughput, gpumis.steady, replicas=2, t_max=5e7 / L, correlations=True)
        line = f"steady --replicas 2 --t-max {6e8 / L} --correlations"
        found[f"sequential, symmetric with correlations, L = {L}"] = _versus(L, SYMMETRIC, call, line)
    if has_avx512():
        environment = {**_AVX2, "NUMBA_CACHE_DIR": str(scratch("avx2"))}
        command("fpt --rho0 1.6 -L 10 --backend cpu", **environment)
        whole = command("fpt --rho0 1.6 -L 1000 --replicas 40 --backend cpu --threads 1", **environment)
        (c_loop,) = best_of(partial(better_baseline, 1000, ASYMMETRIC))
        ratio = site_time(gpumis.open(whole.store)) / whole.seconds / c_loop
        found["passage, first passage, L = 1000, AVX2 alone"] = {"baseline": c_loop, "command_ratio": ratio}
    return found


def threads() -> dict[str, float]:
    """Two threads over one."""
    ragged = partial(
        throughput, gpumis.first_passage, rho0=1.6, L=[100, 200, 400, 800], replicas=[400, 200, 100, 30]
    )
    even = partial(throughput, gpumis.msd, rho0=1.3, L=2000, replicas=100)
    speeds = best_of(*(partial(run, threads=count) for run in (ragged, even) for count in (1, 2)))
    return {"ragged first passage": speeds[1] / speeds[0], "msd": speeds[3] / speeds[2]}


def _observer_costs(L: int) -> dict[str, float]:
    run = partial(throughput, L=L, **ASYMMETRIC, t_max=2e9 / (L + 130), replicas=1)
    observed = {
        "steady": partial(run, gpumis.steady, burn_in=0),
        "msd": partial(run, gpumis.msd, samples=1001),
        "trajectory": partial(run, gpumis.trajectory, samples=1001),
    }
    bare, *speeds = best_of(partial(run, gpumis.msd, samples=2), *observed.values())
    return {name: bare / speed - 1 for name, speed in zip(observed, speeds, strict=True)}


def observers() -> dict[str, Any]:
    """The extra time of `passage`, over that of a run which is sampled only at its end."""
    return {f"L = {L}": _observer_costs(L) for L in (1000, 100)}


@numba.njit
def _draw_rows(words: np.ndarray, rows: int) -> None:
    for row in range(rows):
        words[:32] = row
        draw_logs(pointer_to(words), pointer_to(words), floats_at(pointer_to(words), 32), 0, 1024)


def floor() -> dict[str, float]:
    """Nanoseconds a hop at L = 1000, and for its exponential variate alone. The current is 1/4."""
    room = np.zeros(1024, dtype=np.int64)

    def variates_per_second() -> float:
        started = time.perf_counter()
        _draw_rows(room[-room.ctypes.data // 8 % 8 :], 10**6)
        return 1024e6 / (time.perf_counter() - started)

    whole = partial(throughput, gpumis.first_passage, L=1000, **ASYMMETRIC, replicas=6)
    variates, ours, c_loop = best_of(variates_per_second, whole, partial(better_baseline, 1000, ASYMMETRIC))
    return {
        "variate_ns": 1e9 / variates,
        "hop_ns": 4e9 / ours,
        "ratio_if_only_variates": 4 * variates / c_loop,
    }
