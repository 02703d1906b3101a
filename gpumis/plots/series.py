"""One look for each point of a sweep: a legend entry if they are few, and a colour bar if they are many."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from gpumis.analysis.points import Where, check_variable, each_point, point_dims
from gpumis.analysis.samples import average, finished
from gpumis.common.errors import InputError
from gpumis.plots import style

Style = dict[str, Any]
_DASHES = ("-", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_ORDERED = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))  # its yellow is too pale
_MOST_CURVES = 12


def points_with_data(ds: xr.Dataset, name: str, keep: str = "") -> list[tuple[Where, xr.Dataset]]:
    check_variable(ds, name)
    if not (points := [(where, part) for where, part in each_point(ds, keep) if part[name].notnull().any()]):
        raise InputError("There is nothing to plot: {} has no finished replica here.", name)
    return points


def longest_dim(ds: xr.Dataset) -> str:
    """The parameter with the most values, or with no sweep the block of time."""
    return max(reversed(point_dims(ds)), key=lambda name: ds.sizes[name], default="block")


def average_along(samples: xr.DataArray, dim: str) -> xr.Dataset:
    """Blocks are no samples of one number where they are the axis."""
    return average(samples.rename(block="window") if dim == "block" else samples)


def _by_colour_bar(ax: Axes, places: Sequence[Where], along: str, name: str) -> Iterator[Style]:
    """The other parameters share the markers and dashes, which the legend explains."""
    values = np.array([where[along] for where in places], dtype=float)
    wide = values.min() > 0 and values.max() > 20 * values.min()
    norm = colors.LogNorm if wide else colors.Normalize
    scale = ScalarMappable(norm(values.min(), values.max()), _ORDERED)
    ax.figure.colorbar(scale, ax=ax, label=style.symbol(along))
    others = [{key: value for key, value in where.items() if key != along} for where in places]
    rests = [style.label(where, name) for where in others]
    kinds = list(dict.fromkeys(rests))
    for value, rest in zip(values, rests, strict=True):
        marker = style.look(kinds.index(rest))["marker"]
        dashes = _DASHES[kinds.index(rest) % len(_DASHES)]
        if rest:
            ax.plot([], [], color="grey", marker=marker, markersize=3.5, linestyle=dashes, label=rest)
        yield {"color": scale.to_rgba(value), "marker": marker, "dashes": dashes, "label": "_"}


def _first_free_colour(ax: Axes) -> int:
    used = {colors.to_hex(line.get_color()) for line in ax.lines}
    palette = [colors.to_hex(colour) for colour in style.COLOURS[:-1]]  # black is also the colour of theory
    return max((index + 1 for index, colour in enumerate(palette) if colour in used), default=0)


def _new_label(text: str, ax: Axes) -> str:
    """A legend shows each text once."""
    taken = [each.partition(": ")[0] for each in ax.get_legend_handles_labels()[1]]
    candidates = itertools.chain([text], (f"{text} ({count})" for count in itertools.count(2)))
    return next(each for each in candidates if each not in taken)


def looks(ax: Axes, places: Sequence[Where], label: str = "", color: Any = None) -> list[Style]:
    """One for each place, which nothing on `ax` has yet. `label` leads each label, and `color` serves all."""
    numeric = [key for key, value in places[0].items() if isinstance(value, int | float)]
    if len(places) > len(style.COLOURS) and numeric and color is None:
        along = max(numeric, key=lambda key: len({where[key] for where in places}))
        return list(_by_colour_bar(ax, places, along, label))
    first = _first_free_colour(ax)
    chosen = [style.look(index) for index in range(first, first + len(places))]
    if len(places) > len(style.COLOURS):
        for look, colour in zip(chosen, _ORDERED(np.linspace(0, 1, len(places))), strict=True):
            look["color"] = tuple(colour)
    for look, where in zip(chosen, places, strict=True):
        look["label"] = _new_label(style.label(where, label) or style.SIMULATION, ax)
        look["color"] = look["color"] if color is None else color
    return chosen


def series(
    ds: xr.Dataset, variable: str, ax: Axes, label: str | None, color: Any, keep: str = ""
) -> Iterator[tuple[xr.Dataset, Style]]:
    """Each point that has data, with its look."""
    if color is not None and not colors.is_color_like(color):
        raise InputError("`color` must be one of matplotlib's colours, not {!r:.40}.", color)
    places, parts = zip(*points_with_data(ds, variable, keep), strict=True)
    finished(ds, variable)  # so that each warning comes for the whole sweep, and names its points
    return zip(parts, looks(ax, places, label or "", color), strict=True)


def of_few_points(plot: Callable[[xr.Dataset, Axes], object], ds: xr.Dataset) -> style.Panel:
    """A panel with a curve for each point. Of a large sweep it shows one line through the middle."""
    sizes = {dim: ds.sizes[dim] for dim in point_dims(ds)}
    count = math.prod(sizes.values())
    if count <= _MOST_CURVES:
        return partial(plot, ds)
    longest = max(sizes, key=lambda dim: sizes[dim])
    for dim in sizes:
        ds = ds.sortby(dim) if dim in ds.indexes else ds
    line = ds.isel({dim: size // 2 for dim, size in sizes.items() if dim != longest})
    line = line.isel({longest: slice(None, None, math.ceil(sizes[longest] / _MOST_CURVES))})
    if not (line.get("done", xr.DataArray(1)) == 1).any():
        return partial(plot, ds)
    held = next(each_point(ds.isel({dim: [size // 2] for dim, size in sizes.items()}), keep=longest))[0]

    def draw(ax: Axes) -> None:
        plot(line, ax)
        title = f"{style.label(held)} ({line.sizes[longest]} of {count} points)"
        ax.set_title(title.strip(), fontsize="medium")

    return draw
