"""What a bundle is really worth: the CPU time to reach a given error bar, against single chains."""

import time
from typing import Any

import gpumis
from benchmarks.timing import SYMMETRIC

_BLOCK_TIMES = {40: (1e3, 600), 400: (2e4, 40)}  # longer than the relaxation time, and how many a bundle runs


def _cost(L: int, q: float, engine: str, blocks: int) -> float:
    """CPU seconds for an error of 10^-4 in the density at L / 4, after the burn-in."""
    length, options = _BLOCK_TIMES[L][0], {"seed": 1, "backend": "cpu", "threads": 1, "replicas": 1}
    times = {"burn_in": 4 * length, "t_max": (4 + blocks) * length, "blocks": blocks}
    started = time.process_time()
    density = gpumis.steady(L=L, **SYMMETRIC | {"q": q}, **times, engine=engine, **options)["density"]
    return (time.process_time() - started) / (4 + blocks) * float(density.sel(site=L // 4).var(ddof=1)) / 1e-8


def compare() -> list[dict[str, Any]]:
    rows = []
    for L, (_, blocks) in _BLOCK_TIMES.items():
        for q in (1, 0.9, 0.5, 0):
            single, bundle = _cost(L, q, "sequential", 2 * blocks), _cost(L, q, "bundle", blocks)
            error = single / bundle * (3 / blocks) ** 0.5  # of a ratio of two variances
            rows.append(
                {
                    "L": L,
                    "q": q,
                    "sequential": single,
                    "bundle": bundle,
                    "gain": single / bundle,
                    "gain_error": error,
                }
            )
    return rows
