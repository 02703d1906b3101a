"""The parameter points of a Dataset, read from its coordinates alone.

A Dataset may have been cut, joined or reordered, and its attributes then describe some other one.
"""

import inspect
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any, cast

import numpy as np
import xarray as xr

from gpumis.analysis.said import as_a_whole
from gpumis.common.docstrings import Documented, documented
from gpumis.common.errors import InputError, printable
from gpumis.common.options import CHAIN_PARAMETERS, SWEPT
from gpumis.experiments import codec
from gpumis.experiments.variables import VARIABLES, own_dims
from gpumis.model.bond_rates import BondRates
from gpumis.model.chain import Chain
from gpumis.model.ends import END_PARAMETERS
from gpumis.model.expressions import names_in
from gpumis.model.hop_chain import HopChain
from gpumis.model.labels import dropped, from_labels
from gpumis.model.rules import RULE_LABELS, split_rules
from gpumis.theory.of_chain import Theory, theory_for

Labelled = xr.Dataset | xr.DataArray
Where = dict[str, Any]

# A variable that a summary adds to its own copy of a Dataset, so as to make it only once.
_CHAINS = "chain of the point"

# The reductions of xarray swap the filters of warnings for a moment, and two threads would spoil them.
_ONE_AT_A_TIME = threading.RLock()


def coordinate(ds: Labelled, name: str) -> xr.DataArray:
    """xarray would make up 0, 1, 2, ... for a dimension that has lost its labels."""
    if name not in ds.coords:
        raise dropped(name)
    return ds.coords[name]


def parameter(ds: Labelled, name: str) -> xr.DataArray:
    """A coordinate that is the same in all the samples of a point, as one value for each point."""
    values = coordinate(ds, name).reset_coords(drop=True)
    if across := own_dims(values.dims):
        first = values.isel(dict.fromkeys(across, 0), drop=True)
        if not ((values == first) | values.isnull()).all():
            raise InputError(
                "{} varies along {}, so these are not samples of one point. Join such runs along {}, or "
                "along a new dimension.",
                name,
                across[0],
                name,
            )
        return first
    return values


def along(ds: Any, name: str) -> Any:
    """With `name` as a sorted dimension, also where a selection has made it a scalar."""
    labels = coordinate(ds, name)
    if labels.ndim > 1:
        raise InputError("This needs {} along one dimension, but it varies along {}.", name, labels.ndim)
    if labels.ndim == 0:
        return ds.expand_dims(name)
    if labels.dims != (name,):
        ds = ds.swap_dims({labels.dims[0]: name})
    return ds if (labels.values[1:] >= labels.values[:-1]).all() else ds.sortby(name)


def bond_rates_of(ds: Labelled) -> xr.DataArray | None:
    """The `BondRates` of each point, or of each replica where runs with different ones are joined."""
    if "bond_rate" not in ds.coords or "entry" not in ds["bond_rate"].dims:
        return None
    values = ds["bond_rate"].reset_coords(drop=True)
    values = along(values, "entry") if "entry" in values.indexes else values
    return xr.apply_ufunc(
        BondRates.unpadded,
        values.chunk(entry=-1) if values.chunks else values,
        input_core_dims=[["entry"]],
        vectorize=True,
        output_dtypes=[object],
        dask="parallelized",
    ).compute()


def flat(values: xr.Variable, sizes: Mapping[Any, int]) -> np.ndarray:
    """Spread over these dimensions, in this order, and laid out in one row."""
    if not values.ndim:
        return values.to_numpy().repeat(math.prod(sizes.values()))
    return values.set_dims(dict(sizes)).transpose(*sizes).to_numpy().ravel()


def _written_rules(ds: Labelled) -> set[tuple[str, float | str]]:
    coords = ds.coords.variables
    texts = {text for label in RULE_LABELS.values() if label in coords for text in coords[label].values.flat}
    return {rule for text in texts if isinstance(text, str) for rule in split_rules(text).items()}


def rate_names(ds: Labelled) -> list[str]:
    """Those that a user has given to the rates of rules."""
    rates = {rate for _, rate in _written_rules(ds)}
    return sorted({name for rate in rates for name in names_in(rate)})


