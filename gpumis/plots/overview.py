"""One figure for any ensemble."""

import io

import xarray as xr
from matplotlib.figure import Figure

from gpumis.analysis.quenched import has_many_profiles
from gpumis.analysis.samples import unfinished
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.experiments.ensemble import ensemble_of
from gpumis.plots import quenched


class _Overview(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws plain Figures only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


@documented
def overview(ds: xr.Dataset) -> Figure:
    """A new Figure with the panels that suit the Dataset's variables. pyplot does not know of it.

    Returns
    -------
    Figure
        The figure, whose `savefig` writes it to a file.
    """
    if not isinstance(ds, xr.Dataset):
        raise InputError("This needs a Dataset from gpumis.")
    if "done" in ds and not (ds["done"] == 1).any():
        raise InputError("No replica is finished yet, so there is nothing to plot.")
    panels = quenched.panels(ds) if has_many_profiles(ds) else ensemble_of(ds).panels(ds)
    if not panels:
        raise InputError("There is nothing to plot: this Dataset has no data from a gpumis ensemble.")
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = _Overview(figsize=(5 * columns, 4.3 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, columns, index))
    if unfinished(ds).any():
        figure.suptitle("Unfinished: biased toward short times" if "fpt" in ds else "Unfinished")
    return figure
