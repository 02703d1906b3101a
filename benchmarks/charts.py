"""The two pictures of a benchmark run."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gpumis.plots import style

ENGINES = ("passage", "sequential", "bundle")


def _title(hardware: dict[str, Any]) -> str:
    return f"One core of {hardware['cpu']} ({'AVX-512' if hardware['avx512'] else 'AVX2'})"


def draw_ratios(rows: list[dict[str, Any]], hardware: dict[str, Any], file: Path) -> None:
    figure = Figure(figsize=(8, 0.9 + 0.3 * len(rows)), layout="constrained")
    ax = figure.subplots()
    names = [
        f"{row['engine']}: {', '.join(filter(None, (row['ensemble'], row['model'])))}, L = {row['L']}"
        + ", AVX2" * (hardware["avx512"] and row["vectors"] == "AVX2")
        for row in rows
    ]
    colours = [style.COLOURS[ENGINES.index(row["engine"])] for row in rows]
    ax.bar_label(
        ax.barh(names, [row["ratio"] for row in rows], color=colours),
        fmt=lambda x: f"{x:.{int(x < 10)}f}x",
        padding=3,
        backgroundcolor="white",
    )
    ax.axvline(1, **style.THEORY | {"zorder": 2})
    ax.set_xscale("log")
    ax.set_xlim(0.3, 3 * max(row["ratio"] for row in rows))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="speed of the whole command, over the better C loop", title=_title(hardware))
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=120)


def draw_grid(rows: list[dict[str, Any]], hardware: dict[str, Any], file: Path) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    figure.suptitle(_title(hardware), fontsize="medium")
    for ax, engine in zip(figure.subplots(1, len(ENGINES), sharex=True, sharey=True), ENGINES, strict=True):
        for index, L in enumerate(dict.fromkeys(row["L"] for row in rows)):
            chosen = [row for row in rows if (row["engine"], row["L"]) == (engine, L)]
            replicas = [row["replicas"] for row in chosen]
            ratios = [row["cpu"] / row["baseline"] for row in chosen]
            ax.loglog(replicas, ratios, label=f"$L$ = {L}", **style.look(index))
        ax.axhline(1, **style.THEORY)
        ax.margins(0.12)
        ax.set_title(engine)
        style.finish(ax, "replicas", "speed over the better C loop").label_outer()
    figure.savefig(file, dpi=120)
