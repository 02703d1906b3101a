"""A start for each replica: from an array, from a Dataset's variable, or from a file that holds either."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpumis.common import checks, decimals, limits
from gpumis.common.errors import InputError
from gpumis.common.messages import one_line
from gpumis.common.options import SWEPT
from gpumis.experiments import starts
from gpumis.store import files, reader


def _is_path(initial: Any) -> bool:
    if not isinstance(initial, str):
        return isinstance(initial, os.PathLike)
    is_digits = set(initial.lower()) <= set("0123456789abcdef")
    looks_like_one = initial.lower().endswith((".npy", ".zarr", ".zip")) or os.path.exists(initial)
    return looks_like_one and not is_digits and starts.name_of(initial, limits.MAX_K) is None


def loaded(initial: Any) -> Any:
    """`initial` as it is, unless it is a path or a Dataset."""
    if _is_path(initial) and (path := files.as_path("initial", initial)).suffix.lower() == ".npy":
        try:
            return np.load(path, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError("`initial` {} cannot be read: {}.", path, one_line(error)) from None
    if _is_path(initial):
        initial = reader.open(initial)
    if not isinstance(initial, xr.Dataset):
        return initial
    if "final" not in initial and "tau" not in initial:
        raise InputError("`initial` needs a run that kept its last configuration, with `observe` final.")
    if "final" in initial:
        return initial["final"]
    return initial["tau"].sortby("time").isel(time=-1) if "time" in initial.dims else initial["tau"]


def for_each_replica(initial: Any) -> xr.DataArray | None:
    """With the dimensions replica and site, after any swept ones. None if all replicas share a start."""
    if not isinstance(initial, xr.DataArray) or not {"site"} < set(initial.dims):
        if not checks.is_several(initial) or not checks.is_several(checks.as_list("initial", initial)[0]):
            return None
        decimals.check_unmasked("initial", initial)
        if len({len(row) for row in initial}) > 1 or np.ndim(initial) != 2:
            raise InputError("`initial` must have two dimensions at most: the replicas, and then the sites.")
        initial = xr.DataArray(np.asarray(initial), dims=("replica", "site"))
    if others := [dim for dim in initial.dims if dim not in ("replica", "site", "profile", *SWEPT)]:
        raise InputError("`initial` runs along {} too. Select one value of it.", others[0])
    if initial.dtype.kind not in "biuf" or not initial.size:
        raise InputError("`initial` must hold the number of particles on each site.")
    initial = initial.sortby("site") if "site" in initial.indexes else initial
    return (initial if "replica" in initial.dims else initial.expand_dims("replica")).transpose(
        ..., "replica", "site"
    )


def swept_with(table: xr.DataArray) -> dict[str, Any]:
    """The sweep that it came from."""
    return {str(dim): table[dim].to_numpy().tolist() for dim in table.dims[:-2]}


def configurations(table: xr.DataArray, where: Mapping[str, Any]) -> np.ndarray:
    """Those of one point, without the padding of a sweep."""
    for name, values in swept_with(table).items():
        if where[name] is None:
            raise InputError("`initial` runs along {} too. Select one value of it.", name)
        if where[name] not in values:
            raise InputError("`initial` has no start for `{}` {}.", name, where[name])
        table = table.isel({name: values.index(where[name])})
    tau = table.to_numpy()
    if tau.dtype.kind == "f":
        is_known = ~np.isnan(tau)
        last_site = np.flatnonzero(is_known.any(axis=0)).max(initial=0)
        tau = tau[is_known.any(axis=1), : last_site + 1]
    if not tau.size or not ((tau >= 0) & (tau <= limits.MAX_K) & (tau == tau.astype(float).round())).all():
        raise InputError("`initial` must hold whole numbers from 0 to k, with none missing.")
    return tau.astype(np.uint8)
