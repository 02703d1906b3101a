"""One figure for any ensemble."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from gpumis.analysis.samples import has_many_profiles, unfinished
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.plots import crossings, motion, quenched, stationary
from gpumis.plots.lattice import kymographs
from gpumis.plots.maps import phase_map, plane
from gpumis.plots.observed import observed_panels
from gpumis.plots.scaling import scaling_panels
from gpumis.plots.style import Panel

_MOST_KYMOGRAPHS = 8
_PLOTS_OF: dict[str, tuple[Callable[..., Any], ...]] = {
    "fpt": (motion.first_passage, motion.survival),
    "shock": (motion.shock_paths,),
    "crossings": (crossings.cumulants, crossings.current_distribution),
    "density": (stationary.density_profile,),
    "current": (stationary.current,),
    "shock_histogram": (stationary.shock_distribution,),
    "gap_histogram": (stationary.gap_distribution,),
    "pair": (stationary.correlations,),
}


def _panels(ds: xr.Dataset) -> list[Panel]:
    panels = kymographs(ds, _MOST_KYMOGRAPHS) if "tau" in ds else []
    if plane(ds):
        panels += [partial(phase_map, ds, name=name) for name in ("density", "current") if name in ds]
    # A trajectory may have a shock too, but too few paths for their mean square.
    if "shock" in ds and ds.attrs.get("ensemble", "msd") == "msd" and not {"tau", "tagged"} & set(ds):
        panels.append(partial(motion.msd, ds))
    for name, plots in _PLOTS_OF.items():
        if name in ds and ds[name].notnull().any():
            panels += [partial(plot, ds) for plot in plots]
    return panels + scaling_panels(ds) + observed_panels(ds)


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
    panels = quenched.panels(ds) if has_many_profiles(ds) else _panels(ds)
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
