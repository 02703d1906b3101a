"""The stationary shock, from its histograms."""

import numpy as np
import xarray as xr

from gpumis.analysis.points import on_datasets, parameter
from gpumis.analysis.samples import average, averaged_over, distribution, estimate, mean


def _moments(histogram: xr.DataArray) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """The total, mean and standard deviation of a histogram along S."""
    powers = histogram["S"] ** xr.DataArray([0, 1, 2], dims="power")
    sums = xr.dot(histogram.fillna(0), powers, dim="S").where(histogram.notnull().any("S")).compute()
    total, plain, squared = (sums.isel(power=power) for power in range(3))
    weight = mean(total).where(mean(total) > 0)
    centre = mean(plain) / weight
    first = plain - centre * total
    second = (squared - 2 * centre * plain + centre**2 * total).clip(min=0)
    width = (mean(second) / weight) ** 0.5
    influence = (second - width**2 * total) / (2 * weight * width.where(width > 0, np.inf))
    return average(total), estimate(centre, first / weight), estimate(width, influence)


@on_datasets
def shock_position(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean of s = S / L."""
    histogram = distribution(ds, "shock_histogram", "S")
    positions = (histogram * histogram["S"]).sum("S", min_count=1)
    return averaged_over(average(positions / parameter(ds, "L")), over)


@on_datasets
def shock_width(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The standard deviation of S."""
    return averaged_over(_moments(distribution(ds, "shock_histogram", "S"))[2], over)


@on_datasets
def gaussian_fits(ds: xr.Dataset) -> xr.Dataset:
    """Maximum-likelihood Gaussians along `parity`, for whole and for half-integer S.

    Each has a `weight`, a `centre` and a `width`, with an `_error` for each, and the fitted `curve(S)`.

    Returns those variables, along `parity`.
    """
    parity = xr.DataArray([0, 0.5], {"parity": ["whole", "half"]})
    histogram = distribution(ds, "shock_histogram", "S")
    belongs = histogram["S"] % 1 == parity
    fits = xr.Dataset()
    for name, estimated in zip(("weight", "centre", "width"), _moments(histogram * belongs), strict=True):
        fits[name] = estimated["value"]
        fits[f"{name}_error"] = estimated["error"]
    width = fits["width"].where(fits["width"] > 0)
    bell = np.exp(-(((histogram["S"] - fits["centre"]) / width) ** 2) / 2)
    return fits.assign(curve=(fits["weight"] * bell / (width * np.sqrt(2 * np.pi))).where(belongs))


@on_datasets
def mean_gap(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean of S0 - S2. Its distribution is `time_average(ds, "gap_histogram")`."""
    histogram = distribution(ds, "gap_histogram", "gap")
    return averaged_over(average((histogram * histogram["gap"]).sum("gap", min_count=1)), over)
