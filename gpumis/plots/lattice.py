"""The lattice in space and time."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, SymLogNorm

from gpumis.analysis.points import along, has_rules, known_chain, on_datasets
from gpumis.analysis.samples import finished
from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.plots import style
from gpumis.plots.series import points_with_data
from gpumis.plots.style import Panel

_MOST_PIXELS = 1000
_MOST_COLUMNS = 300  # in a narrower one, a condensate could fall between two pixels
_THREE = ("#F5F0DC", "#56B4E9", "#08306B")  # they differ in lightness too, for print


def _mesh(ax: Axes, tau: xr.DataArray, **colouring: Any) -> QuadMesh:
    edges = [style.edges(tau[dim].to_numpy()) for dim in ("site", "time")]
    return ax.pcolormesh(*edges, tau, rasterized=True, **colouring)


def _draw_states(ax: Axes, tau: xr.DataArray, k: int, are_ruled: bool) -> None:
    # Every n-th site, and not their mean, which would be none of the states.
    tau = tau.isel(site=slice(None, None, math.ceil(tau.sizes["site"] / _MOST_PIXELS)))
    colours = _THREE[:: 3 - k] if k <= 2 else colormaps["YlGnBu"](np.linspace(0, 1, k + 1))
    colours = style.STATE_COLOURS[: k + 1] if are_ruled else colours
    mesh = _mesh(ax, tau, cmap=ListedColormap(colours), vmin=-0.5, vmax=k + 0.5)
    ax.figure.colorbar(mesh, ax=ax, label="state" if are_ruled else "particles on a site", ticks=range(k + 1))


def _draw_large_sites(ax: Axes, tau: xr.DataArray) -> None:
    """A logarithmic scale shows a condensate beside its background. Each column has its fullest site."""
    merged = math.ceil(tau.sizes["site"] / _MOST_COLUMNS)
    tau = tau.coarsen(site=merged, boundary="pad").reduce(np.nanmax)
    scale = SymLogNorm(linthresh=1, linscale=0.3, vmin=0, vmax=max(float(tau.max()), 2))
    label = "particles on a site" if merged == 1 else f"particles on the fullest of {merged} sites"
    ax.figure.colorbar(_mesh(ax, tau, cmap="YlGnBu", norm=scale), ax=ax, label=label, format="{x:g}")


@on_datasets
def kymograph(ds: xr.Dataset, ax: Axes | None = None, replica: int = 0) -> Axes:
    """The lattice in time, one colour to an occupation, with the path of its shock.

    It shows one replica of the first point, and its title says so where there are more.

    Parameters
    ----------
    replica
        Which replica to show.
    """
    points = points_with_data(ds, "tau")
    where, part = points[0]
    if "replica" in part.dims:
        place = checks.whole("replica", replica, -part.sizes["replica"], part.sizes["replica"] - 1)
        labels = part["replica"].to_numpy().tolist()
        part = part.isel(replica=labels.index(place) if place in labels else place)
    chain = known_chain(part)
    part = along(along(part, "time"), "site")
    part = part if chain is None else part.sel(site=slice(chain.sites))
    part = part.isel(time=slice(None, None, math.ceil(part.sizes["time"] / _MOST_PIXELS)))
    tau = finished(part, "tau").squeeze("replica").transpose("time", "site").compute()
    if tau.isnull().all():
        raise InputError("`replica` {} has no data at this point.", replica)
    k = max(int(tau.max()), 1) if chain is None else chain.k
    ax = style.axes(ax)
    if k > limits.MAX_SMALL_K:
        _draw_large_sites(ax, tau)
    else:
        _draw_states(ax, tau, k, has_rules(ds))
    if "shock" in part:
        path = finished(part, "shock").squeeze("replica")
        ax.plot(path, part["time"], color=style.COLOURS[1], linewidth=1, scalex=False, label="shock $S$")
    if style.is_geometric(times := tau["time"]):
        ax.set(ylim=(float(times[times > 0][0]), float(times[-1])), yscale="log")
    among = f" (the first of {len(points)} points)" if len(points) > 1 else ""
    ax.set_title(style.label(where) + among, fontsize="medium")
    return style.finish(ax, "site", "$t$")


def kymographs(ds: xr.Dataset, most: int) -> list[Panel]:
    """A panel for each of the first points."""

    def draw(part: xr.Dataset, title: str, ax: Axes) -> None:
        kymograph(part, ax).set_title(title, fontsize="medium")

    points = points_with_data(ds, "tau")
    among = f" (one of {len(points)} points)" if len(points) > most else ""
    return [partial(draw, part, style.label(where) + among) for where, part in points[:most]]
