"""Few replicas, observing, and short runs on long chains, each beside its reference on one core."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gpumis
from benchmarks.profiles import random_genes
from benchmarks.timing import best_of, throughput

_steady = partial(throughput, gpumis.steady)


def lanes() -> dict[str, dict[str, float]]:
    """One replica for each point, over sixteen. Both are the same work, so the few run longer."""
    sweep = {"L": 200, "rho0": np.linspace(1.2, 1.9, 16)}
    genes = {"site_rates": random_genes(100), "alpha": 0.2}
    runs: dict[str, tuple[dict[str, Any], float]] = {
        "16 points at p11 = 0.3": (sweep | {"p11": 0.3, "engine": "passage"}, 1e6),
        "16 points of the extreme case": (sweep, 2e6),
        "100 genes with a footprint": (genes | {"footprint": 10}, 5e5),
        "16 genes of point particles": ({"site_rates": random_genes(16), "alpha": 0.2, "k": 1}, 1e6),
    }
    speeds = {}
    for name, (options, t_max) in runs.items():
        one, sixteen = best_of(
            *(partial(_steady, **options, replicas=count, t_max=t_max / count) for count in (1, 16))
        )
        speeds[name] = {"one": one, "sixteen": sixteen, "ratio": one / sixteen}
    return speeds


def observing() -> dict[str, float]:
    """The time of `observe` particles and final, over that of the plain run."""
    chains: dict[str, dict[str, Any]] = {
        "passage": {},
        "passage at p11 = 0.3": {"p11": 0.3, "engine": "passage"},
        "sequential": {"engine": "sequential"},
    }
    costs = {}
    for name, chain in chains.items():
        for L, replicas in ((100, 16), (1000, 8)):
            run = partial(_steady, rho0=1.6, L=L, replicas=replicas, t_max=1e6 if L == 100 else 2e5, **chain)
            plain, observed = best_of(run, partial(run, observe=["particles", "final"]))
            costs[f"{name}, L = {L}"] = plain / observed
    return costs


def _per_second(run: Callable[[], object]) -> float:
    started = time.perf_counter()
    run()
    return 1 / (time.perf_counter() - started)


def short_runs() -> dict[str, dict[str, float]]:
    """To t = 100 from a flat start: the seconds for each L."""
    chains: dict[str, dict[str, Any]] = {
        "a footprint": {"footprint": 10, "alpha": 0.2, "beta": 1},
        "the TASEP": {"k": 1, "alpha": 0.5, "beta": 0.5},
        "p11 = 0.3": {"p11": 0.3, "rho0": 0.5, "rhoL": 0.5},
    }
    sizes = (3000, 30_000)
    run = partial(
        gpumis.steady, initial="flat", t_max=100, engine="passage", seed=1, backend="cpu", threads=1
    )
    seconds = {}
    for name, chain in chains.items():
        rates = best_of(*(partial(_per_second, partial(run, L=L, **chain)) for L in sizes))
        seconds[name] = {f"L = {L}": 1 / rate for L, rate in zip(sizes, rates, strict=True)}
    return seconds
