"""Plots in time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis, theory
from gpumis.analysis.points import each_point, points_of, predicted
from gpumis.analysis.samples import finished
from gpumis.plots import style

_MOST_PIXELS = 1000


def first_passage(
    ds: xr.Dataset, ax: Axes | None = None, fit_range: tuple[float, float] | None = None
) -> Axes:
    """Mean time against L, with power laws and the time of a drift. An arrow marks a lower bound."""
    ax = style.axes(ax)
    for part, look in style.series(ds, ax, keep="L"):
        part = part.sortby("L") if "L" in part.dims else part.expand_dims("L")
        found, L = analysis.mean_first_passage(part), part["L"].to_numpy()
        if (found["value"] > 0).sum() > 1:
            fit = analysis.power_law(found.where(found["value"] > 0), fit_range)
            ends = np.array([fit["fit_min"], fit["fit_max"]])
            ax.plot(
                ends,
                float(fit["amplitude"]) * ends ** float(fit["exponent"]),
                color=look["color"],
                linewidth=0.8,
            )
            look["label"] += f": $z$ = {fit['exponent']:.2f} ± {fit['exponent_error']:.2f}"
        style.points(ax, L, found, look)
        ax.plot(
            L,
            found["lower_bound"].where(found["censored"] > 0),
            linestyle="none",
            marker=r"$\uparrow$",
            color=look["color"],
        )
        speed = predicted(part, theory.shock_velocity)
        drifting = part["L"] * (part["target"] - part["start"]) / speed.where(speed != 0)
        if (drifting > 0).any():
            ax.plot(L, drifting, label="theory", **style.THEORY)
    style.logarithmic(ax)
    return style.finish(ax, "$L$", "mean first-passage time")


def survival(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The share of replicas that have yet to reach the target. Censored ones stay among them."""
    ax = style.axes(ax)
    for part, look in style.series(ds, ax):
        times = np.sort(finished(part, "fpt").dropna("replica").to_numpy())
        if len(seen := times[np.isfinite(times) & (times > 0)]):
            grid = np.geomspace(seen[0], seen[-1], 100)
            share = xr.DataArray(1 - np.searchsorted(times, grid, side="right") / len(times))
            style.band(
                ax,
                grid,
                xr.Dataset({"value": share, "error": (share * (1 - share) / len(times)) ** 0.5}),
                look,
            )
    style.logarithmic(ax, "x")
    return style.finish(ax, "$t$", "share that has not reached the target")


def msd(ds: xr.Dataset, ax: Axes | None = None, name: str = "") -> Axes:
    """The mean-squared displacement of the shock, with 2 D t from the formula. `name` leads each label."""
    ax = style.axes(ax)
    for part, look in style.series(ds, ax, name=name):
        found = analysis.msd(part).isel(time=slice(1, None))
        lag = found["time"] - float(part["time"][0])
        style.band(ax, lag, found, look)
        if (diffusivity := float(predicted(part, theory.shock_diffusivity))) > 0:
            ax.plot(lag, 2 * diffusivity * lag, label="theory", **style.THEORY)
    style.logarithmic(ax)
    return style.finish(ax, "$t$", "MSD")


def shock_paths(ds: xr.Dataset, ax: Axes | None = None, replicas: int = 5) -> Axes:
    """S / L in the first `replicas`, with the drift or the stable position that theory predicts."""
    ax = style.axes(ax)
    for part, look in style.series(ds, ax):
        paths = (finished(part, "shock").isel(replica=slice(replicas)) / part["L"]).transpose(
            "time", "replica"
        )
        ax.plot(part["time"], paths, color=look["color"], linewidth=0.7)[0].set_label(look["label"])
        speed, stable = (
            float(predicted(part, each)) for each in (theory.shock_velocity, theory.stable_position)
        )
        if abs(speed) > 0:
            line = paths.isel(time=0).mean() + speed * (part["time"] - part["time"][0].item()) / part["L"]
            ax.plot(part["time"], line.clip(0, 1), label="theory", **style.THEORY)
        elif np.isfinite(stable):
            ax.axhline(stable, label="theory", **style.THEORY)
    ax.set_ylim(-0.02, 1.02)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    return style.finish(ax, "$t$", "$S / L$")


def kymograph(ds: xr.Dataset, ax: Axes | None = None, replica: int = 0) -> Axes:
    """The lattice in time, for one replica of the first point, with the path of its shock."""
    ax, (where, part) = style.axes(ax), next(each_point(ds))
    chain = points_of(part).item().chain
    part = part.isel(replica=replica, missing_dims="ignore").sel(site=slice(chain.sites))
    part = part.isel(time=slice(None, None, -(-part.sizes["time"] // _MOST_PIXELS)))
    stride = -(-part.sizes["site"] // _MOST_PIXELS)
    tau = finished(part, "tau").squeeze("replica").coarsen(site=stride, boundary="trim").reduce(np.mean)
    mesh = ax.pcolormesh(
        tau["site"], tau["time"], tau, cmap="cividis", vmin=0, vmax=chain.model.k, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="particles on a site")
    if "shock" in part:
        ax.plot(part["shock"], part["time"], color="white", linewidth=0.8)
    ax.set_title(style.label(where), fontsize="medium")
    return style.finish(ax, "site", "$t$")
