"""One figure for any run, with the panels that suit its variables."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis import analysis
from gpumis.analysis import leading_order
from gpumis.analysis.freezing import has_frozen
from gpumis.analysis.points import chain_parameters, has_rules, known_chains, on_datasets, places, point_dims
from gpumis.analysis.samples import has_many_profiles, unfinished, without_waiting
from gpumis.common.errors import InputError
from gpumis.plots import crossings, motion, observed, quenched, states, stationary, style
from gpumis.plots.lattice import kymographs
from gpumis.plots.maps import phase_map, plane
from gpumis.plots.series import longest_dim, of_few_points, series
from gpumis.plots.style import Panel

_MOST_KYMOGRAPHS = 8
_MOST_BY_MARKER_ALONE = 4
_SHORTEST_SIDE_OF_A_MAP = 4
_LONGEST_VALUE = 60  # characters in a caption, which has no room for a large table of rates or rules
# For each variable: a quantity, its estimator and its theory.
_SCALING = {
    "shock_histogram": ("width of $S$", analysis.shock_width, leading_order.width),
    "density": ("excess density at $x^*$", leading_order.measured_excess, leading_order.excess),
}
# A point is a curve in these.
_CURVES_OF: dict[str, tuple[Callable[..., Any], ...]] = {
    "fpt": (motion.survival,),
    "shock": (motion.shock_paths,),
    "crossings": (crossings.cumulants, crossings.current_distribution),
    "shock_histogram": (stationary.shock_distribution,),
    "gap_histogram": (stationary.gap_distribution,),
    "occupation_histogram": (stationary.occupation_distribution,),
    "pair": (stationary.correlations,),
}


def _has(ds: xr.Dataset, name: str) -> bool:
    return name in ds and bool(ds[name].notnull().any())


def _colour_along(ds: xr.Dataset, dim: str) -> str | None:
    """A line through a sweep must not have the colour that one point has in the next panel."""
    is_swept = dim in point_dims(ds) and ds.sizes[dim] > 1
    return style.NEUTRAL if is_swept and len(places(ds, keep=dim)) <= _MOST_BY_MARKER_ALONE else None


def _against_size(ds: xr.Dataset, name: str, ax: Axes) -> None:
    title, measured, predicted = _SCALING[name]
    for part, look in series(ds, name, ax, None, _colour_along(ds, "L"), keep="L"):
        part = part.sortby("L")
        style.points(ax, part["L"], measured(part), look)
        style.leading_order(ax, part["L"], predicted(part))
    style.logarithmic(ax, "xy" if ax.dataLim.ymin > 0 else "x")
    style.finish(ax, "$L$", title)


def _has_current_profile(ds: xr.Dataset) -> bool:
    """Whether particles attach or detach, and no selection has cut the chain or its occupations."""
    if has_rules(ds) or "occupation" not in ds or not {"site_moves", "site", "n", "L", "k"} <= set(ds.coords):
        return False
    return bool(ds["site"].size >= ds["L"].max() - ("ring" not in ds.coords) and ds["n"].size > ds["k"].max())


def _steady_panels(ds: xr.Dataset) -> list[Panel]:
    """Of the density, the current and the states. The profile of a uniform ring would be only noise."""
    is_flat = "ring" in ds.coords and all(chain and chain.is_uniform for chain in known_chains(ds))
    panels: list[Panel] = []
    if min((ds.sizes[dim] for dim in plane(ds)), default=0) >= _SHORTEST_SIDE_OF_A_MAP:
        panels += [partial(phase_map, ds, name=name) for name in ("density", "current") if name in ds]
    if has_rules(ds) and "occupation" in ds:
        if not is_flat:
            panels.append(of_few_points(states.occupations, ds))
        if is_flat or point_dims(ds):
            panels.append(partial(states.shares, ds))
        if _has(ds, "pair"):
            panels.append(of_few_points(states.state_currents, ds))
    density_is_known = is_flat and "current" in ds and "site_moves" not in ds.coords
    if _has(ds, "density") and not density_is_known:
        panels.append(of_few_points(stationary.density_profile, ds))
    if _has(ds, "current"):
        varies = not is_flat and _has_current_profile(ds)
        if varies:
            panels.append(of_few_points(stationary.current_profile, ds))
        if point_dims(ds) or not varies:
            panels.append(partial(stationary.current, ds, color=_colour_along(ds, longest_dim(ds))))
    return panels


def _panels(ds: xr.Dataset) -> list[Panel]:
    panels = kymographs(ds, _MOST_KYMOGRAPHS) if "tau" in ds else []
    # A trajectory may have a shock too, but too few paths for their mean square.
    is_msd = ds.attrs.get("ensemble", "msd") == "msd" and not {"tau", "tagged", "tracer"} & set(ds)
    if "shock" in ds and is_msd:
        panels.append(of_few_points(motion.msd, ds))
    if _has(ds, "fpt"):
        panels.append(partial(motion.first_passage, ds, color=_colour_along(ds, "L")))
    panels += _steady_panels(ds)
    for name, plots in _CURVES_OF.items():
        if _has(ds, name):
            panels += [of_few_points(plot, ds) for plot in plots]
    if has_frozen(ds):
        panels.append(of_few_points(motion.survival, ds))
    for name, (_, _, predicted) in _SCALING.items():
        if name in ds and ds.sizes.get("L", 1) > 1 and (abs(predicted(ds)) > 0).any():
            panels.append(partial(_against_size, ds, name))
    return panels + observed.panels(ds)


def _caption(ds: xr.Dataset) -> str:
    """The parameters that all points share, so that a picture names its model."""
    names = [name for name in chain_parameters(ds) if ds[name].ndim == 0 and name != "site_moves"]
    shared = {name: ds[name].to_numpy().item() for name in names if ds[name].notnull()}
    return style.label(
        {name: value for name, value in shared.items() if 0 < len(str(value)) <= _LONGEST_VALUE}
    )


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
    figure.set_size_inches(5 * columns, 4.5 * rows)
    figure.set_layout_engine("constrained")
    for index, panel in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, index)
        panel(ax)
        style.legend(ax, below=True)  # nobody is there to move it off the data
    figure.supxlabel(_caption(ds), fontsize="small", wrap=True)
    if unfinished(ds).any():
        figure.suptitle("Unfinished: biased toward short times" if "fpt" in ds else "Unfinished")
    return figure
