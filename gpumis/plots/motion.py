"""Plots of the shock in time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis, theory
from gpumis.analysis import leading_order
from gpumis.analysis.fits import Range
from gpumis.analysis.motion import displacement, nonlinear_variance
from gpumis.analysis.points import along, has_shock_target, number, on_datasets, parameter, predicted, text
from gpumis.analysis.samples import average, finished
from gpumis.analysis.shock_warnings import at_target
from gpumis.common.notation import with_error
from gpumis.experiments.schedules import FROZEN
from gpumis.plots import style
from gpumis.plots.series import series


@on_datasets
def first_passage(
    ds: xr.Dataset,
    ax: Axes | None = None,
    fit_range: Range = None,
    *,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """Mean time against L, with power laws and theory. An arrow marks a lower bound."""
    ax = style.axes(ax)
    ds = along(ds, "L") if isinstance(ds, xr.Dataset) else ds
    for part, look in series(ds, "fpt", ax, label, color, keep="L"):
        estimated = analysis.mean_first_passage(part)
        L = part["L"].to_numpy()
        fitted = estimated.where((estimated["value"] > 0) & ~at_target(estimated))
        if len(np.unique(L[fitted["value"].notnull()])) > 1:
            fit = analysis.power_law(fitted, fit_range)
            ends = np.array([fit["fit_min"], fit["fit_max"]])
            line = float(fit["amplitude"]) * ends ** float(fit["exponent"])
            ax.plot(ends, line, color=look["color"], linewidth=0.8)
            look["label"] += f": $z$ = {with_error(float(fit['exponent']), float(fit['exponent_error']))}"
        style.points(ax, L, estimated, look)
        bound = estimated["lower_bound"].where(estimated["censored"] > 0)
        ax.plot(L, bound, linestyle="none", marker=r"$\uparrow$", color=look["color"])
        style.leading_order(ax, L, leading_order.passage_time(part))
        if "start" in part.coords and has_shock_target(part):
            speed = predicted(part, theory.shock_velocity)
            distance = part["L"] * (parameter(part, "target") - parameter(part, "start"))
            drifting = distance / speed.where(speed != 0)
            if (drifting > 0).any():
                ax.plot(L, drifting, label=style.LONG_CHAIN, **style.THEORY)
    style.logarithmic(ax)
    return style.finish(ax, "$L$", "mean first-passage time")


@on_datasets
def survival(ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, color: Any = None) -> Axes:
    """The share of replicas that have yet to reach the target, or to freeze. Censored ones count."""
    ax = style.axes(ax)
    name = "freezing_time" if isinstance(ds, xr.Dataset) and "freezing_time" in ds else "fpt"
    for part, look in series(ds, name, ax, label, color):
        sampled = np.unique(part.get("time", []))
        times = np.sort(finished(part, name).dropna("replica").to_numpy())
        if len(seen := times[np.isfinite(times) & (times > 0)]):
            last = np.fmax(seen[-1], number(part, "t_max")) if np.isinf(times[-1]) else seen[-1]
            grid = sampled[sampled > 0] if style.is_geometric(sampled) else np.geomspace(seen[0], last, 100)
            share = xr.DataArray(1 - np.searchsorted(times, grid, side="right") / len(times))
            error = (share * (1 - share) / len(times)) ** 0.5
            style.band(ax, grid, xr.Dataset({"value": share, "error": error}), look)
    style.logarithmic(ax, "x")
    style.as_spaced(ax, ds.get("time", []))
    is_freezing = name == "freezing_time" or text(ds, "target") == FROZEN
    return style.finish(ax, "$t$", f"share that has not {'frozen' if is_freezing else 'reached the target'}")


@on_datasets
def msd(
    ds: xr.Dataset, ax: Axes | None = None, name: str = "", *, label: str | None = None, color: Any = None
) -> Axes:
    """The mean-squared displacement of the shock from its first sample, with 2 D t from the formula."""
    ax = style.axes(ax)
    for part, look in series(ds, "shock", ax, label or name, color):
        estimated = average(displacement(finished(part, "shock")) ** 2).dropna("time", subset=["value"])
        estimated = estimated.isel(time=slice(1, None))
        style.band(ax, estimated["lag"], estimated, look)
        if (diffusivity := float(predicted(part, theory.shock_diffusivity))) > 0:
            lag = estimated["lag"]
            ax.plot(lag, 2 * diffusivity * lag, label=style.LONG_CHAIN, **style.THEORY)
    style.logarithmic(ax)
    return style.finish(ax, "$t$", "MSD")


@on_datasets
def shock_paths(
    ds: xr.Dataset, ax: Axes | None = None, replicas: int = 5, *, label: str | None = None, color: Any = None
) -> Axes:
    """S / L in the first `replicas`, with the drift or the stable position that theory predicts.

    Parameters
    ----------
    replicas
        How many paths to show for each point.
    """
    ax = style.axes(ax)
    for part, look in series(ds, "shock", ax, label, color):
        shock = along(finished(part, "shock"), "time")
        L = int(parameter(part, "L"))
        shock = shock.sortby("replica") if "replica" in shock.indexes else shock
        paths = shock.dropna("replica", how="all").isel(replica=slice(replicas)).dropna("time", how="all") / L
        time = paths["time"].to_numpy()
        lines = ax.plot(time, paths.transpose("time", "replica"), color=look["color"], linewidth=0.7)
        lines[0].set_label(look["label"])
        if abs(speed := float(predicted(part, theory.shock_velocity))) > 0:
            fine = np.linspace(time[0], time[-1], 500)
            line = float(paths.isel(time=0).mean()) + speed * (fine - time[0]) / L
            ax.plot(fine, line.clip(0, 1), label=style.LONG_CHAIN, **style.THEORY)
        elif np.isfinite(stable := float(predicted(part, theory.stable_position))):
            ax.axhline(stable, label=style.LONG_CHAIN, **style.THEORY)
    ax.set_ylim(-0.02, 1.02)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    if style.is_geometric(ds["time"]):
        style.logarithmic(ax, "x")
    return style.finish(ax, "$t$", "$S / L$")


@on_datasets
def tracer(
    ds: xr.Dataset,
    ax: Axes | None = None,
    variance: bool = False,
    *,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """The mean displacement of the tracer, or its variance with the slope that gives the diffusion constant.

    Parameters
    ----------
    variance
        Draw the variance, in place of the mean.
    """
    ax = style.axes(ax)
    is_anomalous = False
    for part, look in series(ds, "tracer", ax, label, color):
        moved = analysis.tracer_motion(part)
        lag = moved["lag"].to_numpy()
        if not variance:
            style.band(ax, lag, moved, look)
            continue
        D = float(moved["diffusivity"])
        if nonlinear_variance(finished(part, "tracer")):
            look["label"] += ": not linear, so no $D$"
            is_anomalous = True
        elif np.isfinite(D):
            look["label"] += f": $D$ = {with_error(D, float(moved['diffusivity_error']))}"
            late = lag[[np.flatnonzero(lag <= lag[-1] / 2)[-1], -1]]
            line = float(moved["variance"][-1]) + 2 * D * (late - lag[-1])
            ax.plot(late, line, color=look["color"], linewidth=0.8)
        style.band(ax, lag, xr.Dataset({"value": moved["variance"], "error": moved["variance_error"]}), look)
    style.as_spaced(ax, ds["time"], is_power_law=is_anomalous)
    return style.finish(ax, "$t$", f"{'variance of the' if variance else 'mean'} displacement of the tracer")