def highest_state(ds: Labelled) -> int:
    """That any of its rules names."""
    return max(int(digit, 16) for move, _ in _written_rules(ds) for digit in move.replace(":", ""))


def chain_parameters(ds: Labelled) -> list[str]:
    """The coordinates that name its chains."""
    return [name for name in dict.fromkeys((*CHAIN_PARAMETERS, *rate_names(ds))) if name in ds.coords]


def has_rules(ds: Labelled) -> bool:
    return "rules" in ds.coords


def has_amounts(ds: Labelled) -> bool:
    """Whether the particles in each state are known, as `Chain.amounts` says of one chain."""
    return not has_rules(ds) or "amounts" in ds.coords


def has_shock_target(ds: Labelled) -> bool:
    """The other kind of target is the text frozen."""
    return "target" in ds.coords and ds.coords.variables["target"].dtype.kind in "fi"


def check_variable(ds: Any, name: str) -> None:
    if isinstance(ds, xr.Dataset) and name in ds:
        return
    if isinstance(ds, xr.Dataset) and not has_amounts(ds) and name in ("density", "current"):
        text = "Rules have no {} without `amounts`. Take the variable occupation, or analysis.state_currents."
        raise InputError(text, name)
    source = f", which comes from {VARIABLES[name].source}" if name in VARIABLES else ""
    raise InputError("This needs a Dataset with the variable {}{}.", name, source)


def is_symmetric(ds: Labelled) -> bool:
    """Then the current of a long chain is 0, and the theory that is shown is exact."""
    return "q" in ds.coords and "q" not in rate_names(ds) and bool((ds["q"] == 1).all())


def _chain_labels(ds: Labelled) -> dict[str, xr.Variable]:
    """A plain Variable is many times quicker to handle than a DataArray."""
    coords = ds.coords.variables
    labels = {}
    for name in chain_parameters(ds):
        labels[name] = parameter(ds, name).variable if own_dims(coords[name].dims) else coords[name]
    if (bond_rates := bond_rates_of(ds)) is not None:
        labels["bond_rate"] = bond_rates.variable.isel(replica=0, missing_dims="ignore")
    return labels


def _older_labels(ds: Labelled) -> Where:
    is_whole = "k" in ds.coords and {*END_PARAMETERS, "boundary_rates"} & set(ds.coords)
    return {} if is_whole else codec.missing_labels(ds.attrs)


def chains(ds: Labelled) -> xr.DataArray:
    """The `Chain` of each point, as `from_labels` gives it."""
    if isinstance(ds, xr.Dataset) and _CHAINS in ds:
        known = ds[_CHAINS].reset_coords(drop=True).rename(None)
        return known.squeeze(own_dims(known.dims), drop=True)  # `along` may have added one
    labels = _chain_labels(ds)
    older = _older_labels(ds)
    sizes = {dim: ds.sizes[dim] for values in labels.values() for dim in values.dims}
    columns = [flat(values, sizes).tolist() for values in labels.values()]
    rows = zip(*columns, strict=True) if columns else [()]
    each = np.empty(math.prod(sizes.values()), dtype=object)
    each[:] = [from_labels(older | dict(zip(labels, row, strict=True))) for row in rows]
    coords = {dim: ds.coords.variables[dim] for dim in sizes if dim in ds.coords}
    return xr.DataArray(each.reshape(list(sizes.values())), coords, list(sizes))


def with_chains(ds: xr.Dataset) -> xr.Dataset:
    """For a caller that asks for them many times, and changes no coordinate. Each reads all bond rates."""
    try:
        return ds.assign({_CHAINS: chains(ds).variable})
    except InputError:  # whatever needs them will say so
        return ds


def chain_of(point: Labelled) -> Chain | None:
    labels = {name: values.to_numpy().item() for name, values in _chain_labels(point).items()}
    return from_labels(_older_labels(point) | labels)


def known_chain(point: Labelled) -> Chain | None:
    """For warnings, which must not stand in the way of an estimate that needs no theory."""
    try:
        return chain_of(point)
    except InputError:
        return None


