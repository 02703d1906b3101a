"""What a call and a point cost by themselves, and thousands of genes in one command."""

import itertools
import json
import subprocess
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import gpumis
from benchmarks.timing import REPEATS, command, program, scratch

_POINTS, _ALPHA, _FOOTPRINT = 200, 0.2, 10


def _milliseconds(run: Callable[[float], object]) -> float:
    """Each call gets another shift of its parameters, so that nothing is remembered from the one before."""
    times = []
    for shift in range(1, 2 * REPEATS + 2):
        started = time.perf_counter()
        run(shift * 1e-4)
        times.append(time.perf_counter() - started)
    return 1e3 * min(times[1:])


def overheads() -> dict[str, float]:
    """Milliseconds in memory, at L = 10."""
    tiny: dict[str, Any] = {"L": 10, "replicas": 4, "seed": 1, "backend": "cpu"}
    steps, rates = np.arange(_POINTS) / _POINTS / 2, np.random.default_rng(1).uniform(0.5, 2, (_POINTS, 9))
    calls: dict[str, Callable[[float], object]] = {
        "steady": lambda shift: gpumis.steady(rho0=1.6 + shift, t_max=100, **tiny),
        "fpt": lambda shift: gpumis.first_passage(rho0=1.6 + shift, **tiny),
        "msd": lambda shift: gpumis.msd(rho0=1.3 + shift, **tiny),
        "trajectory": lambda shift: gpumis.trajectory(rho0=1.6 + shift, **tiny),
        "current": lambda shift: gpumis.integrated_current(rho0=1.6 + shift, **tiny),
    }
    sweeps: dict[str, Callable[[float], object]] = {
        "steady": lambda shift: gpumis.steady(k=1, alpha=steps + shift, beta=0.6, t_max=100, **tiny),
        "fpt": lambda shift: gpumis.first_passage(rho0=1.5 + steps + shift, **tiny),
        "profiles": lambda shift: gpumis.steady(k=1, alpha=0.2, site_rates=rates + shift, t_max=100, **tiny),
    }
    return {f"a call of {name}": _milliseconds(run) for name, run in calls.items()} | {
        f"a point of {name}": _milliseconds(run) / _POINTS for name, run in sweeps.items()
    }


def random_genes(count: int, longest: int = 2000, seed: int = 1) -> np.ndarray:
    """Of 100 to `longest` codons, padded with NaN. Each codon has one of 61 rates."""
    rng = np.random.default_rng(seed)
    rates = rng.choice(rng.lognormal(0, 0.5, 61), (count, longest))
    rates[np.arange(longest) >= rng.integers(100, longest + 1, (count, 1))] = np.nan
    return rates


def _c_loop(rates: np.ndarray) -> dict[str, float]:
    text = " ".join(map(str, rates[~np.isnan(rates)]))
    arguments = [str(each) for each in (program("long_particles"), 1e5, _ALPHA, _FOOTPRINT)]
    return json.loads(
        subprocess.run(arguments, input=text, text=True, capture_output=True, check=True).stdout
    )


def _run(count: int, options: str) -> dict[str, float]:
    np.save(file := scratch("genes.npy"), rates := random_genes(count))
    line = f"steady --site-rates {file} --alpha {_ALPHA} --footprint {_FOOTPRINT} --backend cpu {options}"
    done = command(line)
    ds = gpumis.open(done.store)
    hops = float((ds["current"].mean("block") * ds["L"] * ds["t_max"]).sum())
    # Its time for the hops of a sample of the genes, which weights each by its length.
    loops, sizes = [_c_loop(row) for row in rates[:8]], ds["L"].to_numpy()[:8]
    work = [loop["current"] * size for loop, size in zip(loops, sizes, strict=True)]
    baseline = sum(work) / sum(own / loop["hops_per_second"] for own, loop in zip(work, loops, strict=True))
    return {
        "seconds": done.seconds,
        "megabytes": done.megabytes,
        "files": sum(each.is_file() for each in done.store.rglob("*")),
        "hops_per_second": hops / done.seconds,
        "baseline": baseline,
        "ratio": hops / done.seconds / baseline,
    }


def genes() -> dict[str, Any]:
    """One core against the C loop, and then how a short run grows with the number of profiles."""
    brief = "--t-max 100 --blocks 1 --replicas 1"
    runs = [
        (5000, "--t-max 2e4 --blocks 4 --replicas 8 --threads 1"),
        *itertools.product((5000, 50_000), [brief]),
    ]
    return {f"{count} profiles, {options}": _run(count, options) for count, options in runs}
