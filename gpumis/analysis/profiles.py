"""Quantities along the chain."""

import numpy as np
import xarray as xr

from gpumis import checks, limits
from gpumis.analysis.points import along
from gpumis.analysis.samples import average, distribution, estimate, finished, mean
from gpumis.errors import InputError


def time_average(ds: xr.Dataset, name: str = "density") -> xr.Dataset:
    """The mean of any variable of a steady ensemble, over replicas and blocks."""
    return average(finished(ds, name))


def correlations(ds: xr.Dataset) -> xr.Dataset:
    """C^{mn}: the probability of m and n either side of a bond, less the product of their probabilities."""
    pair = distribution(ds, "pair", "m", "n")
    left, right = pair.sum("n", min_count=1), pair.sum("m", min_count=1)
    mean_left, mean_right = mean(left), mean(right)
    return estimate(mean(pair) - mean_left * mean_right, pair - left * mean_right - mean_left * right)


def coarse_grained(ds: xr.Dataset, half_width: int = 100) -> xr.DataArray:
    """Snapshots averaged over 2 `half_width` + 1 sites. NaN where that window lacks a site."""
    tau = finished(ds, "tau")
    if (
        "site" in tau.dims and "site" not in tau.coords
    ):  # snapshots from elsewhere, in the order of their sites
        return coarse_grained(ds.assign_coords(site=tau["site"] + 1), half_width).drop_vars("site")
    tau = along(tau, "site")
    site, window = tau["site"].to_numpy(), 2 * checks.whole("half_width", half_width, 0, limits.MAX_SIZE) + 1
    if not (site[window - 1 :] - site[: max(len(site) - window + 1, 0)] == window - 1).any():
        raise InputError(
            "`half_width` {} needs {} consecutive sites, and there are not so many here.", half_width, window
        )
    every = tau.reindex(site=np.arange(site[0], site[-1] + 1)).astype(float)
    return every.rolling(site=window, center=True).mean().sel(site=site).rename("density")
