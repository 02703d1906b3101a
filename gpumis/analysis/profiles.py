"""Quantities along the chain."""

import xarray as xr

from gpumis import checks, limits
from gpumis.analysis.samples import average, estimate, finished, mean


def time_average(ds: xr.Dataset, name: str = "density") -> xr.Dataset:
    """The mean of any variable of a steady ensemble, over replicas and blocks."""
    return average(finished(ds, name))


def correlations(ds: xr.Dataset) -> xr.Dataset:
    """C^{mn}: the probability of m and n either side of a bond, less the product of their probabilities."""
    pair = finished(ds, "pair")
    left, right = pair.sum("n", skipna=False), pair.sum("m", skipna=False)
    mean_left, mean_right = mean(left), mean(right)
    return estimate(mean(pair) - mean_left * mean_right, pair - left * mean_right - mean_left * right)


def coarse_grained(ds: xr.Dataset, half_width: int = 100) -> xr.DataArray:
    """Snapshots averaged over 2 `half_width` + 1 sites. NaN where that window passes an end."""
    tau = finished(ds, "tau")
    window = (
        2 * checks.whole("half_width", half_width, 0, min((tau.sizes["site"] - 1) // 2, limits.MAX_SIZE)) + 1
    )
    return tau.astype(float).rolling(site=window, center=True).mean().rename("density")
