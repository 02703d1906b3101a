"""Replicas that freeze, and those that survive."""

import numpy as np
import xarray as xr

from gpumis.analysis.points import by_point, coordinate, has_shock_target, observed_names, on_datasets
from gpumis.analysis.quantities import Quantity, of_means
from gpumis.analysis.said import warn_once
from gpumis.analysis.samples import average, averaged_over, sample_dims, samples_of, unfinished_warning
from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message
from gpumis.common.options import Numbers
from gpumis.model.chain import Chain
from gpumis.model.freezing import can_freeze


def _may_freeze(ds: xr.Dataset) -> xr.DataArray:
    def one(chain: Chain) -> bool:
        is_shuffled = chain.is_ring and "initial" not in ds.coords
        return can_freeze(chain, chain.ring_filling[None] if is_shuffled else None)

    return by_point(ds, one, kind=bool)


def freezing_times(ds: xr.Dataset, name: str = "freezing_time") -> xr.DataArray:
    """Of each replica: inf if it has not frozen, and NaN if that is not known."""
    if "fpt" in ds and "target" in ds.coords and not has_shock_target(ds):
        return samples_of(ds, "fpt").compute()
    if name not in ds and ("done" not in ds or _may_freeze(ds).any()):
        raise InputError(
            "This needs the variable {}. steady, trajectory, current and msd record it on `engine` "
            "sequential, where the start can freeze, but did not up to release 0.4.0.",
            name,
        )
    if "done" not in ds:
        return samples_of(ds, name).compute()
    never = np.inf * samples_of(ds, "done")
    if name not in ds:
        return never
    times = samples_of(ds, name).compute()
    # Some points may have none: since they cannot freeze, or come from another engine or an older release.
    return times.fillna(never.where(~_may_freeze(ds))) if (times.isnull() & (never > 0)).any() else times


def _ends(values: xr.DataArray | xr.Dataset) -> xr.DataArray | None:
    """The time of each sample, or the end of each block."""
    if "block" not in values.coords:
        return values["time"] if "time" in values.coords else None
    burn_in, t_max, blocks = (coordinate(values, name) for name in ("burn_in", "t_max", "blocks"))
    return burn_in + (values["block"] + 1) * (t_max - burn_in) / blocks


def frozen_replicas(ds: xr.Dataset) -> xr.DataArray:
    """How many of each point had frozen by the end. NaN where that is not known."""
    times = freezing_times(ds)
    return (times < np.inf).sum("replica").astype(object).where(times.notnull().any("replica"))


def has_frozen(ds: xr.Dataset) -> bool:
    """Whether any replica has moved and then frozen. One that only ever stood still misleads nobody."""
    if "freezing_time" not in ds:
        return False
    times = ds.variables["freezing_time"].to_numpy()
    return bool(((times > 0) & (times < np.inf)).any())


def freezing_warning(ds: xr.Dataset) -> str | None:
    """For averages over time."""
    if "block" not in ds.coords or not has_frozen(ds):
        return None
    times = samples_of(ds, "freezing_time").compute()
    frozen = int((times < np.inf).sum())
    replicas = int(times.count())  # of the points that can freeze
    template = "{} of {} replicas froze, and the averages include them. "
    if frozen < replicas:
        template += "For the others alone, take analysis.time_average(ds, name, survivors=True), or export "
        template += "with `survivors`. "
    template += "The ensemble fpt, with `target` frozen, gives the lifetime."
    text = message(template, frozen, replicas)
    text.kind = "freezing"
    return text


def of_survivors(ds: xr.Dataset, values: xr.DataArray) -> Quantity:
    """The mean of the samples whose replica had not frozen by their end. Their number is random too."""
    has_own_clock = "freezing_time_observed" in ds and values.name in observed_names(ds)
    times = freezing_times(ds, "freezing_time_observed" if has_own_clock else "freezing_time")
    ends = _ends(values)
    survives = values.notnull() & ((times == np.inf) if ends is None else (times > ends))
    # A replica that has no such sample says nothing of their scatter.
    weights = survives.where(survives.any(set(sample_dims(values)) - {"replica"}))
    return of_means(_ratio, values.where(survives, 0) * weights, weights)


def _ratio(total: xr.DataArray, weight: xr.DataArray) -> xr.DataArray:
    return total / weight.where(weight > 1e-12)


@on_datasets
def survival(ds: xr.Dataset, times: Numbers = None, *, over: str | None = None) -> xr.Dataset:
    """The share of the replicas that have not frozen, at each sample time or by the end of each block.

    Parameters
    ----------
    times
        Other times, up to the end of the run. For a first passage, the default is 101 from 0 to the last.

    Returns the `value` and its standard `error`, along time or block. Each block has its end as `time`.

    Examples
    --------
    >>> ds = gpumis.trajectory(rules={"1:0": 1}, initial="1", times=[0, 1], replicas=4000, seed=1)
    >>> gpumis.analysis.survival(ds).value.round(1).values.tolist()
    [1.0, 0.4]
    """
    frozen_at = freezing_times(ds)
    warn_once(ds, lambda: [unfinished_warning(ds)])
    ends = _ends(ds)
    if times is None and ends is None:
        last = frozen_at.where(frozen_at != np.inf, coordinate(ds, "t_max")).max()
        times = np.unique(np.linspace(0, float(last.fillna(0)), 101))
    if times is not None:
        listed = checks.distinct_numbers("times", times, limits.MAX_SAMPLES)
        ends = xr.DataArray(listed, {"time": listed}, "time")
        # Of one that was still moving at the end, nothing later is known.
        is_beyond = (ends > coordinate(ds, "t_max")) & (frozen_at == np.inf).any("replica")
        frozen_at = frozen_at.drop_vars(["time", "block"], errors="ignore").where(~is_beyond)
    assert ends is not None
    survives = (frozen_at > ends).where(frozen_at.notnull())
    if "block" in survives.dims:  # which are no samples of one number here
        estimated = average(survives.rename(block="window")).rename(window="block")
        return averaged_over(estimated.assign_coords(time=ends.variable), over)
    return averaged_over(average(survives), over)
