"""One core against the C loop, over L and the number of replicas."""

from typing import Any

import gpumis
from benchmarks.timing import ASYMMETRIC, SYMMETRIC, better_baseline, throughput
from gpumis.engines import ENGINES

SIZES, REPLICAS = (100, 1000, 4000), (2, 24, 480)
_MOST_SITES = 5 * 10**6  # with more, a run of a second would only time the drawing of its start
_CHAINS = {"passage": ASYMMETRIC, "sequential": SYMMETRIC, "bundle": SYMMETRIC}


def _speed(engine: str, L: int, replicas: int) -> float:
    """Lengthen the run until it takes a second, and four times what its start alone takes."""
    options = {
        "L": L,
        **_CHAINS[engine],
        "replicas": replicas,
        "engine": engine,
        "blocks": 1,
    }
    t_max, wanted = 1e6 / (L * replicas * ENGINES[engine].copies), 0.0
    while True:
        speed = throughput(gpumis.steady, **options, t_max=t_max)
        seconds = L * replicas * t_max * ENGINES[engine].copies / speed
        wanted = wanted or max(1, 4 * seconds)
        if seconds > wanted:
            return speed
        t_max *= min(max(1.5 * wanted / seconds, 2), 20)


def grid() -> list[dict[str, Any]]:
    """Site-time per second on one core."""
    rows = []
    for engine, chain in _CHAINS.items():
        for L in SIZES:
            row = {"engine": engine, "L": L, "baseline": better_baseline(L, chain)}
            for replicas in (
                count for count in REPLICAS if count * L * ENGINES[engine].copies <= _MOST_SITES
            ):
                rows.append({**row, "replicas": replicas, "cpu": _speed(engine, L, replicas)})
    return rows
