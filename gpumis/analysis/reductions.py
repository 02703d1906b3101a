"""From a profile or a histogram to a few numbers for each replica and block, in one pass over the data.

A store may be far larger than memory, and what is left after this pass is small.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

RESULT = "one result"  # No rate can have this name.


def _reduced(
    function: Callable[[np.ndarray], np.ndarray], values: xr.DataArray, dim: str, count: int
) -> xr.DataArray:
    """`function` makes `count` numbers of each row along `dim`. They are returned along `RESULT`."""

    def of_all_rows(rows: Any) -> Any:
        if isinstance(rows, np.ndarray):
            return function(rows)
        rows = rows.rechunk({rows.ndim - 1: -1})
        # The `parallelized` of xarray would copy each chunk first.
        return rows.map_blocks(function, chunks=(*rows.chunks[:-1], count), meta=np.empty([0] * rows.ndim))

    return xr.apply_ufunc(
        of_all_rows, values, input_core_dims=[[dim]], output_core_dims=[[RESULT]], dask="allowed"
    ).compute()


def _mean_of_rows(rows: np.ndarray) -> np.ndarray:
    """np.nanmean would copy the rows."""
    is_present = rows == rows
    count = is_present.sum(axis=-1, dtype=np.int32, keepdims=True)
    total = rows.sum(axis=-1, dtype=float, keepdims=True, where=is_present)
    return total / np.where(count, count, np.nan)


def along_the_chain(values: xr.DataArray) -> xr.DataArray:
    """The mean over the sites or the bonds that a selection has left."""
    for dim in ("site", "bond"):
        if dim in values.dims:
            values = _reduced(_mean_of_rows, values, dim, 1).isel({RESULT: 0})
    return values


def power_sums(histogram: xr.DataArray, dim: str) -> xr.DataArray:
    """The sums over the bins of the histogram times its labels to each `power`: 0, 1 and 2.

    Padding adds nothing to a sum, and a sample that is all padding gives NaN.
    """
    powers = histogram[dim].to_numpy().astype(float) ** np.arange(3)[:, None]

    def sums_of_rows(rows: np.ndarray) -> np.ndarray:
        is_padding = np.isnan(rows)
        if is_padding.any():
            rows = np.where(is_padding, 0, rows)
        # Not by BLAS, whose threads would compete with Dask's.
        sums = np.einsum("...b,pb->...p", rows, powers)
        sums[is_padding.all(axis=-1)] = np.nan
        return sums

    return _reduced(sums_of_rows, histogram, dim, len(powers)).rename({RESULT: "power"})
