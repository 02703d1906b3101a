"""From a profile or a histogram to a few numbers for each replica and block, in one pass over the data.

A store may be far larger than memory, and what is left after this pass is small.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr


def _reduced(
    function: Callable[[np.ndarray], np.ndarray], values: xr.DataArray, dim: str, **new_sizes: int
) -> xr.DataArray:
    """`function` takes away the last axis, which is `dim`. Lazy values go through it a chunk at a time."""
    return xr.apply_ufunc(
        function,
        values.chunk({dim: -1}) if values.chunks else values,
        input_core_dims=[[dim]],
        output_core_dims=[list(new_sizes)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": new_sizes},
    ).compute()


def _mean_of_rows(rows: np.ndarray) -> np.ndarray:
    """np.nanmean would copy the rows."""
    is_present = ~np.isnan(rows)
    count = is_present.sum(axis=-1, dtype=np.int32)
    return rows.sum(axis=-1, where=is_present, dtype=float) / np.where(count, count, np.nan)


def along_the_chain(values: xr.DataArray) -> xr.DataArray:
    """The mean over the sites or the bonds that a selection has left."""
    for dim in ("site", "bond"):
        if dim in values.dims:
            values = _reduced(_mean_of_rows, values, dim)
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

    return _reduced(sums_of_rows, histogram, dim, power=len(powers))