def by_point(ds: Labelled, quantity: Callable[[Chain], Any], *dims: str, kind: type = float) -> xr.DataArray:
    """A number for each point, or an array along `dims`. It is NaN where the chain is not known."""

    def one(chain: Chain | None) -> Any:
        return np.full([ds.sizes[dim] for dim in dims], np.nan)[()] if chain is None else quantity(chain)

    with np.errstate(invalid="ignore"):  # NumPy would report each comparison with a NaN from theory
        return xr.apply_ufunc(one, chains(ds), output_core_dims=[dims], vectorize=True, output_dtypes=[kind])


def hop_chain_of(point: Labelled) -> HopChain | None:
    """For theory, which says no more of rules than of a chain that is not known."""
    chain = chain_of(point)
    return chain if isinstance(chain, HopChain) else None


def by_theory(ds: Labelled, of_hops: Callable[[HopChain], Any], kind: type = float) -> xr.DataArray:
    return by_point(ds, lambda chain: of_hops(chain) if isinstance(chain, HopChain) else math.nan, kind=kind)


def known_theory(point: Labelled) -> Theory | None:
    chain = known_chain(point)
    return None if chain is None else theory_for(chain)


def predicted(ds: Labelled, quantity: Callable[..., Any], *others: xr.DataArray) -> xr.DataArray:
    """A function from `gpumis.theory` of the model, both densities and any `others`. NaN with no theory."""

    def one(chain: Chain | None, *values: float) -> Any:
        theory = None if chain is None else theory_for(chain)
        return math.nan if theory is None or np.isnan(values).any() else quantity(*theory, *values)

    with np.errstate(invalid="ignore"):  # NumPy would report each comparison with the NaN of no theory
        return xr.apply_ufunc(one, chains(ds), *others, vectorize=True, output_dtypes=[float])


def number(point: Labelled, name: str) -> float:
    """A run parameter of one point, the least where its replicas differ. NaN if it is not there."""
    if name not in point.coords:
        return math.nan
    return float(np.fmin.reduce(point.coords.variables[name].to_numpy(), axis=None))


def text(point: Labelled, name: str) -> str | None:
    """A label of one point. None if it is not there, or if its replicas differ."""
    labels = set(point.coords[name].to_numpy().ravel().tolist()) if name in point.coords else set()
    return str(labels.pop()) if len(labels) == 1 else None


def particles_in(tau: xr.DataArray) -> xr.DataArray | None:
    """The amount of each of these states. None where the states of rules have none."""
    if not (amounts := text(tau, "amounts")):
        return None if has_rules(tau) and tau.max() > 1 else tau
    parts = (int(amount) * (tau == state) for state, amount in enumerate(amounts.split(":")))
    return sum(parts, 0 * tau)  # which keeps the padding


def point_dims(ds: Labelled) -> list[str]:
    """In the order of a fresh Dataset, whatever `transpose` has done."""
    arrays: list[Any] = [ds]
    if isinstance(ds, xr.Dataset):
        arrays = [ds.variables[name] for name in (*VARIABLES, "done") if name in ds]
        # A selection may have left only what was observed.
        arrays = arrays or [each for each in ds.data_vars.values() if "replica" in each.dims]
    dims = {str(dim) for array in arrays for dim in array.dims if not own_dims([dim])}
    return [*sorted(dims - set(SWEPT)), *(name for name in SWEPT if name in dims)]


def _names(ds: Labelled, dim: str) -> list[str]:
    """The coordinates that tell apart the points along a dimension."""
    if dim in ds.coords and (dim in SWEPT or dim == "profile"):
        return [dim]
    swept = dict.fromkeys((*SWEPT, *rate_names(ds)))
    return [name for name in swept if name in ds.coords and dim in ds[name].dims] or [dim]


def listed(values: xr.DataArray | xr.Variable, ds: Labelled, *inner: str) -> np.ndarray:
    """With the points of `ds` along one first axis, in the order of `places`, and then the dims `inner`."""
    dims = point_dims(ds)
    sizes = {dim: ds.sizes.get(dim, 1) for dim in (*dims, *inner)}
    grid = flat(values if isinstance(values, xr.Variable) else values.variable, sizes)
    return grid.reshape(-1, *(sizes[dim] for dim in inner))


