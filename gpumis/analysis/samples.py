"""Means with standard errors, over replicas and blocks of time."""

import numpy as np
import xarray as xr

from gpumis.analysis.points import (
    along,
    bond_rates_of,
    chain_parameters,
    check_variable,
    has_rules,
    parameter,
)
from gpumis.analysis.reductions import along_the_chain
from gpumis.analysis.relaxation import unrelaxed
from gpumis.analysis.repeats import dependent_samples
from gpumis.analysis.said import warn_once
from gpumis.common.errors import InputError
from gpumis.defaults.times import ENOUGH_REPLICAS
from gpumis.experiments.variables import HASH, VARIABLES, own_dims

MOST_PROFILES_SHOWN = 7  # one for each colour of a plot
SAMPLES = "samples"  # the key of an estimate's encoding, for a fit to points that share their replicas
_FALSE_ALARM = 1e-5
_MOST_BYTES_AT_ONCE = 2**25


def _marked(ds: xr.Dataset, done: bool) -> xr.DataArray:
    """`where` and `concat` leave NaN in `done`, and `where` spreads it along its condition's dimensions."""
    marked = ds["done"] == done
    return marked.any(set(own_dims(marked.dims)) - {"replica"})


def _all_done(ds: xr.Dataset) -> bool:
    return bool((ds.variables["done"].to_numpy() == 1).all())


def unfinished(ds: xr.Dataset) -> xr.DataArray:
    if "done" not in ds or not {"replica", "replicas"} <= set(ds.coords):
        return xr.DataArray(0)
    waiting = _marked(ds, False) & (ds["replica"] < ds["replicas"])
    return waiting.sum("replica") if "replica" in waiting.dims else waiting.astype(int)


def without_waiting(ds: xr.Dataset) -> xr.Dataset:
    """Without the replicas that no point has finished, which are only padding. The first one always stays."""
    if "done" not in ds or "replica" not in ds["done"].dims or _all_done(ds):
        return ds
    is_done = (ds.variables["done"] == 1).any(set(ds["done"].dims) - {"replica"})
    return ds.isel(replica=np.union1d(np.flatnonzero(is_done), range(min(is_done.size, 1))).astype(int))


def unfinished_warning(ds: xr.Dataset) -> str | None:
    if "done" not in ds or _all_done(ds) or not (count := int(unfinished(ds).sum())):
        return None
    bias = " Short passages finish first, so the rest is biased toward short times." if "fpt" in ds else ""
    return f"{count} replicas are unfinished, and are left out.{bias}"


