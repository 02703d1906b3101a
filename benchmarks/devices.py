"""CPU against GPU, over L and the number of replicas."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gpumis
from benchmarks.timing import ASYMMETRIC, SYMMETRIC, better_baseline, throughput
from gpumis.plots import style
from gpumis.running.backend_choice import trusted_gpu

SIZES, REPLICAS = (100, 1000, 4000), (2, 25, 500, 10_000)
_MOST_SITES = 2 * 10**6  # with more, a run of a second would only time the drawing of its start
_CHAINS = {"passage": ASYMMETRIC, "sequential": SYMMETRIC}


def _speed(backend: str, engine: str, L: int, replicas: int) -> float:
    """Lengthen the run until it takes a second."""
    options = {
        "L": L,
        **_CHAINS[engine],
        "replicas": replicas,
        "backend": backend,
        "engine": engine,
        "threads": None,
    }
    t_max = 1e7 / (L * replicas)
    while (
        seconds := L * replicas * t_max / (speed := throughput(gpumis.msd, **options, t_max=t_max, samples=2))
    ) < 1:
        t_max *= min(1.5 / seconds, 20)
    return speed


def grid() -> list[dict[str, Any]]:
    """Site-time per second, on all cores and on the GPU."""
    has_gpu, rows = not isinstance(trusted_gpu(), str), []
    for engine, chain in _CHAINS.items():
        for L in SIZES:
            row = {"engine": engine, "L": L, "baseline": better_baseline(L, chain)}
            for replicas in (count for count in REPLICAS if count * L <= _MOST_SITES):
                on_gpu = _speed("cuda", engine, L, replicas) if has_gpu else None
                rows.append(
                    {**row, "replicas": replicas, "cpu": _speed("cpu", engine, L, replicas), "cuda": on_gpu}
                )
    return rows


def draw(rows: list[dict[str, Any]], hardware: dict[str, Any], file: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(
        f"{hardware['cpu']}, {hardware['cores']} cores; GPU: {hardware['gpu'] or 'none'}", fontsize="medium"
    )
    for ax, engine in zip(figure.subplots(1, 2), _CHAINS, strict=True):
        for index, L in enumerate(SIZES):
            chosen = [row for row in rows if (row["engine"], row["L"]) == (engine, L)]
            for backend, line in (("cpu", "-"), ("cuda", "--")):
                if chosen[0][backend] is not None:
                    ratios = np.divide([row[backend] for row in chosen], chosen[0]["baseline"])
                    ax.loglog(
                        REPLICAS[: len(ratios)],
                        ratios,
                        linestyle=line,
                        label=f"{backend}, $L$ = {L}",
                        **style.look(index),
                    )
        ax.set(title=engine, ylim=(1, None))
        style.finish(ax, "replicas", "speed over one core of the better C loop")
    figure.savefig(file, dpi=120)
