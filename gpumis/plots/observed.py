"""Panels for what `observe` has recorded."""

from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from gpumis.analysis.points import along, axes_of, each_point, observed_names
from gpumis.analysis.samples import average, finished
from gpumis.plots import style
from gpumis.plots.series import series
from gpumis.plots.style import Panel


def _curves(ds: xr.Dataset, name: str, dim: str, ax: Axes) -> None:
    for part, look in series(ds, name, ax, None, None):
        values = along(finished(part, name), dim).astype(float)
        style.band(
            ax, values[dim], average(values.rename(block="window") if dim == "block" else values), look
        )
    style.finish(ax, "$t$" if dim == "time" else style.plain(dim), f"mean of {style.plain(name)}")


def _image(ds: xr.Dataset, name: str, ax: Axes) -> None:
    where, part = next(each_point(ds))
    across, up = axes_of(part[name])
    mean = average(finished(part, name))["value"].transpose(up, across)
    ax.figure.colorbar(
        ax.pcolormesh(mean[across], mean[up], mean), ax=ax, label=f"mean of {style.plain(name)}"
    )
    ax.set_title(style.label(where), fontsize="medium")
    style.finish(ax, style.plain(across), style.plain(up))


def observed_panels(ds: xr.Dataset) -> list[Panel]:
    """A number is drawn against time. An array is drawn at the last time, or as its average."""
    panels: list[Panel] = []
    last = ds.isel(time=-1) if "time" in ds.dims else ds
    for name in [*observed_names(ds), *(name for name in ["final"] if name in ds)]:
        axes = axes_of(ds[name])
        if not ds[name].notnull().any():
            continue
        if not axes:
            panels.append(partial(_curves, ds, name, "time" if "time" in ds.dims else "block"))
        elif len(axes) <= 2 and last[name].notnull().any():
            panels.append(
                partial(_curves, last, name, axes[0]) if len(axes) == 1 else partial(_image, last, name)
            )
    return panels
