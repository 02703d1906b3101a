"""The tables in Markdown, and the chart."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.gpu.launches import Speeds
from benchmarks.gpu.measuring import Results
from benchmarks.gpu.runs import Timing
from gpumis.backends.cpu import processor_name
from gpumis.backends.cpu.target import has_avx512
from gpumis.plots import style
from gpumis.running.workers import allowed_cores
from gpumis.version import __version__

_EARLIER = "0.4.0 on an H200"
_SERIES = {"gpu": "gpumis, GPU", "textbook": "textbook kernel", "cores": "gpumis, cores", "c_loop": "C loop"}
_PANELS_IN_A_ROW = 4


def _hardware(results: Results) -> str:
    cores = f"{allowed_cores()} cores of {processor_name()}{' with AVX-512' if has_avx512() else ''}"
    return f"gpumis {__version__}: {results.gpu or 'no GPU'}, and {cores}"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _over(value: float | None, unit: float | None) -> str:
    return "" if value is None or not unit else f"{value / unit:.3g}"


def _seconds(timing: Timing) -> str:
    if timing.seconds is None:
        return "failed" if timing.error else ""
    return f"over {timing.seconds:.1f}" if timing.was_stopped else f"{timing.seconds:.2f}"


def _floor(results: Results, speeds: Speeds) -> float | None:
    return results.variates if speeds.kernel.counts_hops else results.words


def _commands(results: Results) -> str:
    header = "`gpumis ensemble`", "GPU, the first time", "GPU, again", "Cores", _EARLIER
    rows = [
        (times.run.title, *map(_seconds, (times.first, times.gpu, times.cores)), times.run.earlier)
        for times in results.commands
    ]
    return _table(header, rows)


def _runs(results: Results) -> str:
    header = "Run", "GPU", "In launches", "Their share", "1.5 times those, plus 1 s", "Cores", _EARLIER
    rows = []
    for times in results.runs:
        inside = times.gpu.in_launches
        launches = ["", "", ""]
        if inside is not None and times.gpu.seconds:
            launches = [f"{inside:.2f}", f"{inside / times.gpu.seconds:.0%}", f"{1.5 * inside + 1:.2f}"]
        rows.append(
            (times.run.title, _seconds(times.gpu), *launches, _seconds(times.cores), times.run.earlier)
        )
    return _table(header, rows)


def _launches(results: Results) -> str:
    header = ["Kernel", "L", "Replicas", "GPU", "Threads", "Over the floor", "Textbook kernel", "Cores"]
    header += ["C loop", _EARLIER, "GPU over that"]
    rows = []
    for speeds in results.speeds:
        earlier = speeds.kernel.shapes[speeds.shape]
        row = [speeds.kernel.title, *speeds.shape, _over(speeds.gpu, 1e9), speeds.threads or ""]
        row += [_over(speeds.gpu, _floor(results, speeds))]
        row += [_over(speed, 1e9) for speed in (speeds.textbook, speeds.cores, speeds.c_loop)]
        rows.append([*row, earlier, _over(speeds.gpu, 1e9 * earlier)])
    return _table(header, rows)


def failures(results: Results) -> list[str]:
    of_runs = [
        f"{times.run.title} failed: {timing.error}"
        for times in results.commands + results.runs
        for timing in (times.first, times.gpu, times.cores)
        if timing.error
    ]
    failed = [speeds for speeds in results.speeds if speeds.error]
    return of_runs + [f"{each.kernel.title} failed at L = {each.shape.L}: {each.error}" for each in failed]


def markdown(results: Results) -> str:
    floors = ""
    if results.gpu:
        floors = (
            f" The floor of an attempt is Philox alone, with {_over(results.words, 1e9)} words. "
            f"That of a hop has the logarithm too, with {_over(results.variates, 1e9)} variates."
        )
    parts = [
        f"{_hardware(results)}. This took {results.seconds:.0f} s.",
        *results.notes,
        *failures(results),
        'A measurement that ran out of time says "over", and one that had none left is empty. '
        "The figures for 0.4.0 are from an earlier run, so they compare only with an H200.",
        "### Whole commands, in seconds",
        "The first command finds every cache empty, and each later one has what those above it left.",
        _commands(results),
        "### Runs in a process that has started, in seconds",
        "Each writes a store and prints its summary. Compiling for the GPU is left out.",
        _runs(results),
        "### Inside the launches, in 10^9 a second",
        "`sequential` and `bundle` count attempts, and the others hops. The textbook kernel has no footprint "
        f"and no zero range. The C loop has one core.{floors}",
        _launches(results),
    ]
    return "\n\n".join(parts) + "\n"


def draw(results: Results, file: Path) -> None:
    titles = list(dict.fromkeys(speeds.kernel.title for speeds in results.speeds))
    rows = math.ceil((len(titles) + 1) / _PANELS_IN_A_ROW)  # the legend has a panel too
    figure = Figure(figsize=(13, 0.4 + 3.4 * rows), layout="constrained")
    figure.suptitle(_hardware(results), fontsize="medium")
    panels = list(figure.subplots(rows, _PANELS_IN_A_ROW, sharey=True, squeeze=False).flat)
    entries = {}
    for ax, title in zip(panels, titles, strict=False):
        chosen = [speeds for speeds in results.speeds if speeds.kernel.title == title]
        for index, (name, label) in enumerate(_SERIES.items()):
            values = [getattr(speeds, name) for speeds in chosen]
            if any(values):
                points = [value or math.nan for value in values]
                places = np.arange(len(chosen)) + 0.12 * (index - 1.5)  # so that no marker hides another
                (entries[label],) = ax.semilogy(places, points, linestyle="none", **style.look(index))
        if floor := _floor(results, chosen[0]):
            entries["floor of the variates"] = ax.axhline(floor, **style.THEORY)
        shapes = [f"{speeds.shape.L}, {speeds.shape.replicas}" for speeds in chosen]
        ax.set_xticks(range(len(chosen)), shapes, rotation=45, ha="right", fontsize="small")
        ax.set_xlim(-0.5, len(chosen) - 0.5)
        unit = "hops" if chosen[0].kernel.counts_hops else "attempts"
        ax.set(title=title.replace("`", ""), xlabel="$L$, replicas", ylabel=f"{unit} a second")
        ax.grid(axis="y", alpha=0.3)
    for ax in panels[len(titles) :]:
        ax.set_axis_off()
    panels[len(titles)].legend(entries.values(), entries, loc="center", frameon=False)
    figure.savefig(file, dpi=120)
