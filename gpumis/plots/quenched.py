"""The average and the spread of many profiles of rates."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis
from gpumis.analysis.motion import followed_particles
from gpumis.analysis.points import along, each_point, has_rules, point_dims
from gpumis.analysis.samples import averaged_over, samples_of
from gpumis.experiments.variables import FREEZING_TIMES, VARIABLES, own_dims
from gpumis.plots import style
from gpumis.plots.series import looks
from gpumis.plots.style import Panel

_MOST_BINS = 30
_MEAN = "mean over the profiles"
_RANGE = "middle 68% of the profiles"


def _estimate(ds: xr.Dataset, name: str) -> xr.Dataset:
    """For each profile, along one dimension of its own at the most."""
    if name == "fpt":
        return analysis.mean_first_passage(ds)[["value", "error"]]
    if name == "tracer" and name in followed_particles(ds) and ds.sizes.get("time", 1) > 1:
        return analysis.tracer_motion(ds)[["value", "error"]]
    if name == "tau":
        return analysis.time_average(ds.isel(time=-1, missing_dims="ignore"), name)
    estimated = analysis.time_average(ds, name)
    if name == "crossings" and "bond" in estimated.dims:  # the first that each profile watches
        is_watched = estimated["value"].notnull().any(set(own_dims(estimated.dims)) - {"bond"})
        estimated = estimated.isel(bond=is_watched.argmax("bond"))
    return estimated


def _middle_range(estimated: xr.Dataset) -> xr.DataArray:
    """It is the mean plus and minus the spread for a Gaussian, but never reaches what cannot occur."""
    has_values = estimated["value"].notnull().any("profile")
    return estimated["value"].where(has_values, 0).quantile([0.16, 0.84], "profile").where(has_values)


def _curves(estimated: xr.Dataset, ax: Axes, dim: str, title: str) -> None:
    estimated = along(estimated, dim)
    averaged = averaged_over(estimated, "profile", has_gaps=dim in own_dims(estimated.dims))
    places, parts = zip(*each_point(averaged["value"], keep=dim), strict=True)
    colour = style.NEUTRAL if len(places) == 1 else None
    for where, part, look in zip(places, parts, looks(ax, places, color=colour), strict=True):
        at = {name: part[name] for name in averaged.dims if name != dim}
        style.band(ax, part[dim], averaged.sel(at), look if where else look | {"label": _MEAN})
        low, high = _middle_range(estimated.sel(at)).where(part.notnull())
        ax.fill_between(part[dim], low, high, color=look["color"], alpha=0.12, linewidth=0)
    ax.fill_between([], [], color=style.NEUTRAL, alpha=0.12, linewidth=0, label=_RANGE)
    style.as_spaced(ax, estimated[dim])
    style.finish(ax, style.symbol(dim), title)


def _histogram(estimated: xr.Dataset, title: str, ax: Axes) -> None:
    values = estimated["value"].dropna("profile").to_numpy()
    if len(values):
        ax.hist(values, min(int(np.sqrt(len(values))) + 1, _MOST_BINS), color=style.COLOURS[0], alpha=0.6)
    averaged = averaged_over(estimated, "profile", has_gaps=False)
    mean = averaged["value"].item()
    if np.isfinite(mean):
        ax.axvline(mean, color="black", linewidth=1, label=_MEAN)
        ax.axvspan(*_middle_range(estimated).to_numpy(), color="grey", alpha=0.15, label=_RANGE)
    style.finish(ax, title, "profiles")


def _draw(ds: xr.Dataset, name: str, ax: Axes) -> None:
    estimated = _estimate(ds, name)
    title = style.plain(VARIABLES[name].meaning if name in VARIABLES else name)
    if name == "tracer" and "lag" in estimated.coords:
        title = "displacement of the tracer"
    swept = [dim for dim in point_dims(ds) if dim != "profile"]
    if dims := own_dims(estimated.dims) or sorted(swept, key=lambda dim: -ds.sizes[dim]):
        _curves(estimated, ax, dims[0], title)
    else:
        _histogram(estimated, title, ax)


def _with_a_variable_for_each_state(ds: xr.Dataset) -> xr.Dataset:
    """A mean of the states' numbers would say nothing."""
    if "occupation" in ds:
        occupation = along(ds["occupation"], "n")
        states = [n for n in occupation["n"].to_numpy() if n]
        ds = ds.assign({f"state {n}": occupation.sel(n=n, drop=True) for n in states})
    for name in (name for name in ("tau", "final") if name in ds):
        tau = samples_of(ds, name).isel(time=-1, missing_dims="ignore", drop=True)
        states = list(range(1, max(int(tau.max()), 1) + 1))
        ds = ds.assign({f"state {n} at the end": (tau == n).where(tau.notnull()) for n in states})
    return ds.drop_vars(["tau", "final"], errors="ignore")


def panels(ds: xr.Dataset) -> list[Panel]:
    """One for each variable that is a number or a curve."""

    def can_be_drawn(name: str) -> bool:
        dims = set(own_dims(ds[name].dims)) - {"replica", "block"}
        is_a_result = name not in ("done", "hops_per_attempt", *FREEZING_TIMES) and "replica" in ds[name].dims
        return name in ("tau", "crossings") or (is_a_result and len(dims) < 2)

    if has_rules(ds):
        ds = _with_a_variable_for_each_state(ds)
    if {"ring", "disorder", "current"} <= set(ds.variables) and "site_moves" not in ds.coords:
        ds = ds.drop_vars("density", errors="ignore")  # its mean over the profiles is flat, but for noise
    return [partial(_draw, ds, name) for name in map(str, ds) if can_be_drawn(name)]
