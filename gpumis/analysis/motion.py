"""How the shock moves: first passage, mean-squared displacement, diffusivity and velocity."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpumis.analysis import shock_warnings
from gpumis.analysis.diagnostics import PointWarning, gather
from gpumis.analysis.fits import Range, bounds
from gpumis.analysis.points import along, coordinate, known_chain, number, on_datasets, text
from gpumis.analysis.quantities import few_replicas_warning
from gpumis.analysis.said import warn_once
from gpumis.analysis.samples import average, averaged_over, finished, mean, samples_of, unfinished
from gpumis.common.errors import InputError, message
from gpumis.defaults.relaxation import rounded_up
from gpumis.experiments.schedules import FROZEN
from gpumis.model.moves import Place


def _unseen_waits(times: xr.DataArray) -> Iterator[PointWarning]:
    """A rare replica that waits for a slow move can carry the mean, and the others show no sign of it."""
    if (chain := known_chain(times)) is None:
        return
    wait = 1 / min(chain.rates_at(*Place), default=np.inf)
    if 0 < float(times.sum()) < wait:
        yield PointWarning(
            "The slowest move takes about {}, which is longer than all replicas together. If a few must wait "
            "for it, the mean is far too low. Give `replicas` {} and no `precision`.",
            (wait, rounded_up(30 * wait / float(times.mean()))),
        )


def passage_warnings(times: xr.DataArray) -> Iterator[str]:
    """Of the times of first passage, unless they are lazy."""
    if times.chunks:
        return
    if censored := int((times == np.inf).sum()):
        yield message(
            "{} replicas are censored: they missed the target by `t_max`. Their points have a lower "
            "bound, and no mean.",
            censored,
        )
    if text(times, "target") != FROZEN:
        return
    yield from gather(times, _unseen_waits)
    if at_once := int((times == 0).sum()):
        yield message(
            "{} replicas were frozen from the start, and count with the time 0. `initial` sets the start.",
            at_once,
        )


@on_datasets
def mean_first_passage(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean time, and the counts of `finished`, `censored` and `unfinished` replicas.

    Where any is censored the `value` is NaN, and `lower_bound` counts those at t_max.

    Returns the `value` and its standard `error`, `lower_bound`, and those counts.
    """
    times = finished(ds, "fpt")
    warn_once(ds, lambda: [*passage_warnings(ds["fpt"].compute()), *shock_warnings.passage(times)])
    censored = (times == np.inf).sum("replica")
    bounded = average(times.where(times != np.inf, coordinate(ds, "t_max")) if censored.any() else times)
    waiting = unfinished(ds).broadcast_like(censored)
    counts = {"finished": times.count("replica"), "censored": censored, "unfinished": waiting}
    means = bounded.where(censored == 0).assign({"lower_bound": bounded["value"], **counts})
    return averaged_over(means.compute(), over, has_gaps=False)


def followed_particles(ds: xr.Dataset) -> list[str]:
    """The variables that hold the site of one particle. A user's function may be called tracer too."""
    names = [name for name in ("tracer", "tagged") if name in ds]
    names = [name for name in names if "block" not in ds[name].dims]
    return [name for name in names if ds[name].attrs.get("long_name") != name]


def _untypical(point: xr.DataArray) -> Iterator[PointWarning]:
    if (number(point, "q") > 0 or number(point, "k") > 1) and text(point, "initial") != "flat":
        yield PointWarning(
            "The tagged particle is the first beyond a bond, so it has more room behind it than most, and "
            "does not move as they do. For a typical one, `observe` tracer."
        )


def particle_warnings(ds: xr.Dataset, name: str) -> list[str]:
    """A lazy Dataset is not read for these."""
    sites = samples_of(ds, name)
    texts = gather(sites, _untypical) if name == "tagged" else []
    if sites.chunks or "time" not in sites.dims:
        return texts
    is_seen = sites.notnull().any("time")
    if (sites.isnull().any("time") & is_seen).any():
        texts.append(
            "Some tagged particles have left the chain, so averages of those that remain are biased."
        )
    if "done" in ds and (count := int((~is_seen & (ds["done"] == 1)).sum())):
        where = "beyond the middle bond" if name == "tagged" else "in the middle of the chain"
        texts.append(f"In {count} replicas no particle starts {where}, so {name} is NaN there.")
    return texts


def _common(values: xr.Variable) -> xr.Variable:
    """A scalar if the points agree, which they do unless runs with other times have been joined."""
    return values.min() if values.min() == values.max() else values


def _where_sampled(labels: xr.DataArray, values: xr.DataArray) -> xr.Variable:
    """A plain Variable, since each step on a DataArray would compare all its coordinates."""
    return labels.variable.where(values.variable.notnull().any("replica").compute())


def _since_the_first(positions: xr.DataArray) -> xr.DataArray:
    """From each point's first sample, with `lag` as the time since then."""
    positions = along(positions, "time")
    if positions.sizes["time"] < 2:
        raise InputError("A displacement needs at least two sample times.")
    time = positions["time"].variable
    first = _common(_where_sampled(positions["time"], positions).min("time"))
    moved = positions.variable - positions.variable.where(time == first).sum("time", min_count=1)
    return positions.copy(deep=False, data=moved.data).assign_coords(lag=time - first)


def displacement(shock: xr.DataArray) -> xr.DataArray:
    moved = _since_the_first(shock)
    if _where_sampled(moved["time"], moved).count("time").max() == 1:
        raise InputError("A displacement needs at least two sample times.")
    return moved


