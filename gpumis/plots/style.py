"""What all plots have in common."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from gpumis.analysis.points import each_point

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>p"
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9, "zorder": 3}
_SYMBOLS = {
    "L": "L",
    "rho0": r"\rho_0",
    "rhoL": r"\rho_L",
    "ring": r"\rho",
    "p10": "p_{10}",
    "p21": "p_{21}",
    "p11": "p_{11}",
}
_LONGEST_LEGEND = 16


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def symbol(name: str) -> str:
    return f"${_SYMBOLS.get(name, name)}$"


def label(where: dict[str, float]) -> str:
    return ", ".join(f"{symbol(name)} = {value:.7g}" for name, value in where.items())


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def series(
    ds: xr.Dataset, ax: Axes, keep: str = "", name: str = ""
) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """Each point of a sweep, with a label, and a look that nothing on `ax` has yet."""
    taken = sum(text not in ("theory", "Gaussian fits") for text in ax.get_legend_handles_labels()[1])
    for index, (where, part) in zip(itertools.count(taken), each_point(ds, keep)):
        yield part, {**look(index), "label": ", ".join(filter(None, [name, label(where)])) or "simulation"}


def points(ax: Axes, x: ArrayLike, found: xr.Dataset, style: dict[str, Any]) -> None:
    style = {"linestyle": "none", "markersize": 3.5, "capsize": 1.5, "elinewidth": 0.8, **style}
    ax.errorbar(np.ravel(x), np.ravel(found["value"]), np.nan_to_num(np.ravel(found["error"])), **style)


def band(ax: Axes, x: ArrayLike, found: xr.Dataset, style: dict[str, Any]) -> None:
    """Error bars where they can be told apart, and otherwise a line in a band of one standard error."""
    value, error = found["value"].to_numpy(), found["error"].to_numpy()
    if np.isfinite(value).sum() <= 30:
        points(ax, x, found, style)
        return
    ax.plot(x, value, color=style["color"], label=style.get("label"), linewidth=1.1)
    ax.fill_between(x, value - error, value + error, color=style["color"], alpha=0.3, linewidth=0)


def logarithmic(ax: Axes, which: str = "xy") -> None:
    """Unless there is nothing positive to show."""
    for name, axis, limits in (("x", ax.xaxis, ax.dataLim.intervalx), ("y", ax.yaxis, ax.dataLim.intervaly)):
        if name in which and 0 < limits[1] < np.inf:
            ax.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            if 3 < high / low < 100:  # too few powers of ten to read the axis by
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())


def finish(ax: Axes, x: str, y: str, **legend: Any) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(sorted(zip(labels, handles, strict=True), key=lambda entry: entry[0] == "theory"))
    if 0 < len(entries) <= _LONGEST_LEGEND:
        ax.legend(entries.values(), entries, **{"frameon": False, "fontsize": "small", **legend})
    return ax
