"""The panels of an overview for what `observe` has recorded."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from gpumis import analysis
from gpumis.analysis.motion import followed_particles
from gpumis.analysis.points import Where, along, axes_of, has_rules, observed_names
from gpumis.analysis.samples import average, finished
from gpumis.plots import motion, style
from gpumis.plots.series import average_along, of_few_points, points_with_data, series
from gpumis.plots.style import Panel

_CONNECTED = r"$\langle n_i n_j \rangle - \langle n_i \rangle \langle n_j \rangle$"
_TITLES = {
    "particles": "mean number of particles",
    "largest": "mean of the largest occupation",
    "structure_factor": "structure factor",
    "final": "density at the end",
}


def _title(name: str) -> str:
    return _TITLES.get(name, f"mean of {style.plain(name)}")


def _curves(ds: xr.Dataset, ax: Axes, name: str, dim: str) -> None:
    for part, look in series(ds, name, ax, None, None):
        values = along(finished(part, name), dim).astype(float)
        style.band(ax, values[dim], average_along(values, dim), look)
    style.as_spaced(ax, ds[dim])
    style.finish(ax, style.symbol(dim), _title(name))


def _mesh(ax: Axes, values: xr.DataArray, title: str, where: Where, **colouring: Any) -> None:
    up, across = values.dims
    mesh = ax.pcolormesh(values[across], values[up], values, rasterized=True, **colouring)
    ax.figure.colorbar(mesh, ax=ax, label=title)
    ax.set_title(style.label(where), fontsize="medium")
    style.finish(ax, style.plain(across), style.plain(up))


def _image(ds: xr.Dataset, name: str, ax: Axes) -> None:
    where, part = points_with_data(ds, name)[0]
    mean = average(finished(part, name))["value"]
    _mesh(ax, mean.transpose(*reversed(axes_of(part[name]))), _title(name), where)


def _between_different_sites(point: xr.Dataset) -> xr.Dataset:
    """The variance of one site would dwarf all else."""
    connected = analysis.connected_two_point(point)
    has_data = connected["value"].notnull().any("other_site").to_numpy()
    connected = connected.isel(site=has_data, other_site=has_data)
    return connected.where(connected["site"] != connected["other_site"])


def _connected_map(ds: xr.Dataset, ax: Axes) -> None:
    where, part = points_with_data(ds, "two_point")[0]
    value = _between_different_sites(part)["value"].transpose("other_site", "site")
    scale = CenteredNorm(halfrange=float(abs(value).fillna(0).max()) or 1)
    _mesh(ax, value.rename(site="i", other_site="j"), _CONNECTED, where, cmap="RdBu_r", norm=scale)


def _connected_cut(ds: xr.Dataset, ax: Axes) -> None:
    for part, look in series(ds, "two_point", ax, None, None):
        connected = _between_different_sites(part)
        cut = connected.isel(other_site=connected.sizes["other_site"] // 2)
        style.band(ax, cut["site"] - cut["other_site"], cut, look)
    ax.axhline(0, color="grey", linewidth=0.5)
    style.finish(ax, "$i - j$, for the middle site $j$", _CONNECTED)


def _has_connected_part(ds: xr.Dataset) -> bool:
    if axes_of(ds["two_point"]) != ["site", "other_site"] or ds.sizes["site"] < 2:
        return False
    samples = finished(ds, "two_point").isel(site=0, other_site=0)
    counts = samples.count([dim for dim in ("replica", "block") if dim in samples.dims])
    return np.array_equal(ds["site"], ds["other_site"]) and bool((counts > 1).all())


def _no_values(name: str, ax: Axes) -> None:
    ax.set_title(f"{style.plain(name)} has no value in any replica", fontsize="medium")
    ax.set_axis_off()


def _panels_of(ds: xr.Dataset, name: str) -> list[Panel]:
    """A number is drawn against time. An array is drawn at the last time, or as its average."""
    if not ds[name].notnull().any():
        return [partial(_no_values, name)]
    if name == "tracer" and name in followed_particles(ds) and ds.sizes.get("time", 1) > 1:
        return [of_few_points(motion.tracer, ds), of_few_points(partial(motion.tracer, variance=True), ds)]
    axes = axes_of(ds[name])
    if not axes:
        return [of_few_points(partial(_curves, name=name, dim="time" if "time" in ds.dims else "block"), ds)]
    last = ds.isel(time=-1, missing_dims="ignore")
    if len(axes) > 2 or not last[name].notnull().any():
        return []
    if len(axes) == 1:
        return [of_few_points(partial(_curves, name=name, dim=axes[0]), last)]
    if name == "two_point" and _has_connected_part(last):
        return [partial(_connected_map, last), of_few_points(_connected_cut, last)]
    return [partial(_image, last, name)]


def panels(ds: xr.Dataset) -> list[Panel]:
    names = observed_names(ds)
    if "final" in ds and "density" not in ds and not has_rules(ds):  # beside that, it would be only noise
        names.append("final")
    return [panel for name in names for panel in _panels_of(ds, name)]
