"""How the shock moves: first passage, mean-squared displacement, diffusivity and velocity."""

import numpy as np
import xarray as xr

from gpumis.analysis import diagnostics
from gpumis.analysis.diagnostics import gather
from gpumis.analysis.fits import Range, bounds
from gpumis.analysis.points import along, coordinate
from gpumis.analysis.samples import average, averaged_over, finished, samples_of, unfinished
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, message, warn


def censored_warning(ds: xr.Dataset) -> str | None:
    if not (count := int((ds["fpt"] == np.inf).sum())):
        return None
    return message(
        "{} replicas are censored: they missed the target by `t_max`. Their points have a lower "
        "bound, and no mean.",
        count,
    )


@documented
def mean_first_passage(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean time, and the counts of `finished`, `censored` and `unfinished` replicas.

    Where any is censored the `value` is NaN, and `lower_bound` counts those at t_max.

    Returns the `value` and its standard `error`, `lower_bound`, and those counts.
    """
    times = finished(ds, "fpt")
    warn(censored_warning(ds), *gather(times, diagnostics.passage))
    censored = (times == np.inf).sum("replica")
    bounded = average(times.where(times != np.inf, coordinate(ds, "t_max")) if censored.any() else times)
    waiting = unfinished(ds).broadcast_like(censored)
    counts = {"finished": times.count("replica"), "censored": censored, "unfinished": waiting}
    means = bounded.where(censored == 0).assign({"lower_bound": bounded["value"], **counts})
    return averaged_over(means.compute(), over, has_gaps=False)


def lost_tracers(tagged: xr.DataArray) -> str | None:
    if "time" not in tagged.dims or not (tagged.isnull().any("time") & tagged.notnull().any("time")).any():
        return None
    return "Some tagged particles have left the chain, so averages of those that remain are biased."


def _common(values: xr.Variable) -> xr.Variable:
    """A scalar if the points agree, which they do unless runs with other times have been joined."""
    return values.min() if values.min() == values.max() else values


def _where_sampled(labels: xr.DataArray, values: xr.DataArray) -> xr.Variable:
    """A plain Variable, since each step on a DataArray would compare all its coordinates."""
    return labels.variable.where(values.variable.notnull().any("replica").compute())


def displacement(shock: xr.DataArray) -> xr.DataArray:
    """From each point's first sample, with `lag` as the time since then."""
    shock = along(shock, "time")
    time, times = shock["time"].variable, _where_sampled(shock["time"], shock)
    first = _common(times.min("time"))
    if shock.sizes["time"] < 2 or (times.count("time").max() == 1):
        raise InputError("A displacement needs at least two sample times.")
    moved = shock.variable - shock.variable.where(time == first).max("time")
    return shock.copy(deep=False, data=moved.data).assign_coords(lag=time - first)


def _last_lag(moved: xr.DataArray) -> xr.Variable:
    return _common(_where_sampled(moved["lag"], moved).max("time"))


def _only(values: xr.DataArray, kept: xr.Variable) -> xr.DataArray:
    return values.copy(deep=False, data=values.variable.where(kept).data)


@documented
def msd(ds: xr.Dataset, name: str | None = None, *, over: str | None = None) -> xr.Dataset:
    """The mean of (x(t) - x(0))^2, where x is the position of the shock or of the tagged particle.

    Parameters
    ----------
    name
        shock or tagged. By default the shock, if the Dataset has one.

    Returns the `value` and its standard `error` along time.
    """
    if name is None:
        name = "tagged" if isinstance(ds, xr.Dataset) and "tagged" in ds and "shock" not in ds else "shock"
    positions = finished(ds, name)
    if name == "tagged":
        warn(lost_tracers(positions))
    moved = displacement(positions)
    if (abs(moved["lag"] - moved["time"]) > 0).any():
        raise InputError(
            "The MSD is measured from time 0, which is not among these times. To measure from the first "
            "of them, shift it to 0: ds.assign_coords(time=ds.time - ds.time.min())."
        )
    return averaged_over(average(moved.drop_vars("lag") ** 2), over)


def _fitted_squares(shock: xr.DataArray, fit_range: Range) -> xr.DataArray:
    moved = displacement(shock)
    lag = moved["lag"].variable
    last = _last_lag(moved)
    low, high = bounds(fit_range) if fit_range is not None else (last / 100, last)
    inside = (lag > 0) & (lag >= low * (1 - 1e-9)) & (lag <= high * (1 + 1e-9))
    if not inside.any() and last.notnull().any():
        raise InputError("No sample time lies between {:g} and {:g}.", np.nanmin(low), np.nanmax(high))
    return _only(moved**2, inside)


def _diffusion_warnings(shock: xr.DataArray, squares: xr.DataArray) -> list[str]:
    fitted = _only(along(shock, "time"), squares["lag"].variable <= _last_lag(squares))
    no_front = gather(shock, diagnostics.no_front)
    return no_front + gather(fitted, diagnostics.walls) + gather(squares, diagnostics.nonlinear)


def diffusion_warnings(ds: xr.Dataset) -> list[str]:
    shock = samples_of(ds, "shock")
    return _diffusion_warnings(shock, _fitted_squares(shock, None))


@documented
def diffusivity(ds: xr.Dataset, fit_range: Range = None, *, over: str | None = None) -> xr.Dataset:
    """MSD / 2t, averaged over the times in `fit_range`: by default from T / 100 to T, as in the paper.

    Times count from the first sample. Each replica gives one number, so the error allows for the
    correlation between times. It warns where the MSD is not linear.

    Returns the `value` and its standard `error`, and the times `fit_min` and `fit_max`.
    """
    shock = finished(ds, "shock")
    squares = _fitted_squares(shock, fit_range)
    warn(*_diffusion_warnings(shock, squares))
    used = _where_sampled(squares["lag"], squares)
    estimated = average((squares / (2 * used)).mean("time"))
    estimated = estimated.assign(fit_min=_common(used.min("time")), fit_max=_common(used.max("time")))
    return averaged_over(estimated, over)


@documented
def velocity(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean displacement from the first sample to the last, over the time between them."""
    shock = finished(ds, "shock")
    warn(*gather(shock, diagnostics.no_front))
    moved = displacement(shock)
    last = _last_lag(moved)
    return averaged_over(average(moved.where(moved["lag"] == last).max("time") / last.where(last > 0)), over)
