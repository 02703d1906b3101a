"""One figure for any ensemble."""

from collections.abc import Callable

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis.errors import InputError
from gpumis.plots import motion, stationary

# Each panel, and the variable that it needs.
_PANELS: dict[str, list[tuple[Callable[[xr.Dataset, Axes], Axes], str]]] = {
    "fpt": [(motion.first_passage, "fpt"), (motion.survival, "fpt")],
    "msd": [(motion.msd, "shock"), (motion.shock_paths, "shock")],
    "trajectory": [(motion.kymograph, "tau"), (motion.shock_paths, "shock")],
    "steady": [
        (stationary.density_profile, "density"),
        (stationary.current, "current"),
        (stationary.shock_distribution, "shock_histogram"),
        (stationary.gap_distribution, "gap_histogram"),
        (stationary.correlations, "pair"),
    ],
}


def overview(ds: xr.Dataset) -> Figure:
    """A new Figure with the panels that suit the ensemble. pyplot does not know of it."""
    if not ds["done"].any():
        raise InputError("No replica is finished yet, so there is nothing to plot.")
    panels = [draw for draw, needed in _PANELS[ds.attrs["ensemble"]] if needed in ds and ds[needed].size]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(5 * columns, 3.9 * rows), layout="constrained")
    for index, draw in enumerate(panels, 1):
        draw(ds, figure.add_subplot(rows, columns, index))
    if not ds.attrs["complete"]:
        figure.suptitle("Unfinished" + ": biased toward short times" * ("fpt" in ds))
    return figure
