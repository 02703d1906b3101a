"""One look for each point of a sweep: a legend entry if they are few, and a colour bar if they are many."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from gpumis.analysis.points import Where, each_point
from gpumis.errors import InputError
from gpumis.plots import style
from gpumis.variables import VARIABLES

Look = dict[str, Any]
_DASHES = ("-", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))


def points_with_data(ds: xr.Dataset, name: str, keep: str = "") -> list[tuple[Where, xr.Dataset]]:
    if not isinstance(ds, xr.Dataset) or name not in ds:
        raise InputError(
            f"This needs a Dataset with the variable {name}, which comes from {VARIABLES[name].source}."
        )
    if not (found := [(where, part) for where, part in each_point(ds, keep) if part[name].notnull().any()]):
        raise InputError(f"There is nothing to plot: {name} has no finished replica here.")
    return found


def _by_colour_bar(ax: Axes, places: list[Where], along: str, name: str) -> Iterator[Look]:
    """The other parameters share the markers and dashes, which the legend explains."""
    values = np.array([where[along] for where in places], dtype=float)
    wide = values.min() > 0 and values.max() > 20 * values.min()
    scale = ScalarMappable(
        (colors.LogNorm if wide else colors.Normalize)(values.min(), values.max()),
        colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256))),
    )
    ax.figure.colorbar(scale, ax=ax, label=style.symbol(along))
    rests = [
        style.label({key: value for key, value in where.items() if key != along}, name) for where in places
    ]
    looks = {
        rest: {"marker": style.look(index)["marker"], "linestyle": _DASHES[index % len(_DASHES)]}
        for index, rest in enumerate(dict.fromkeys(rests))
    }
    for rest in filter(None, looks):
        ax.plot([], [], color="grey", markersize=3.5, label=rest, **looks[rest])
    for value, rest in zip(values, rests, strict=True):
        look = looks[rest]
        yield {
            "color": scale.to_rgba(value),
            "marker": look["marker"],
            "dashes": look["linestyle"],
            "label": "_",
        }


def series(
    ds: xr.Dataset, variable: str, ax: Axes, keep: str = "", name: str = ""
) -> Iterator[tuple[xr.Dataset, Look]]:
    """Each point that has data, with a look that nothing on `ax` has yet. `name` leads each label."""
    places, parts = zip(*points_with_data(ds, variable, keep), strict=True)
    numeric = [key for key, value in places[0].items() if isinstance(value, int | float)]
    if len(places) > len(style.COLOURS) and numeric:
        along = max(numeric, key=lambda key: len({where[key] for where in places}))
        return zip(parts, _by_colour_bar(ax, list(places), along, name), strict=True)
    taken = sum(not text.startswith(style.REFERENCES) for text in ax.get_legend_handles_labels()[1])
    looks = (
        {**style.look(index), "label": style.label(where, name) or "simulation"}
        for index, where in enumerate(places, taken)
    )
    return zip(parts, looks, strict=True)
