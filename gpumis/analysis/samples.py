"""Means with standard errors, over replicas and blocks of time."""

import warnings

import xarray as xr

from gpumis.errors import InputError, ResultWarning

ENOUGH_REPLICAS = 16
_SOURCES = {
    "fpt": "first_passage",
    "shock": "msd or trajectory, with a shock",
    "tau": "trajectory",
    "occupation": "steady with correlations",
    "pair": "steady with correlations",
    "shock_histogram": "steady, with a shock",
    "gap_histogram": "steady, with a shock",
}


def unfinished(ds: xr.Dataset) -> xr.DataArray:
    waiting = ~ds["done"] & (ds["replica"] < ds["replicas"])
    return waiting.sum("replica") if "replica" in waiting.dims else waiting.astype(int)


def unfinished_caution(ds: xr.Dataset) -> str | None:
    if not (count := int(unfinished(ds).sum())):
        return None
    bias = " Short passages finish first, so the rest is biased toward short times." * ("fpt" in ds)
    return f"{count} replicas are unfinished, and are left out.{bias}"


def finished(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A variable as floats, with NaN for padding and for unfinished replicas."""
    if not isinstance(ds, xr.Dataset) or name not in ds:
        raise InputError(
            f"This needs a Dataset with the variable {name}, which comes from {_SOURCES.get(name, 'steady')}."
        )
    if caution := unfinished_caution(ds):
        warnings.warn(caution, ResultWarning, stacklevel=3)
    values = ds[name].where(ds["done"] & (ds[name] >= 0) if name == "tau" else ds["done"])
    return values if "replica" in values.dims else values.expand_dims("replica")


def _sample_dims(values: xr.DataArray) -> list[str]:
    return [dim for dim in ("replica", "block") if dim in values.dims]


def mean(values: xr.DataArray) -> xr.DataArray:
    """Computed at once: left lazy, any later use would make Dask keep all of `values` in memory."""
    return values.mean(_sample_dims(values)).compute()


def _scatter(values: xr.DataArray, dims: list[str]) -> xr.DataArray:
    count = values.count(dims)
    return (values.var(dims) / (count - 1).where(count > 1)) ** 0.5


def standard_error(values: xr.DataArray) -> xr.DataArray:
    """From the replicas, which are independent. With few, from the blocks, which must be long."""
    if "block" not in values.dims:
        return _scatter(values, ["replica"])
    by_replica = values.mean("block")
    enough = by_replica.count("replica") >= ENOUGH_REPLICAS
    return _scatter(by_replica, ["replica"]).where(enough, _scatter(values, ["replica", "block"]))


def estimate(value: xr.DataArray, influence: xr.DataArray) -> xr.Dataset:
    """The delta method: `influence` is how `value` responds to each sample, to first order."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about the variance of padding
        return xr.Dataset({"value": value, "error": standard_error(influence)}).compute()


def average(values: xr.DataArray) -> xr.Dataset:
    return estimate(values.mean(_sample_dims(values)), values)
