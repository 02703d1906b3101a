"""Means with standard errors, over replicas and blocks of time."""

import warnings

import numpy as np
import xarray as xr

from gpumis.analysis import stationarity
from gpumis.analysis.notes import gather
from gpumis.analysis.points import along, parameter
from gpumis.errors import InputError, ResultWarning
from gpumis.physics.relaxation import ENOUGH_REPLICAS
from gpumis.variables import CHAIN_PARAMETERS, OWN_DIMS, VARIABLES


def _marked(ds: xr.Dataset, done: bool) -> xr.DataArray:
    """`where` and `concat` leave NaN in `done`, and `where` spreads it along its condition's dimensions."""
    marked = ds["done"] == done
    return marked.any([dim for dim in marked.dims if dim in OWN_DIMS - {"replica"}])


def unfinished(ds: xr.Dataset) -> xr.DataArray:
    if "done" not in ds or not {"replica", "replicas"} <= set(ds.coords):
        return xr.DataArray(0)
    waiting = _marked(ds, False) & (ds["replica"] < ds["replicas"])
    return waiting.sum("replica") if "replica" in waiting.dims else waiting.astype(int)


def unfinished_caution(ds: xr.Dataset) -> str | None:
    if not (count := int(unfinished(ds).sum())):
        return None
    bias = " Short passages finish first, so the rest is biased toward short times." * ("fpt" in ds)
    return f"{count} replicas are unfinished, and are left out.{bias}"


def _repeated_caution(values: xr.DataArray) -> str | None:
    """Runs with one seed have the same replicas, however many each has."""
    if "replica" not in values.indexes or (labels := values.indexes["replica"]).is_unique:
        return None
    later = np.flatnonzero(labels.duplicated())
    earlier = np.flatnonzero(~labels.duplicated())[labels.drop_duplicates().get_indexer(labels[later])]
    one, other = (values.variable.isel(replica=rows) for rows in (earlier, later))
    same = ((one == other) | other.isnull()).all([dim for dim in one.dims if dim != "replica"])
    if same.mean() < 0.9 or not values.std("replica").max() > 0:
        return None
    return "Some replicas are here twice, as from two runs with one seed, so the errors are too small."


def samples_of(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A variable as floats along `replica`, with NaN for padding and for unfinished replicas."""
    if not isinstance(ds, xr.Dataset) or name not in ds:
        source = f", which comes from {VARIABLES[name].source}" if name in VARIABLES else ""
        raise InputError(f"This needs a Dataset with the variable {name}{source}.")
    values = ds[name].assign_attrs(ds.attrs)
    if not values.size and (empty := [dim for dim in values.dims if dim != "bond" and not values.sizes[dim]]):
        raise InputError(f"This Dataset has nothing left along {empty[0]}.")
    if name in VARIABLES and (
        spread := OWN_DIMS.intersection(values.dims) - {"replica", *VARIABLES[name].dims}
    ):
        # `where` has repeated it along another variable's dimension.
        values = values.max(spread, keep_attrs=True)
    if name == "tau":
        values = values.where(values >= 0)
    if "done" in ds:
        values = values.where(_marked(ds, True))
    shared = [each for each in (*CHAIN_PARAMETERS, "start", "initial", "target") if each in values.coords]
    values = values.assign_coords(
        {each: parameter(values, each) for each in shared if OWN_DIMS.intersection(values[each].dims)}
    )
    return values if "replica" in values.dims else values.expand_dims("replica")


def finished(ds: xr.Dataset, name: str) -> xr.DataArray:
    """`samples_of`, with a warning of anything that would mislead an average."""
    values = samples_of(ds, name)
    for caution in (
        unfinished_caution(ds),
        _repeated_caution(values),
        *gather(values, stationarity.by_physics),
    ):
        if caution:
            warnings.warn(caution, ResultWarning, stacklevel=3)
    return values


def distribution(ds: xr.Dataset, name: str, *dims: str) -> xr.DataArray:
    """Probabilities along `dims`, none of which may have been cut away."""
    values = finished(ds, name)
    for dim in dims:
        if dim in values.coords or dim not in ("m", "n"):  # occupations need no labels to be summed over
            values = along(values, dim)
    if (abs(values.sum(dims, min_count=1) - 1) > 1e-6).any():
        raise InputError(
            f"This needs {name} at every {' and '.join(dims)}, and what is left does not sum to 1. "
            "Select from the result instead."
        )
    return values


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
        found = xr.Dataset({"value": value, "error": standard_error(influence)})
        return found.drop_attrs(deep=False).map(lambda values: values.drop_attrs(deep=False)).compute()


def average(values: xr.DataArray) -> xr.Dataset:
    return estimate(values.mean(_sample_dims(values)), values)
