"""One core against the C baselines, two against one, and what bond rates and random numbers cost."""

import time
from functools import partial
from typing import Any

import numba
import numpy as np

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
from gpumis.backends.cpu.kernel import aligned
from gpumis.backends.cpu.target import has_avx512
from gpumis.engines.variates import draw_abreast

_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt"}
# Each lasts about 20 s, so that its start counts as it does in a real run.
_EXCLUSION = {"p10": 1, "p21": 0, "p11": 0, "q": 0.5, "rho0": 0.5, "rhoL": 0.5}
_GENERAL, _RING = ASYMMETRIC | {"p11": 0.3}, {"q": 0, "rhoL": -1}
_COMMANDS = [
    ("passage", "", "fpt", 1000, ASYMMETRIC, "--replicas 128"),
    ("passage", "", "fpt", 100, ASYMMETRIC, "--replicas 160000"),
    ("passage", "", "msd", 1000, ASYMMETRIC, "--replicas 640 --t-max 1e5"),
    ("passage", "", "steady", 1000, ASYMMETRIC, "--replicas 16 --t-max 4e6"),
    ("passage", "p11 = 0.3", "steady", 1000, _GENERAL, "--replicas 16 --t-max 1.4e6"),
    ("sequential", "k = 1, q = 0.5", "steady", 1000, _EXCLUSION, "--replicas 2 --t-max 5e6"),
    ("sequential", "k = 1, ring", "steady", 1000, _EXCLUSION | _RING, "--replicas 2 --t-max 5e6"),
    (
        "sequential",
        "p11 = 0.3, ring",
        "steady",
        1000,
        _GENERAL | _RING | {"rho0": 1},
        "--replicas 2 --t-max 2e6",
    ),
    ("sequential", "q = 0.3", "steady", 4000, ASYMMETRIC | {"q": 0.3}, "--replicas 2 --t-max 5e5"),
    ("sequential", "q = 0.2", "fpt", 200, ASYMMETRIC | {"q": 0.2}, "--replicas 1000"),
    (
        "sequential",
        "k = 1, q = 0.5, density 0.02",
        "steady",
        1000,
        _EXCLUSION | {"rho0": 0.02, "rhoL": 0.02},
        "--replicas 2 --t-max 5e6",
    ),
    ("sequential", "q = 1", "steady", 400, SYMMETRIC, "--correlations --replicas 2 --t-max 4e6"),
    ("bundle", "q = 1", "steady", 400, SYMMETRIC, "--correlations --replicas 1 --t-max 5e5"),
]


def _versus(
    ensemble: str, L: int, chain: dict[str, float], options: str, **environment: str
) -> dict[str, float]:
    """The baseline is the best of its runs just before and just after."""
    line = f"{ensemble} -L {L} {flags(chain)} --backend cpu --threads 1 {options}"
    command(f"{line.split(' --t-max')[0]} --t-max 100", **environment)  # compiles
    c_loop, whole = better_baseline(L, chain), command(line, **environment)
    c_loop = max(c_loop, better_baseline(L, chain))
    return {
        "baseline": c_loop,
        "seconds": whole.seconds,
        "ratio": site_time(gpumis.open(whole.store)) / whole.seconds / c_loop,
    }


def ratios() -> list[dict[str, Any]]:
    """Whole commands on one core. A processor with AVX-512 is also held to AVX2."""
    held = {"NUMBA_CACHE_DIR": str(scratch("avx2")), **_AVX2}
    settings = {"AVX-512": {}, "AVX2": held} if has_avx512() else {"AVX2": {}}
    return [
        {
            "engine": engine,
            "ensemble": ensemble,
            "L": L,
            "vectors": vectors,
            "model": model,
            **_versus(ensemble, L, chain, f"--engine {engine} {options}", **environment),
        }
        for vectors, environment in settings.items()
        for engine, model, ensemble, L, chain, options in _COMMANDS
    ]


def threads() -> dict[str, float]:
    """Two threads over one."""
    ragged = partial(
        throughput, gpumis.first_passage, rho0=1.6, L=[100, 200, 400, 800], replicas=[400, 200, 100, 30]
    )
    even = partial(throughput, gpumis.msd, rho0=1.3, L=2000, replicas=160)
    speeds = best_of(*(partial(run, threads=count) for run in (ragged, even) for count in (1, 2)))
    return {"ragged first passage": speeds[1] / speeds[0], "msd": speeds[3] / speeds[2]}


def _hops_per_second(replicas: int, **options: Any) -> float:
    """Of the TASEP at L = 1000."""
    chain = {
        "model": gpumis.Misanthrope(k=1),
        "L": 1000,
        "alpha": 1,
        "beta": 1,
        "backend": "cpu",
        "threads": 1,
    }
    started = time.perf_counter()
    ds = gpumis.integrated_current(**chain, times=[4e6 / replicas], replicas=replicas, seed=1, **options)
    return 1000 * float(ds["crossings"].sum()) / (time.perf_counter() - started)


def uneven() -> dict[str, float]:
    """The speed per hop of `passage` with random bond rates, over that of a uniform chain."""
    results, rates = {}, np.random.default_rng(1).uniform(0.5, 1.5, 1000)
    for replicas in (1, 16):
        run = partial(_hops_per_second, replicas)
        plain, varied = best_of(run, partial(run, bond_rates=rates))
        results[f"{replicas} replicas"] = varied / plain
    return results


def _draw(counters: Any, logs: Any, turns: int) -> None:
    for turn in range(turns):
        draw_abreast(counters, logs, 4 * turn, 4 * turn + 128)


def floor() -> dict[str, float]:
    """Nanoseconds a hop of `passage`, and for its exponential variate alone. The current is 1/4."""
    draw = numba.cfunc("void(CPointer(uint32), CPointer(float32), int64)")(_draw).ctypes
    counters, logs = (np.ctypeslib.as_ctypes(aligned((512,)).view(kind)) for kind in (np.uint32, np.float32))

    def variates_per_second() -> float:
        started = time.perf_counter()
        draw(counters, logs, 10**6)
        return 1024e6 / (time.perf_counter() - started)

    runs = [
        partial(throughput, gpumis.first_passage, L=L, **ASYMMETRIC, replicas=count, t_max=1e5)
        for L, count in ((1000, 64), (100, 16_000))
    ]
    variates, c_loop, *ours = best_of(variates_per_second, partial(better_baseline, 1000, ASYMMETRIC), *runs)
    return {
        "variate_ns": 1e9 / variates,
        "hop_ns, L = 1000": 4e9 / ours[0],
        "hop_ns, L = 100": 4e9 / ours[1],
        "ratio_if_only_variates": 4 * variates / c_loop,
    }
