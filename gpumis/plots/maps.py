"""A time average over the plane of two swept parameters."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumis import theory
from gpumis.analysis.points import along, chain_of, each_point, on_datasets, point_dims
from gpumis.analysis.reductions import along_the_chain
from gpumis.analysis.samples import average, finished
from gpumis.common.errors import InputError
from gpumis.common.options import END_RATES
from gpumis.model.chain import Chain
from gpumis.model.labels import to_labels
from gpumis.plots import style
from gpumis.plots.diagrams import PHASES
from gpumis.plots.series import points_with_data
from gpumis.theory import exclusion
from gpumis.theory.of_chain import theory_for

_ENDS = ("rho0", "rhoL", *END_RATES)


def plane(ds: xr.Dataset) -> list[str]:
    """The first two swept parameters that set the ends, if there are two."""
    ends = [dim for dim in point_dims(ds) if dim in _ENDS]
    swept = [dim for dim in ends if ds.sizes[dim] > 1 and ds[dim].dtype.kind in "if"]
    return swept[:2] if len(swept) > 1 else []


def _draw_boundaries(ax: Axes, chain: Chain | None, dims: list[str], edges: list[np.ndarray]) -> None:
    if chain is None or (closed_forms := theory_for(chain)) is None or chain.q == 1:
        return
    model = closed_forms.model
    # The two grids differ, so that no cell lies on a boundary.
    across = edges[0][0] + np.ptp(edges[0]) * (np.arange(300) + 0.41) / 300
    up = edges[1][0] + np.ptp(edges[1]) * (np.arange(300) + 0.53) / 300
    grid = np.meshgrid(across, up)
    values = to_labels(chain) | dict(zip(dims, grid, strict=True))
    densities = [values["rho0"], values["rhoL"]]
    if any(density is None for density in densities):
        rates = [0 if values[name] is None else np.asarray(values[name], float) for name in END_RATES]
        for side, effective in enumerate(exclusion.effective_densities(model, *rates)):
            if densities[side] is None:
                densities[side] = effective
    left, right = (np.clip(density, 0, model.k) for density in densities)
    phases = np.broadcast_to(theory.phase(model, left, right), grid[0].shape)
    regions = [phases == name for name in PHASES if 0 < (phases == name).mean() < 1]
    for region in regions:
        ax.contour(*grid, region, [0.5], colors="red", linewidths=1.2)
    if regions:
        ax.plot([], [], color="red", linewidth=1.2, label="theory: phase boundaries")


@on_datasets
def phase_map(ds: xr.Dataset, ax: Axes | None = None, name: str = "density") -> Axes:
    """The mean `density` or the `current` over two swept parameters of the ends, with phase boundaries.

    It shows the first value of any other swept parameter, and its title says so.

    Parameters
    ----------
    name
        The variable to show.
    """
    points_with_data(ds, name)
    if not (dims := plane(ds[[name]])):
        raise InputError("A map needs a sweep over two of {}.", ", ".join(_ENDS))
    ds = along(along(ds, dims[0]), dims[1])
    where, _ = next(each_point(ds.isel(dict.fromkeys(dims, 0))))
    ds = ds.isel({dim: 0 for dim in point_dims(ds) if dim not in dims})
    values = finished(ds, name)
    estimated = average(along_the_chain(values))["value"]
    ax = style.axes(ax)
    chain = chain_of(ds.isel(dict.fromkeys(dims, 0)))
    highest = [chain.k if chain and dim not in END_RATES else np.inf for dim in dims]
    edges = [style.edges(ds[dim].to_numpy()).clip(0, top) for dim, top in zip(dims, highest, strict=True)]
    colours = "viridis" if name == "current" else "YlGnBu"
    mesh = ax.pcolormesh(*edges, estimated.transpose(*dims[::-1]), cmap=colours)
    ax.figure.colorbar(mesh, ax=ax, label="current $J$" if name == "current" else f"mean {name}")
    across, up = np.meshgrid(ds[dims[0]], ds[dims[1]])
    ax.plot(across.ravel(), up.ravel(), ".", color="grey", markersize=2)
    _draw_boundaries(ax, chain, dims, edges)
    ax.set_title(style.label(where), fontsize="medium")
    x, y = map(style.symbol, dims)
    return style.finish(ax, x, y, below=True)
