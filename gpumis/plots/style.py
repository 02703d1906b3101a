"""What all plots have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from gpumis.analysis.points import Where, spelled
from gpumis.common.errors import printable
from gpumis.common.options import SWEPT

Panel = Callable[[Any], object]  # draws on an Axes

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# States have no order, so each has a hue of its own. Beyond eight they follow Tol's muted palette.
STATE_COLOURS = (
    "#F5F0DC",
    *COLOURS,
    "#882255",
    "#999933",
    "#332288",
    "#44AA99",
    "#AA4499",
    "#DDCC77",
    "#888888",
)
MARKERS = "osD^v<>p"
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9, "zorder": 3}
LONG_CHAIN = r"theory, $L \to \infty$"
MEAN_FIELD = "theory, mean field"
EXACT = "theory, exact"
SIMULATION = "simulation"
GAUSSIANS = "Gaussian fits"
LEADING_ORDER = "theory, leading order in $L$"
REFERENCES = ("theory", GAUSSIANS)  # how the labels begin that take no colour
# A pale backing keeps a legend readable where it has to lie over curves.
_LEGEND = {"fontsize": "small", "edgecolor": "none", "framealpha": 0.7}
_MOST_ENTRIES_INSIDE = 4  # a longer legend would hide its curves, so it goes below the Axes
_LONG_LABEL = 26  # characters


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def plain(text: object) -> str:
    """A user's text, which matplotlib must neither typeset as mathematics nor hide from the legend."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def symbol(name: str) -> str:
    return f"${SWEPT[name].symbol}$" if name in SWEPT else plain(name)


def label(where: Where, lead: str = "") -> str:
    parts = [f"{symbol(name)} = {plain(spelled(value, 7))}" for name, value in where.items()]
    return ", ".join([lead, *parts] if lead else parts)


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def points(ax: Axes, x: ArrayLike, estimated: xr.Dataset, style: dict[str, Any]) -> None:
    style = {"linestyle": "none", "markersize": 3.5, "capsize": 1.5, "elinewidth": 0.8, **style}
    style.pop("dashes", None)
    places = np.ravel(x)
    if places.dtype.kind in "UO":
        places = np.array([plain(each) for each in places])
    ax.errorbar(places, np.ravel(estimated["value"]), np.nan_to_num(np.ravel(estimated["error"])), **style)


def band(ax: Axes, x: ArrayLike, estimated: xr.Dataset, style: dict[str, Any]) -> None:
    """Error bars where they can be told apart, and otherwise a line in a band of one standard error."""
    value = estimated["value"].to_numpy()
    error = estimated["error"].to_numpy()
    if np.isfinite(value).sum() <= 30:
        points(ax, x, estimated, style)
        return
    dashes = style.get("dashes", "-")
    ax.plot(x, value, color=style["color"], label=style.get("label"), linewidth=1.1, ls=dashes)
    ax.fill_between(x, value - error, value + error, color=style["color"], alpha=0.3, linewidth=0)


def leading_order(ax: Axes, x: ArrayLike, predicted: ArrayLike) -> None:
    """A dotted line, or a dash for a single value. Nothing where theory is silent."""
    places, values = np.broadcast_arrays(np.asarray(x), np.asarray(predicted))
    if (known := np.isfinite(values) & (values != 0)).any():
        marker = "_" if known.sum() == 1 else None
        look: dict[str, Any] = THEORY | {"linestyle": ":", "linewidth": 1.3}
        ax.plot(places[known], values[known], label=LEADING_ORDER, marker=marker, markersize=12, **look)


def edges(centres: np.ndarray) -> np.ndarray:
    """Of the cells around these centres."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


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
            elif high / low <= 3:  # and here matplotlib labels the minor ticks, as powers of ten
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("{x:g}")


def finish(ax: Axes, x: str, y: str, **legend: Any) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    handles, labels = ax.get_legend_handles_labels()
    ordered = sorted(zip(labels, handles, strict=True), key=lambda entry: entry[0].startswith(REFERENCES))
    entries = dict(ordered)
    if len(entries) > _MOST_ENTRIES_INSIDE and "loc" not in legend:
        is_short = max(len(text) for text in entries) < _LONG_LABEL
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 3 if is_short else 2}
        legend = below | legend
    if set(entries) - {SIMULATION}:  # which alone explains nothing, and could be taken for a point
        crowded = {"fontsize": "xx-small"} if len(entries) > 12 else {}
        ax.legend(entries.values(), entries, **{**_LEGEND, **crowded, **legend})
    return ax
