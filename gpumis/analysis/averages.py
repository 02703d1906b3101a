"""Averages over time, and along the chain."""

import numpy as np
import xarray as xr

from gpumis.analysis.points import along, has_rules, on_datasets
from gpumis.analysis.samples import average, averaged_over, distribution, estimate, finished, mean
from gpumis.common import checks, limits
from gpumis.common.errors import InputError


@on_datasets
def time_average(ds: xr.Dataset, name: str = "density", *, over: str | None = None) -> xr.Dataset:
    """The mean of any variable of a steady ensemble, over replicas and blocks.

    Parameters
    ----------
    name
        The variable to average.

    Examples
    --------
    >>> ds = gpumis.steady(L=20, rho0=1.7, seed=1)
    >>> gpumis.analysis.time_average(ds, "density").value.dims
    ('site',)
    """
    return averaged_over(average(finished(ds, name)), over)


@on_datasets
def correlations(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """C^{mn}: the probability of m and n either side of a bond, less the product of their probabilities.

    Returns the `value` and its standard `error` along bond, m and n.
    """
    pair = distribution(ds, "pair", "m", "n")
    left = pair.sum("n", min_count=1)
    right = pair.sum("m", min_count=1)
    mean_left = mean(left)
    mean_right = mean(right)
    return averaged_over(
        estimate(mean(pair) - mean_left * mean_right, pair - left * mean_right - mean_left * right), over
    )


@on_datasets
def coarse_grained(ds: xr.Dataset, half_width: int = 100) -> xr.DataArray:
    """Snapshots averaged over 2 `half_width` + 1 sites. NaN where that window lacks a site.

    Parameters
    ----------
    half_width
        How many sites on either side are averaged.

    Returns the density along replica, time and site.
    """
    tau = finished(ds, "tau")
    if has_rules(ds) and tau.max() > 1:
        raise InputError("The states of rules are no numbers of particles. Average tau == n, for a state n.")
    if "site" in tau.dims and "site" not in tau.coords:  # snapshots from elsewhere, taken to be in order
        return coarse_grained(ds.assign_coords(site=tau["site"] + 1), half_width).drop_vars("site")
    tau = along(tau, "site")
    site = tau["site"].to_numpy()
    window = 2 * checks.whole("half_width", half_width, 0, limits.MAX_SIZE) + 1
    if not (site[window - 1 :] - site[: max(len(site) - window + 1, 0)] == window - 1).any():
        text = "`half_width` {} needs {} consecutive sites, and there are not so many here."
        raise InputError(text, half_width, window)
    every = tau.reindex(site=np.arange(site[0], site[-1] + 1)).astype(float)
    return every.rolling(site=window, center=True).mean().sel(site=site).rename("density")
