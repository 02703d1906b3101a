"""Averages over time, and along the chain."""

import numpy as np
import xarray as xr

from gpumis.analysis.freezing import freezing_warning, of_survivors
from gpumis.analysis.points import along, coordinate, has_rules, on_datasets, particles_in, text
from gpumis.analysis.quantities import of_means
from gpumis.analysis.said import warn_once
from gpumis.analysis.samples import average, averaged_over, distribution, finished
from gpumis.common import checks, limits
from gpumis.common.errors import InputError


@on_datasets
def time_average(
    ds: xr.Dataset, name: str = "density", *, over: str | None = None, survivors: bool = False
) -> xr.Dataset:
    """The mean of any variable of a steady ensemble, over replicas and blocks.

    Parameters
    ----------
    name
        The variable to average.
    survivors
        Take only the replicas that have not frozen by each sample time, or by the end of each block.

    Examples
    --------
    >>> ds = gpumis.steady(L=20, rho0=1.7, seed=1)
    >>> gpumis.analysis.time_average(ds, "density").value.dims
    ('site',)
    """
    values = finished(ds, name)
    if name in ("tau", "final") and has_rules(ds) and values.max() > 1:
        advice = f"The mean of {name} is one of the numbers of the states. For a share, average {name} == n."
        warn_once(ds, lambda: [advice])
    if checks.switch("survivors", survivors):
        return averaged_over(of_survivors(ds, values).estimate(), over)
    warn_once(ds, lambda: [freezing_warning(ds)])
    return averaged_over(average(values), over)


@on_datasets
def correlations(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """C^{mn}: the probability of m and n either side of a bond, less the product of their probabilities.

    Returns the `value` and its standard `error` along bond, m and n.
    """

    def connected(pair: xr.DataArray) -> xr.DataArray:
        return pair - pair.sum("n", min_count=1) * pair.sum("m", min_count=1)

    return averaged_over(of_means(connected, distribution(ds, "pair", "m", "n")).estimate(), over)


def _occupations_beside(products: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """The occupations in each sample. Those of the same snapshots as the `products` give smaller errors."""
    sites = products["site"].to_numpy()
    if not np.array_equal(sites, products["other_site"]):
        raise InputError(
            "This needs the same sites along site and other_site. Select from the result instead."
        )
    diagonal = xr.DataArray(np.arange(len(sites)), dims="site")
    squares = products.isel(other_site=diagonal).drop_vars("other_site")
    amounts = text(ds, "amounts") or "0:1"
    if "time" in products.coords and "-" in amounts:
        raise InputError("The products hide the signs of the `amounts`. Observe a function of your own.")
    if "time" in products.coords:  # a sample is one configuration
        return squares**0.5
    if set(amounts.split(":")) == {"0", "1"} if has_rules(ds) else (coordinate(ds, "k") == 1).all():
        return squares
    return along(finished(ds, "density"), "site")


@on_datasets
def connected_two_point(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The covariance of the occupations of two sites, from a run that observed `two_point`.

    In a trajectory it is taken over the replicas at each time, so it needs two of them at least.
    In `steady`, more `samples` give smaller errors.

    Returns the `value` and its standard `error` along site and other_site.
    """
    products = along(along(finished(ds, "two_point"), "site"), "other_site")

    def connected(product: xr.DataArray, here: xr.DataArray) -> xr.DataArray:
        return product - here * here.rename(site="other_site")

    covariance = of_means(connected, products, _occupations_beside(products, ds))
    # A product of two means of the same samples is biased. The mean of the pseudo-values is not.
    return averaged_over(average(covariance.samples), over)


@on_datasets
def coarse_grained(ds: xr.Dataset, half_width: int = 100) -> xr.DataArray:
    """Snapshots averaged over 2 `half_width` + 1 sites. NaN where that window lacks a site.

    Parameters
    ----------
    half_width
        How many sites on either side are averaged.

    Returns the density along replica, time and site.
    """
    if (tau := particles_in(finished(ds, "tau"))) is None:
        refusal = "Without `amounts`, states are no numbers of particles. Average tau == n, for a state n."
        raise InputError(refusal)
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
