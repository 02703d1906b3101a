"""Results on stdout, and warnings on stderr."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table

from gpumis.analysis.points import describe
from gpumis.analysis.said import unchecked
from gpumis.cli.command import Keywords
from gpumis.common.errors import InputError, printable
from gpumis.common.notation import rounded, with_error
from gpumis.common.options import SWEPT
from gpumis.ensembles.summary import summarise
from gpumis.store import files
from gpumis.store.metadata import resume_command
from gpumis.store.system import replacing

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_TABLES = ("rates", "rules", "left_rules", "right_rules")
_MOST_ENTRIES = 8
_MODEL = ("k", *list(SWEPT)[1:], *_TABLES, "amounts")
_RUN = ("disorder", "start", "initial", "target", "precision", "burn_in", "t_max")
_LEADING_ORDER = {
    **{f"{name}_theory": "theory\n(leading order)" for name in ("mean", "position", "width", "excess")},
    "relaxation_time_theory": "relaxation time\n(leading order)",
}
_HEADINGS = {
    "mean": "mean time",
    "current_exact": "theory (exact)",
    "crossings": "mean crossings",
    "skewness_limit": "Tracy-Widom",
    "position": "mean S/L",
    "width": "width of S",
    "gap": "mean S0-S2",
    "excess": "excess at x*",
    "wall": "wall / L",
    "wall_theory": "theory\n(mean field)",
    **_LEADING_ORDER,
    **{f"rate_{order}": f"rate of cumulant {order}" for order in range(1, 5)},
}
_WHY_Z_IS_HIGHER = (
    "z should tend to 2 between maximal currents. The time goes as L^2 ln L, and small sizes fall short of "
    "that: both raise a fit."
)
_CURVE_ROWS = 6
# A rule under the headings, in characters that every encoding has.
_RULED = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)


def check_picture(name: str, file: str | None, store: str) -> None:
    if file is None:
        return
    path = files.as_path(name, file)
    if path.suffix.lower() not in _PICTURES:
        raise InputError("`{}` {} must end in one of {}.", name, file, ", ".join(_PICTURES))
    files.check_writable(name, path)
    if path.is_dir() or path.resolve().is_relative_to(files.as_path("out", store).resolve()):
        raise InputError("`{}` {} must be a file outside the store.", name, file)


def draw(dataset: xr.Dataset, file: str) -> None:
    from gpumis.plots import overview

    path = files.as_path("plot", file)
    figure = overview(unchecked(dataset))  # the summary has the warnings
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path.resolve()) as picture:
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=150)


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{float(f'{value:.6g}'):.7g}"
    return "-" if value is None else printable(value)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], justify: Any = "right") -> None:
    table = Table(box=_RULED, show_edge=False)
    for heading in headings:
        table.add_column(heading, justify=justify)
    for row in rows:
        table.add_row(*map(_cell, row))
    # Wide enough that no number is ever cut short.
    Console(width=1000, markup=False, emoji=False, highlight=False).print(table)


def _heading(name: str, theory: str) -> str:
    if name.endswith("_theory") and name not in _HEADINGS:
        return "theory (exact)" if theory == "exact" else "theory (L = inf)"
    return _HEADINGS.get(name, name.replace("_", " "))


def _shortened(name: str, value: Any) -> Any:
    """A large table of rates or of rules would fill the screen."""
    entries = value.split() if name in _TABLES and isinstance(value, str) else []
    if len(entries) <= _MOST_ENTRIES:
        return value
    return f"{' '.join(entries[:3])} ... ({len(entries)} entries, which --json lists)"


def _estimate(point: dict[str, Any], name: str) -> Any:
    if point[name] is not None and name.endswith("_spread"):
        return f"{point[name]:.3g}"
    if point[name] is not None and name in _LEADING_ORDER:
        return rounded(point[name])
    if f"{name}_error" in point:
        return with_error(point[name], point[f"{name}_error"])
    return _shortened(name, point[name])


def _print_points(summary: dict[str, Any]) -> None:
    """The parameters that all points share go above the table, and the swept ones into it."""
    points = summary["points"]
    first = summary["points"][0]
    names = summary.get("parameters", [])
    # What has an error is a user's function of the same name.
    parameters = [name for name in dict.fromkeys((*_MODEL, *names, *_RUN)) if f"{name}_error" not in first]
    known = [name for name in parameters if first.get(name) is not None]
    shared = [name for name in known if all(point[name] == first[name] for point in points)]
    print(f"{summary['ensemble']}: {describe({name: _shortened(name, first[name]) for name in shared})}")
    copies = f" ({first['copies']} copies in a replica)" if first.get("copies", 1) > 1 else ""
    for line in summary.get("tables", ()):
        print(printable(line))
    for reading in dict.fromkeys(point["bond_rates"] for point in points if point.get("bond_rates")):
        print(f"bond rates: {reading}")
    print(f"seed {summary['seed']}, engine {summary['engine']}{copies}, backend {summary['backend']}\n")
    hidden = {*shared, "copies", "bond_rates"} | (set(parameters) - {*summary["swept"], "target"})
    if "profile" in summary["swept"]:  # each may have its own parameters
        hidden -= {*SWEPT, *names} - set(shared)
    if first.get("precision"):  # each point has its own lengths
        hidden -= {"burn_in", "t_max"} - set(shared)
    if summary.get("theory") == "exact":
        hidden.add("current_exact")
    if summary["complete"]:
        hidden.add("finished")
    if not any(point.get("censored") for point in points):
        hidden |= {"censored", "lower_bound"}
    hidden |= {f"{name}_error" for name in first}
    hidden |= {name for name in first if all(each[name] is None for each in points)} - {"mean", "diffusivity"}
    shown = [name for name in first if name not in hidden]
    theory = summary.get("theory", "")
    headings = [name if name in names else _heading(name, theory) for name in shown]
    rows = [[_estimate(point, name) for name in shown] for point in points]
    print_table(headings, rows)
    print()
    if any(point.get(f"{name}_error") for point in points for name in shown):
        print("In brackets: the standard error, in the last digits.")
    if "averaged_over" in summary:
        print("These are means over the profiles, and a spread is the standard deviation between them.")
        print("For each profile's own numbers: gpumis export STORE FILE.csv")


def _print_curves(curves: list[dict[str, Any]], swept: list[str]) -> None:
    samples = np.unique(np.geomspace(1, len(curves[0]["time"]) - 1, _CURVE_ROWS).round().astype(int))
    rows = [
        [curve[name] for name in swept]
        + [curve["time"][sample], with_error(curve["msd"][sample], curve["msd_error"][sample])]
        for curve in curves
        for sample in samples
    ]
    print("The diffusivity is MSD / 2t, averaged from t_max / 100 to t_max.\n")
    print_table([*swept, "time", "MSD"], rows)
    print()


def _print_summary(summary: dict[str, Any]) -> None:
    _print_points(summary)
    for fit in summary.get("fits", ()):
        low, high = fit["fit_range"]
        where = describe({name: fit[name] for name in summary["swept"] if name in fit})
        line = f"z = {with_error(fit['z'], fit['z_error'])}, fit range L = {low:.0f} to {high:.0f}"
        print(f"{line} ({where})" if where else line)
    if any(fit["z_limit"] for fit in summary.get("fits", ())):
        print(_WHY_Z_IS_HIGHER)
    if "curves" in summary:
        _print_curves(summary["curves"], summary["swept"])
    if not summary["complete"]:
        finished = sum(point["finished"] for point in summary["points"])
        replicas = sum(point["replicas"] for point in summary["points"])
        print(f"Unfinished: {finished} of {replicas} replicas are done.")
        print(f"Unless it is still running, go on with: {resume_command(summary['store'])}")
    print(f"Store: {summary['store']}")


def present(dataset: xr.Dataset, store: str | Path, keywords: Keywords, warned: Sequence[str] = ()) -> None:
    summary = {"store": str(store), **summarise(dataset)}
    try:
        if keywords.get("json"):
            warnings = [*warned, *summary["warnings"]]
            print(json.dumps(summary | {"warnings": warnings}, indent=2, allow_nan=False))
        else:
            _print_summary(summary)
        sys.stdout.flush()
        for warning in summary["warnings"]:
            print(f"Warning: {warning}", file=sys.stderr)
    except OSError:  # a log on a full disk must not cost the plot as well
        if "plot" in keywords:
            draw(dataset, keywords["plot"])
        raise
    if "plot" in keywords:
        draw(dataset, keywords["plot"])
