"""The states of a chain under rules."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis
from gpumis.analysis.points import along, number, on_datasets, point_dims
from gpumis.analysis.samples import finished
from gpumis.plots import style
from gpumis.plots.series import average_along, longest_dim, series


def _each_state(ax: Axes, x: Any, estimated: xr.Dataset, look: dict[str, Any], is_alone: bool) -> None:
    """Each has its colour. In a sweep the colours are taken, so states have dashes."""
    estimated = along(estimated, "n")
    states = [state for state in estimated["n"].to_numpy() if state] or [0]  # state 0 is what is left
    for state in states:
        marker = style.look(state - 1)["marker"]
        title = f"state {state}"
        state_look = {"color": style.STATE_COLOURS[state or 1], "marker": marker, "label": title}
        if not is_alone:
            dashes = (0, (6, 2, *(1, 2) * (state - 2))) if state > 1 else "-"
            label = look["label"] if state == states[0] else "_"
            state_look = {**look, "marker": marker, "dashes": dashes, "label": label}
            if len(states) > 1:
                ax.plot([], [], color="grey", marker=marker, markersize=3.5, ls=dashes, label=title)
        style.band(ax, x, estimated.sel(n=state), state_look)


@on_datasets
def occupations(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The probability of each state but 0 against site / L."""
    ax = style.axes(ax)
    for part, look in series(ds, "occupation", ax, None, None):
        estimated = along(analysis.time_average(part, "occupation"), "site")
        _each_state(ax, estimated["site"] / number(part, "L"), estimated, look, not point_dims(ds))
    return style.finish_profile(ax, ds, "probability of the state")


@on_datasets
def state_currents(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The current of each state but 0 against bond / L."""
    ax = style.axes(ax)
    for part, look in series(ds, "pair", ax, None, None):
        estimated = analysis.state_currents(part)
        _each_state(ax, (estimated["bond"] + 0.5) / number(part, "L"), estimated, look, not point_dims(ds))
    return style.finish_profile(ax, ds, "current of the state")


def shares(ds: xr.Dataset, ax: Axes) -> None:
    """The mean along the chain, against the parameter with the most values, or block by block."""
    dim = longest_dim(ds)
    for part, look in series(along(ds, dim), "occupation", ax, None, None, keep=dim):
        estimated = average_along(finished(part, "occupation").mean("site"), dim)
        _each_state(ax, part[dim], estimated, look, len(point_dims(ds)) < 2)
    style.as_spaced(ax, ds[dim])
    style.finish(ax, style.symbol(dim), "share of the sites")
