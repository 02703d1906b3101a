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
from gpumis.analysis.motion import followed_particles
from gpumis.analysis.points import (
    along,
    axes_of,
    each_point,
    has_rules,
    observed_names,
    on_datasets,
    point_dims,
)
from gpumis.analysis.samples import average, finished, has_many_profiles, unfinished
from gpumis.common.errors import InputError
from gpumis.plots import crossings, motion, quenched, states, stationary, style
from gpumis.plots.lattice import kymographs
from gpumis.plots.maps import phase_map, plane
from gpumis.plots.series import series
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


def _curves(ds: xr.Dataset, name: str, dim: str, ax: Axes) -> None:
    for part, look in series(ds, name, ax, None, None):
        values = along(finished(part, name), dim).astype(float)
        style.band(
            ax, values[dim], average(values.rename(block="window") if dim == "block" else values), look
        )
    style.finish(ax, "$t$" if dim == "time" else style.plain(dim), f"mean of {style.plain(name)}")


def _image(ds: xr.Dataset, name: str, ax: Axes) -> None:
    where, part = next(each_point(ds))
    across, up = axes_of(part[name])
    mean = average(finished(part, name))["value"].transpose(up, across)
    ax.figure.colorbar(
        ax.pcolormesh(mean[across], mean[up], mean), ax=ax, label=f"mean of {style.plain(name)}"
    )
    ax.set_title(style.label(where), fontsize="medium")
    style.finish(ax, style.plain(across), style.plain(up))


def _no_values(name: str, ax: Axes) -> None:
    ax.set_title(f"{style.plain(name)} has no value in any replica", fontsize="medium")
    ax.set_axis_off()


def _observed_panels(ds: xr.Dataset) -> list[Panel]:
    """A number is drawn against time. An array is drawn at the last time, or as its average."""
    panels: list[Panel] = []
    last = ds.isel(time=-1) if "time" in ds.dims else ds
    for name in [*observed_names(ds), *(["final"] if "final" in ds and not has_rules(ds) else [])]:
        axes = axes_of(ds[name])
        if not ds[name].notnull().any():
            panels.append(partial(_no_values, name))
        elif name == "tracer" and name in followed_particles(ds) and ds.sizes.get("time", 1) > 1:
            panels += [partial(motion.tracer, ds), partial(motion.tracer, ds, variance=True)]
        elif not axes:
            panels.append(partial(_curves, ds, name, "time" if "time" in ds.dims else "block"))
        elif len(axes) <= 2 and last[name].notnull().any():
            panels.append(
                partial(_curves, last, name, axes[0]) if len(axes) == 1 else partial(_image, last, name)
            )
    return panels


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
        panels.append(partial(motion.msd, ds))
    if has_rules(ds) and "occupation" in ds:
        panels.append(partial(states.occupations, ds))
        panels += [partial(states.shares, ds)] if point_dims(ds) else []
        panels += [partial(states.state_currents, ds)] if "pair" in ds and ds["pair"].size else []
    for name, plots in _PLOTS_OF.items():
        if name in ds and ds[name].notnull().any():
            panels += [partial(plot, ds) for plot in plots]
    return panels + _scaling_panels(ds) + _observed_panels(ds)


class _Overview(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws plain Figures only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


@on_datasets
def overview(ds: xr.Dataset) -> Figure:
    """A new Figure with the panels that suit the Dataset's variables. pyplot does not know of it.

    Returns the figure, whose `savefig` writes it to a file.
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