def places(ds: Labelled, keep: str = "") -> list[Where]:
    """The labels of every point. The dimension `keep` stays whole, so what varies along it is no label."""
    sizes = {dim: ds.sizes[dim] for dim in point_dims(ds) if dim != keep}
    columns = {}
    for name in (name for dim in sizes for name in _names(ds, dim)):
        values = ds[name].variable  # for a dimension with no labels, xarray counts 0, 1, 2, ...
        if set(values.dims) <= set(sizes):
            is_lost = name in SWEPT and name not in ds.coords
            columns[f"index along {name}" if is_lost else name] = flat(values, sizes).tolist()
    count = math.prod(sizes.values())
    return [{name: each[index] for name, each in columns.items()} for index in range(count)]


def each_point(ds: Any, keep: str = "") -> Iterator[tuple[Where, Any]]:
    """The `places`, each with its part of the Dataset."""
    dims = [dim for dim in point_dims(ds) if dim != keep]
    labels = places(ds, keep)
    unlabelled = [dim for dim in dims if dim not in ds.coords]
    for dim in unlabelled:
        if dim in SWEPT:  # a part would lack that parameter
            raise dropped(dim)
    ds = ds.assign_coords({dim: ds[dim] for dim in unlabelled})
    for where, place in zip(labels, np.ndindex(*(ds.sizes[dim] for dim in dims)), strict=True):
        yield where, ds.isel(dict(zip(dims, place, strict=True)))


def numbers(ds: Labelled, name: str) -> list[float]:
    """The `number` of each point, without the cost of selecting it."""
    values = ds.coords.variables.get(name, xr.Variable((), math.nan))
    across = own_dims(values.dims)
    return listed(values.min(across) if across else values, ds).tolist()


def known_chains(ds: Labelled) -> list[Chain | None]:
    """The `known_chain` of each point, likewise."""
    try:
        return listed(chains(ds), ds).tolist()
    except InputError:
        return [None] * len(places(ds))


def spelled(value: Any, digits: int = 12) -> str:
    return f"{value:.{digits}g}" if isinstance(value, int | float) else printable(value)


def describe(where: Where) -> str:
    return ", ".join(f"{name} = {spelled(value)}" for name, value in where.items())


def has_samples(ds: xr.Dataset, name: str) -> bool:
    """Whether it has a mean. A user may have added text or dates, or numbers that belong to no replica."""
    values = ds.variables[name]
    sampled_along = {"replica"} if "replica" in ds.dims else {"time", "block"}
    return values.dtype.kind in "fiub" and (name in VARIABLES or bool(sampled_along & set(values.dims)))


def observed_names(ds: xr.Dataset) -> list[str]:
    """What was observed, and what a user has added in the same form."""
    known = {*point_dims(ds), *own_dims(ds.dims)}
    names = [str(name) for name in ds if name not in VARIABLES or name == "tagged"]
    names = [name for name in names if has_samples(ds, name) and known.issuperset(ds[name].dims)]
    return [name for name in names if name != "done" and {"time", "block"} & set(ds[name].dims)]


def axes_of(values: xr.DataArray) -> list[str]:
    """Those of the value for one configuration."""
    return [dim for dim in own_dims(values.dims) if dim not in ("replica", "time", "block")]


def observed_numbers(ds: xr.Dataset) -> list[str]:
    return [name for name in observed_names(ds) if not axes_of(ds[name])]


def with_labels_loaded(ds: Any) -> Any:
    """xarray.open_zarr leaves even small coordinates lazy. Only the rates of many profiles are large."""
    labels = getattr(getattr(ds, "coords", None), "variables", {})
    lazy = {name: each for name, each in labels.items() if each.chunks is not None and name != "bond_rate"}
    return ds.assign_coords({name: each.compute() for name, each in lazy.items()}) if lazy else ds


def on_datasets(function: Documented) -> Documented:
    """As `documented`, for a public function whose first argument is a Dataset from anywhere."""
    first = next(iter(inspect.signature(function).parameters))

    @wraps(function)
    def with_labels(*arguments: Any, **keywords: Any) -> Any:
        ds = arguments[0] if arguments else keywords.get(first)
        if not isinstance(ds, xr.Dataset | xr.DataArray):
            return function(*arguments, **keywords)
        ds = with_labels_loaded(as_a_whole(ds) if isinstance(ds, xr.Dataset) else ds)
        keywords.pop(first, None)
        with _ONE_AT_A_TIME:
            return function(ds, *arguments[1:], **keywords)

    return documented(cast(Documented, with_labels))