def _realisations(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """Where runs with different bond rates are joined along `replica`, a number for each set of rates."""
    is_joined = "bond_rate" in ds.coords and "replica" in ds.variables["bond_rate"].dims
    if not is_joined or (bond_rates := bond_rates_of(ds)) is None:
        return {}
    by_replica = bond_rates.transpose("replica", ...).to_numpy().reshape(ds.sizes["replica"], -1)
    numbers: dict[tuple[object, ...], int] = {}
    labels = [numbers.setdefault(tuple(rates), len(numbers)) for rates in by_replica]
    return {"realisation": xr.DataArray(labels, dims="replica")} if len(numbers) > 1 else {}


def _check_one_point(values: xr.DataArray) -> None:
    hashes = values.coords.variables.get(HASH)
    if hashes is None or "replica" not in hashes.dims:
        return
    hashes = hashes.compute()
    axis = hashes.get_axis_num("replica")
    if (np.fmin.reduce(hashes.values, axis) < np.fmax.reduce(hashes.values, axis)).any():
        raise InputError(
            "Runs with different parameters are joined along replica, so these are not samples of one point. "
            'Join them along a parameter or a new dimension, with coords="different" and compat="equals".'
        )


def samples_of(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A variable as floats along `replica`, with NaN for padding and for unfinished replicas."""
    check_variable(ds, name)
    values = ds[name].assign_attrs(ds.attrs)
    empty = [dim for dim in values.dims if dim != "bond" and not values.sizes[dim]]
    if empty:
        raise InputError("This Dataset has nothing left along {}.", empty[0])
    if name in VARIABLES:  # `where` may have repeated it along another variable's dimension
        repeated = set(own_dims(values.dims)) - {"replica", *VARIABLES[name].dims}
        values = values.max(repeated, keep_attrs=True) if repeated else values
    if name in ("tau", "final"):
        values = values.where(values >= 0)
    is_plain = values.dtype.kind == "f" and set(ds.variables.get("done", values).dims) <= set(values.dims)
    if "done" in ds and not (is_plain and _all_done(ds)):
        values = values.where(_marked(ds, True))
    labels = values.coords.variables
    shared = [each for each in (*chain_parameters(values), "start", "initial", "target") if each in labels]
    if across := [each for each in shared if own_dims(labels[each].dims)]:
        values = values.assign_coords({each: parameter(values, each) for each in across})
    if "replica" not in values.dims:
        return values.drop_vars(HASH, errors="ignore").expand_dims("replica")
    _check_one_point(values)
    return values.drop_vars(HASH, errors="ignore").assign_coords(_realisations(ds))


def chain_means(ds: xr.Dataset, reads_all: bool = True) -> dict[str, xr.DataArray]:
    """The current, the density and under rules each state's share, averaged along the chain in each sample.

    Unless it `reads_all`, only the current of a large store is read.
    """
    names = ["current", "density", "occupation"] if has_rules(ds) else ["current", "density"]
    names = [name for name in names if name in ds and ds[name].size]
    names = [name for name in names if reads_all or name == "current" or not ds[name].chunks]
    means = {name: along_the_chain(samples_of(ds, name)).compute() for name in names}
    if (shares := means.pop("occupation", None)) is None or "n" not in ds.coords:
        return means
    shares = along(shares, "n")
    return means | {f"share_{state}": shares.sel(n=state, drop=True) for state in shares["n"].to_numpy()}


def shapes(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """How the particles are spread, which may change while their number cannot. It reads no large store."""
    if "ring" in ds.coords and "occupation_histogram" in ds and "n" in ds["occupation_histogram"].dims:
        # Where a condensate stands matters to no average but the profile, and may take for ever to change.
        histogram = samples_of(ds, "occupation_histogram")
        return {"mean square": (histogram * histogram["n"] ** 2).sum("n", min_count=1).compute()}
    profile = ds[[name for name in ("density", "occupation", "done") if name in ds and not ds[name].chunks]]
    if not {"site", "L"} <= set(profile.coords):
        return {}
    is_left = profile["site"] <= profile["L"] // 2
    left = profile.assign({name: profile[name].where(is_left) for name in profile if name != "done"})
    return {f"left {name}": samples for name, samples in chain_means(left).items()}


def slow_shapes(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """Those that a run is tested on. Elsewhere the means are as slow, or a cluster may stand anywhere."""
    return shapes(ds) if "ring" in ds.coords and not has_rules(ds) else {}


def _sample_warnings(ds: xr.Dataset, values: xr.DataArray) -> list[str | None]:
    texts = [unfinished_warning(ds), *dependent_samples(values)]
    if "block" not in ds.coords:
        return texts
    begun = without_waiting(ds)
    watched = chain_means(begun, reads_all=values.name != "current")
    if set(own_dims(values.dims)) == {"replica", "block"}:  # such as a number that was observed
        watched[str(values.name)] = samples_of(begun, str(values.name))
    return [*texts, *unrelaxed(ds, watched | slow_shapes(begun))]


def finished(ds: xr.Dataset, name: str) -> xr.DataArray:
    """`samples_of`, with a warning of anything that would mislead an average."""
    values = samples_of(ds, name)
    warn_once(ds, lambda: _sample_warnings(ds, values))
    return values


def check_total(total: xr.DataArray, name: str, *dims: str) -> None:
    """For the sum of probabilities along `dims`."""
    if (abs(total - 1) > 1e-6).any():
        raise InputError(
            "This needs {} at every {}, and what is left does not sum to 1. Select from the result instead.",
            name,
            " and ".join(dims),
        )


def distribution(ds: xr.Dataset, name: str, *dims: str) -> xr.DataArray:
    """Probabilities along `dims`, none of which may have been cut away."""
    values = finished(ds, name)
    for dim in dims:
        if dim in values.coords or dim not in ("m", "n"):  # occupations need no labels to be summed over
            values = along(values, dim)
    check_total(values.sum(dims, min_count=1), name, *dims)
    return values


def sample_dims(values: xr.DataArray) -> list[str]:
    return [dim for dim in ("replica", "block") if dim in values.dims]


def mean(values: xr.DataArray) -> xr.DataArray:
    """Computed at once: left lazy, any later use would make Dask keep all of `values` in memory."""
    return values.mean(sample_dims(values)).compute()


def _variance(values: xr.DataArray, dims: list[str]) -> xr.DataArray:
    """In one pass, and with no remark on padding, which NumPy's would make."""
    shifted = values.astype(float, copy=False) - values.isel(dict.fromkeys(dims, 0), drop=True).fillna(0)
    return ((shifted**2).mean(dims) - shifted.mean(dims) ** 2).clip(min=0)


def _scatter(values: xr.DataArray, dims: list[str]) -> xr.DataArray:
    count = values.count(dims)
    return (_variance(values, dims) / (count - 1).where(count > 1)) ** 0.5


def _scatter_of_realisations(values: xr.DataArray) -> xr.DataArray:
    """The error of a mean over replicas, of which only those with different bond rates are independent."""
    deviations = (values - values.mean("replica")).compute().groupby("realisation").sum(min_count=1)
    count = deviations.count("realisation")
    squares = (deviations**2).sum("realisation") * count / (count - 1).where(count > 1)
    return squares**0.5 / values.count("replica")


def standard_error(values: xr.DataArray) -> xr.DataArray:
    """From the replicas, which are independent. With few, from the blocks, unless the replicas disagree."""
    from scipy.special import fdtri

    by_replica = values.mean("block") if "block" in values.dims else values
    if "realisation" in values.coords:
        return _scatter_of_realisations(by_replica)
    from_replicas = _scatter(by_replica, ["replica"])
    if "block" not in values.dims:
        return from_replicas
    replicas = by_replica.count("replica")
    blocks = values.count(["replica", "block"])
    within = _variance(values, ["block"]).mean("replica") / (blocks - replicas).where(blocks > replicas)
    disagree = from_replicas**2 > within * fdtri(replicas - 1, blocks - replicas, 1 - _FALSE_ALARM)
    from_blocks = _scatter(values, ["replica", "block"])
    return from_replicas.where((replicas >= ENOUGH_REPLICAS) | disagree, from_blocks)


def estimate(value: xr.DataArray, samples: xr.DataArray) -> xr.Dataset:
    """The error of `value` is that of the mean of the `samples`."""
    estimated = xr.Dataset({"value": value, "error": standard_error(samples)})
    estimated = estimated.drop_attrs(deep=False).map(lambda values: values.drop_attrs(deep=False)).compute()
    estimated.encoding[SAMPLES] = samples
    return estimated


def loaded_if_small(values: xr.DataArray) -> xr.DataArray:
    """Each further step would cost Dask a task for every chunk."""
    return values.compute() if values.nbytes <= _MOST_BYTES_AT_ONCE else values


def average(values: xr.DataArray) -> xr.Dataset:
    values = loaded_if_small(values)
    return estimate(values.mean(sample_dims(values)), values)


def averaged_over(estimated: xr.Dataset, over: str | None, has_gaps: bool = True) -> xr.Dataset:
    """Each estimate becomes the mean of those along `over`, and `spread` is their standard deviation.

    With `has_gaps` a NaN is padding, and is left out. Otherwise it makes the mean NaN.
    """
    if over is None:
        return estimated
    if not isinstance(over, str) or over not in estimated["value"].dims:
        dims = ", ".join(map(str, estimated["value"].dims)) or "none"
        raise InputError("`over` must be a dimension of the estimate, not {!r:.40}. It has {}.", over, dims)
    others = {name: f"{name}_error" for name in estimated if f"{name}_error" in estimated}
    errors = {"value": "error"} | others
    averaged = xr.Dataset()
    for name, error in errors.items():
        count = estimated[name].count(over) if has_gaps else xr.DataArray(estimated.sizes[over])
        averaged[name] = estimated[name].sum(over, skipna=has_gaps) / count.where(count > 0)
        squares = ((estimated[name] - averaged[name]) ** 2).sum(over, skipna=has_gaps)
        spread = (squares / (count - 1).where(count > 1)) ** 0.5
        averaged[error] = spread / count**0.5
        averaged["spread" if name == "value" else f"{name}_spread"] = spread
    by_sample = estimated["value"].drop_vars(over, errors="ignore").rename({over: "replica"})
    averaged.encoding[SAMPLES] = by_sample
    return averaged


def has_many_profiles(ds: xr.Dataset) -> bool:
    """Then a summary and an overview show their average."""
    count = ds.sizes.get("profile", 0)
    return count > (1 if "disorder" in ds.coords else MOST_PROFILES_SHOWN)
