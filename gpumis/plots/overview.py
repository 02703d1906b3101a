"""One figure for any ensemble."""

import io
from collections.abc import Callable
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis.analysis.samples import unfinished
from gpumis.errors import InputError
from gpumis.plots import crossings, lattice, maps, motion, stationary, style
from gpumis.plots.series import points_with_data

Panel = Callable[[Axes], object]
_MOST_KYMOGRAPHS = 8
# Each panel, and the variable that it needs.
_PANELS: list[tuple[Callable[[xr.Dataset, Axes], Axes], str]] = [
    (motion.first_passage, "fpt"),
    (motion.survival, "fpt"),
    (motion.msd, "shock"),
    (motion.shock_paths, "shock"),
    (crossings.cumulants, "crossings"),
    (crossings.current_distribution, "crossings"),
    (stationary.density_profile, "density"),
    (stationary.current, "current"),
    (stationary.shock_distribution, "shock_histogram"),
    (stationary.gap_distribution, "gap_histogram"),
    (stationary.correlations, "pair"),
]


class _Overview(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws plain Figures only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def _kymograph(part: xr.Dataset, title: str, ax: Axes) -> None:
    lattice.kymograph(part, ax).set_title(title, fontsize="medium")


def overview(ds: xr.Dataset) -> Figure:
    """A new Figure with the panels that suit the Dataset's variables. pyplot does not know of it."""
    if not isinstance(ds, xr.Dataset):
        raise InputError("This needs a Dataset from gpumis.")
    if "done" in ds and not (ds["done"] == 1).any():
        raise InputError("No replica is finished yet, so there is nothing to plot.")
    lattices = points_with_data(ds, "tau") if "tau" in ds else []
    panels: list[Panel] = [
        partial(_kymograph, part, style.label(where)) for where, part in lattices[:_MOST_KYMOGRAPHS]
    ]
    if maps.plane(ds):
        panels += [partial(maps.phase_map, ds, name=name) for name in ("density", "current") if name in ds]
    panels += [
        partial(draw, ds)
        for draw, needed in _PANELS
        if needed in ds and ds[needed].notnull().any() and not (lattices and draw is motion.msd)
    ]
    if not panels:
        raise InputError("There is nothing to plot: this Dataset has no data from a gpumis ensemble.")
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = _Overview(figsize=(5 * columns, 4.3 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, columns, index))
    titles = [f"Kymographs of the first {_MOST_KYMOGRAPHS} of {len(lattices)} points"] * (
        len(lattices) > _MOST_KYMOGRAPHS
    )
    if unfinished(ds).any():
        titles.append("Unfinished" + ": biased toward short times" * ("fpt" in ds))
    if titles:
        figure.suptitle(". ".join(titles))
    return figure
