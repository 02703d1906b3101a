"""The lattice in space and time."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from gpumis.analysis.points import along, has_rules, known_chain, on_datasets
from gpumis.analysis.samples import finished
from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.plots import style
from gpumis.plots.series import points_with_data
from gpumis.plots.style import Panel

_MOST_PIXELS = 1000
_THREE = ("#F5F0DC", "#56B4E9", "#08306B")  # they differ in lightness too, for print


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
    part, chain = along(along(part, "time"), "site"), known_chain(part)
    part = part if chain is None else part.sel(site=slice(chain.sites))
    # Every n-th site, and not their mean, which would be none of the occupations.
    part = part.isel(
        {dim: slice(None, None, -(-part.sizes[dim] // _MOST_PIXELS)) for dim in ("time", "site")}
    )
    tau = finished(part, "tau").squeeze("replica").transpose("time", "site").compute()
    if tau.isnull().all():
        raise InputError("`replica` {} has no data at this point.", replica)
    k = max(int(tau.max()), 1) if chain is None else chain.k
    colours = _THREE[:: 3 - k] if k <= 2 else colormaps["YlGnBu"](np.linspace(0, 1, k + 1))
    colours = style.STATE_COLOURS[: k + 1] if has_rules(ds) else colours
    ax = style.axes(ax)
    edges = [style.edges(tau[dim].to_numpy()) for dim in ("site", "time")]
    mesh = ax.pcolormesh(*edges, tau, cmap=ListedColormap(colours), vmin=-0.5, vmax=k + 0.5, rasterized=True)
    ax.figure.colorbar(
        mesh, ax=ax, label="state" if has_rules(ds) else "particles on a site", ticks=range(k + 1)
    )
    if "shock" in part:
        path = finished(part, "shock").squeeze("replica")
        ax.plot(
            path,
            part["time"],
            color=style.COLOURS[1],
            linewidth=1,
            scalex=False,
        )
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