def _last_lag(moved: xr.DataArray) -> xr.Variable:
    return _common(_where_sampled(moved["lag"], moved).max("time"))


def _only(values: xr.DataArray, kept: xr.Variable) -> xr.DataArray:
    return values.copy(deep=False, data=values.variable.where(kept).data)


@on_datasets
def msd(ds: xr.Dataset, name: str | None = None, *, over: str | None = None) -> xr.Dataset:
    """The mean of (x(t) - x(0))^2, where x is the position of the shock or of one particle.

    Parameters
    ----------
    name
        shock, tracer or tagged. By default the shock, if the Dataset has one.

    Returns the `value` and its standard `error` along time.
    """
    particles = followed_particles(ds) if isinstance(ds, xr.Dataset) else []
    if name is None:
        name = particles[0] if particles and "shock" not in ds else "shock"
    positions = finished(ds, name)
    if name in particles:
        warn_once(ds, lambda: particle_warnings(ds, name))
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
    no_front = gather(shock, shock_warnings.no_front)
    return no_front + gather(fitted, shock_warnings.walls) + gather(squares, shock_warnings.nonlinear)


def diffusion_warnings(ds: xr.Dataset) -> list[str]:
    shock = samples_of(ds, "shock")
    return _diffusion_warnings(shock, _fitted_squares(shock, None))


def diffusivity_samples(shock: xr.DataArray, fit_range: Range = None) -> xr.DataArray:
    """The number that each replica gives."""
    squares = _fitted_squares(shock, fit_range)
    return (squares / (2 * _where_sampled(squares["lag"], squares))).mean("time")


@on_datasets
def diffusivity(ds: xr.Dataset, fit_range: Range = None, *, over: str | None = None) -> xr.Dataset:
    """MSD / 2t, averaged over the times in `fit_range`: by default from T / 100 to T, as in the paper.

    Times count from the first sample. Each replica gives one number, so the error allows for the
    correlation between times. It warns where the MSD is not linear.

    Returns the `value` and its standard `error`, and the times `fit_min` and `fit_max`.
    """
    shock = finished(ds, "shock")
    squares = _fitted_squares(shock, fit_range)
    warn_once(ds, lambda: _diffusion_warnings(shock, squares))
    used = _where_sampled(squares["lag"], squares)
    estimated = average(diffusivity_samples(shock, fit_range))
    estimated = estimated.assign(fit_min=_common(used.min("time")), fit_max=_common(used.max("time")))
    return averaged_over(estimated, over)


def velocity_samples(shock: xr.DataArray) -> xr.DataArray:
    moved = displacement(shock)
    last = _last_lag(moved)
    return moved.where(moved["lag"] == last).sum("time", min_count=1) / last.where(last > 0)


@on_datasets
def velocity(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean displacement from the first sample to the last, over the time between them."""
    shock = finished(ds, "shock")
    warn_once(ds, lambda: gather(shock, shock_warnings.no_front))
    return averaged_over(average(velocity_samples(shock)), over)


class Spreading(NamedTuple):
    """What each replica says of a particle's motion."""

    displacement: xr.DataArray  # along time
    variance: xr.DataArray  # along time
    diffusivity: xr.DataArray
    shortfall: xr.DataArray  # of the diffusivity, from variance / 2t


def spreading(sites: xr.DataArray) -> Spreading:
    moved = _since_the_first(sites).compute()  # all may have left the chain by the second sample
    count = moved.count("replica")
    squares = (moved - mean(moved)) ** 2 * count / (count - 1).where(count > 1)
    lag = _where_sampled(moved["lag"], moved)
    last = lag.max("time")
    off_centre = abs(lag / last - 0.5).round(9)
    half = lag.where(off_centre == off_centre.min("time")).min("time")
    at_last, at_half = (_only(squares, lag == each).max("time") for each in (last, half))
    slope = (at_last - at_half) / (2 * (last - half).where(last > half))
    return Spreading(moved, squares, slope, at_last / (2 * last.where(last > 0)) - slope)


def nonlinear_variance(sites: xr.DataArray) -> str | None:
    shortfall = average(spreading(sites).shortfall)
    has_enough = sites.count("replica").max("time") >= 30  # for an error that can be trusted
    if not (has_enough & (abs(shortfall["value"]) > 4 * shortfall["error"])).any():
        return None
    return "The variance of the tracer does not grow linearly, so its diffusivity depends on the time."


@on_datasets
def tracer_motion(ds: xr.Dataset, name: str = "tracer", *, over: str | None = None) -> xr.Dataset:
    """How far a particle has moved since the first sample: the mean, the variance and the diffusion constant.

    The diffusion constant is half the slope of the variance from the sample nearest to half the time to the
    last. It warns if the first half has another slope.

    Parameters
    ----------
    name
        tracer or tagged.

    Returns the mean as `value` and the `variance` along time, and the `diffusivity`, each with its error.
    """
    sites = finished(ds, name)
    samples = spreading(sites)
    estimated = average(samples.displacement)
    estimated["variance"], estimated["variance_error"] = average(samples.variance).values()
    estimated["diffusivity"], estimated["diffusivity_error"] = average(samples.diffusivity).values()
    warn_once(ds, lambda: [*particle_warnings(ds, name), nonlinear_variance(sites), few_replicas_warning(ds)])
    return averaged_over(estimated, over)
