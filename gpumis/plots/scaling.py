"""Panels that set the stationary shock beside its theory, against L."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis
from gpumis.analysis import leading_order
from gpumis.plots import style
from gpumis.plots.series import series
from gpumis.plots.style import Panel


class _Quantity(NamedTuple):
    label: str
    variable: str
    measured: Callable[[xr.Dataset], xr.Dataset]
    predicted: Callable[[xr.Dataset], xr.DataArray]


_QUANTITIES = (
    _Quantity("width of $S$", "shock_histogram", analysis.shock_width, leading_order.width),
    _Quantity("excess density at $x^*$", "density", leading_order.measured_excess, leading_order.excess),
)


def _against_size(ds: xr.Dataset, quantity: _Quantity, ax: Axes) -> None:
    for part, look in series(ds, quantity.variable, ax, None, None, keep="L"):
        part = part.sortby("L")
        style.points(ax, part["L"], quantity.measured(part), look)
        style.leading_order(ax, part["L"], quantity.predicted(part))
    style.logarithmic(ax, "xy" if ax.dataLim.ymin > 0 else "x")
    style.finish(ax, "$L$", quantity.label)


def scaling_panels(ds: xr.Dataset) -> list[Panel]:
    """One for each quantity that theory predicts, if there are several sizes."""
    if ds.sizes.get("L", 1) < 2:
        return []
    return [
        partial(_against_size, ds, quantity)
        for quantity in _QUANTITIES
        if quantity.variable in ds and (abs(quantity.predicted(ds)) > 0).any()
    ]
