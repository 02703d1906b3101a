"""One figure for any run, with the panels that suit its variables."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis import analysis
from gpumis.analysis import leading_order
from gpumis.analysis.freezing import has_frozen
from gpumis.analysis.points import (
    has_rules,
    on_datasets,
    point_dims,
)
from gpumis.analysis.samples import has_many_profiles, unfinished, without_waiting
from gpumis.common.errors import InputError
from gpumis.plots import crossings, motion, observed, quenched, states, stationary, style
from gpumis.plots.lattice import kymographs
from gpumis.plots.maps import phase_map, plane
from gpumis.plots.series import of_few_points, series
from gpumis.plots.style import Panel

_MOST_KYMOGRAPHS = 8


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


def _scaling_panels(ds: xr.Dataset) -> list[Panel]:
    """One for each quantity that theory predicts, if there are several sizes."""
    if ds.sizes.get("L", 1) < 2:
        return []
    return [
        partial(_against_size, ds, quantity)
        for quantity in _QUANTITIES
        if quantity.variable in ds and (abs(quantity.predicted(ds)) > 0).any()
    ]


_PLOTS_OF: dict[str, tuple[Callable[..., Any], ...]] = {
    "fpt": (motion.first_passage, motion.survival),
    "shock": (motion.shock_paths,),
    "crossings": (crossings.cumulants, crossings.current_distribution),
    "density": (stationary.density_profile,),
    "current": (stationary.current,),
    "shock_histogram": (stationary.shock_distribution,),
    "gap_histogram": (stationary.gap_distribution,),
    "occupation_histogram": (stationary.occupation_distribution,),
    "pair": (stationary.correlations,),
}
# A point is a mark in these, and a curve in the others.
_ALONG_A_SWEEP = (motion.first_passage, stationary.current)


def _panels(ds: xr.Dataset) -> list[Panel]:
    panels = kymographs(ds, _MOST_KYMOGRAPHS) if "tau" in ds else []
    if plane(ds):
        panels += [partial(phase_map, ds, name=name) for name in ("density", "current") if name in ds]
    # A trajectory may have a shock too, but too few paths for their mean square.
    if (
        "shock" in ds
        and ds.attrs.get("ensemble", "msd") == "msd"
        and not {"tau", "tagged", "tracer"} & set(ds)
    ):
        panels.append(of_few_points(motion.msd, ds))
    if has_rules(ds) and "occupation" in ds:
        panels.append(of_few_points(states.occupations, ds))
        panels += [partial(states.shares, ds)] if point_dims(ds) else []
        panels += [of_few_points(states.state_currents, ds)] if "pair" in ds and ds["pair"].size else []
    for name, plots in _PLOTS_OF.items():
        if name in ds and ds[name].notnull().any():
            for plot in plots:
                panels.append(partial(plot, ds) if plot in _ALONG_A_SWEEP else of_few_points(plot, ds))
    if has_frozen(ds):
        panels.append(of_few_points(motion.survival, ds))
    return panels + _scaling_panels(ds) + observed.panels(ds)


class _Overview(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws plain Figures only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


@on_datasets
def overview(ds: xr.Dataset, figure: Figure | None = None) -> Figure:
    """A Figure with the panels that suit the Dataset's variables.

    Parameters
    ----------
    figure
        An empty Figure to draw on, such as `plt.figure()`. By default, a new one outside pyplot.

    Returns the figure, whose `savefig` writes it to a file.
    """
    if not isinstance(ds, xr.Dataset):
        raise InputError("This needs a Dataset from gpumis.")
    if figure is not None and (not isinstance(figure, Figure) or figure.axes):
        raise InputError("`figure` must be an empty Figure.")
    if "done" in ds and not (ds["done"] == 1).any():
        raise InputError("No replica is finished yet, so there is nothing to plot.")
    begun = without_waiting(ds)
    panels = quenched.panels(begun) if has_many_profiles(ds) else _panels(begun)
    if not panels:
        raise InputError("There is nothing to plot: this Dataset has no data from a gpumis ensemble.")
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = _Overview() if figure is None else figure
    figure.set_size_inches(5 * columns, 4.3 * rows)
    figure.set_layout_engine("constrained")
    for index, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, columns, index))
    if unfinished(ds).any():
        figure.suptitle("Unfinished: biased toward short times" if "fpt" in ds else "Unfinished")
    return figure
