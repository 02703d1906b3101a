"""What all plots have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from gpumis.analysis.points import Where, spelled
from gpumis.common.errors import printable
from gpumis.common.options import SWEPT

Panel = Callable[[Any], object]  # draws on an Axes

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Those mean the points of a sweep. States and cumulants take Tol's muted palette, as far as it goes.
MUTED = ("#882255", "#999933", "#332288", "#44AA99", "#AA4499", "#DDCC77", "#888888")
STATE_COLOURS = ("#F5F0DC", *MUTED, *COLOURS)
NEUTRAL = "#444444"  # for marks that stand for several points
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
_LEGEND: dict[str, Any] = {"fontsize": "small", "edgecolor": "none", "framealpha": 0.7}
_MOST_ENTRIES_INSIDE = 4  # a longer legend would hide its curves, so it goes below the Axes
_LONG_LABEL = 26  # characters
_MOST_LEVEL_CHARACTERS = 40  # in the labels along an axis
_AXIS_NAMES = {"time": "$t$", "block": "block of time"}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def _legible(character: str) -> str:
    """Its code, if no font of matplotlib's `font.family` has it. All of those would be the same box."""
    for family in rcParams["font.family"]:
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if font_manager.get_font(file).get_char_index(ord(character)):
            return character
    return character.encode("unicode_escape").decode()


def plain(text: object) -> str:
    """A user's text, which matplotlib must neither typeset as mathematics nor hide from the legend."""
    escaped = "".join(map(_legible, printable(text))).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def symbol(name: str) -> str:
    return f"${SWEPT[name].symbol}$" if name in SWEPT else _AXIS_NAMES.get(name, plain(name))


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
        if len(places) * max(map(len, places)) > _MOST_LEVEL_CHARACTERS:
            ax.tick_params("x", labelrotation=90)
    ax.errorbar(places, np.ravel(estimated["value"]), np.nan_to_num(np.ravel(estimated["error"])), **style)


def band(ax: Axes, x: ArrayLike, estimated: xr.Dataset, style: dict[str, Any]) -> None:
    """Error bars where they can be told apart, and otherwise a line in a band of one standard error."""
    value = estimated["value"].to_numpy()
    error = estimated["error"].to_numpy()
    dashes = style.get("dashes", "-")
    if np.isfinite(value).sum() <= 30:
        # Where dashes tell the curves apart, their marks alone would be a cloud.
        line = {"linestyle": dashes, "linewidth": 0.6} if "dashes" in style else {}
        points(ax, x, estimated, style | line)
        return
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


def is_geometric(places: ArrayLike) -> bool:
    """Whether they span a wide range, and a logarithmic axis would spread them more evenly."""
    x = np.unique(places)
    if x.dtype.kind not in "if" or len(x := x[x > 0]) < 3 or x[-1] < 10 * x[0]:
        return False
    return bool(np.diff(np.log(x)).max() / np.log(x[-1] / x[0]) < np.diff(x).max() / np.ptp(x))


def as_spaced(ax: Axes, places: ArrayLike, is_power_law: bool = False) -> None:
    """A logarithmic x for geometric places. So is y then, if it spans a wide range and is never negative."""
    if not (is_power_law or is_geometric(places)):
        return
    logarithmic(ax, "x")
    # Not the caps of error bars, which may reach 0.
    curves = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_marker() != "_"]
    y = np.array([y for curve in curves for x, y in curve if x > 0 and np.isfinite(y)])
    positive = y[y > 0]
    if len(positive) and y.min() >= 0 and positive.max() > 3 * positive.min():
        ax.set_ylim(positive.min() / 1.3, positive.max() * 1.3)
        logarithmic(ax, "y")


def legend(ax: Axes, below: bool = False, **options: Any) -> None:
    """In place of any that it has. Each label stands once, with theory last."""
    handles, labels = ax.get_legend_handles_labels()
    ordered = sorted(zip(labels, handles, strict=True), key=lambda entry: entry[0].startswith(REFERENCES))
    entries = dict(ordered)
    if not set(entries) - {SIMULATION}:  # which alone explains nothing, and could be taken for a point
        return
    if below or (len(entries) > _MOST_ENTRIES_INSIDE and "loc" not in options):
        columns = 3 if max(map(len, entries)) < _LONG_LABEL else 2
        upright = [len(each.get_text()) for each in ax.get_xticklabels() if each.get_rotation()]
        options = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": columns} | options
        options["borderaxespad"] = 4.5 + 0.7 * max(upright, default=0)  # in letters, to clear the labels
    ax.legend(entries.values(), entries, **_LEGEND | options)


def finish(ax: Axes, x: str, y: str, **options: Any) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    legend(ax, **options)
    return ax


def finish_profile(ax: Axes, ds: xr.Dataset, y: str) -> Axes:
    ax.set_xlim(0, 1)
    if "ring" in ds.coords:  # an axis that spans only the noise would make a profile of it
        ax.axhline(0, color="grey", linewidth=0.5)
    return finish(ax, "$i / L$", y)
