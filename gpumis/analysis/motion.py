"""How the shock moves: first passage, mean-squared displacement, diffusivity and velocity."""

import warnings

import numpy as np
import xarray as xr

from gpumis.analysis.samples import average, finished, unfinished
from gpumis.errors import InputError, ResultWarning


def censored_caution(ds: xr.Dataset) -> str | None:
    if not (count := int(np.isinf(ds["fpt"]).sum())):
        return None
    return (
        f"{count} replicas are censored: they missed the target by t_max. Their points have a lower "
        "bound, and no mean."
    )


def mean_first_passage(ds: xr.Dataset) -> xr.Dataset:
    """The mean time, and the counts of `finished`, `censored` and `unfinished` replicas.

    Where any is censored the `value` is NaN, and `lower_bound` counts those at t_max.
    """
    times = finished(ds, "fpt")
    if caution := censored_caution(ds):
        warnings.warn(caution, ResultWarning, stacklevel=2)
    censored, bounded = (times == np.inf).sum("replica"), average(times.where(times != np.inf, ds["t_max"]))
    counts = {"finished": times.count("replica"), "censored": censored, "unfinished": unfinished(ds)}
    return bounded.where(censored == 0).assign({"lower_bound": bounded["value"], **counts}).compute()


def _displacement(ds: xr.Dataset) -> xr.DataArray:
    """From the first sample, with `lag` as the time since then."""
    shock = finished(ds, "shock")
    if shock.sizes.get("time", 0) < 2:
        raise InputError("A displacement needs at least two sample times.")
    return (shock - shock.isel(time=0, drop=True)).assign_coords(
        lag=shock["time"] - shock["time"].to_numpy()[0]
    )


def msd(ds: xr.Dataset) -> xr.Dataset:
    """The mean of (S(t) - S(0))^2."""
    return average(_displacement(ds).drop_vars("lag") ** 2)


def diffusivity(ds: xr.Dataset, fit_range: tuple[float, float] | None = None) -> xr.Dataset:
    """MSD / 2t, averaged over the times in `fit_range`: by default from T / 100 to T, as in the paper.

    Each replica gives one number, so the error allows for the correlation between times.
    """
    moved = _displacement(ds)
    lag = moved["lag"].to_numpy()
    low, high = fit_range or (lag[-1] / 100, lag[-1])
    inside = (lag > 0) & (lag >= low * (1 - 1e-9)) & (lag <= high)
    if not inside.any():
        raise InputError(f"No sample time lies between {low:g} and {high:g}.")
    moved = moved.isel(time=inside)
    return average((moved**2 / (2 * moved["lag"])).mean("time")).assign(
        fit_min=lag[inside][0], fit_max=lag[inside][-1]
    )


def velocity(ds: xr.Dataset) -> xr.Dataset:
    """The mean displacement at the last sample, over its time."""
    last = _displacement(ds).isel(time=-1)
    return average((last / last["lag"]).drop_vars(["time", "lag"]))
