"""The stationary shock, from its histograms."""

import numpy as np
import xarray as xr

from gpumis.analysis.points import along, on_datasets, parameter
from gpumis.analysis.quantities import Quantity, of_means, ratio
from gpumis.analysis.reductions import power_sums
from gpumis.analysis.samples import averaged_over, check_total, distribution, finished, mean


def moments(ds: xr.Dataset, name: str, dim: str) -> xr.DataArray:
    """The `power_sums` of a histogram in each sample. None of its bins may have been cut away."""
    sums = power_sums(along(finished(ds, name), dim), dim)
    check_total(sums.isel(power=0), name, dim)
    return sums


def position_from(sums: xr.DataArray) -> Quantity:
    """For the `moments` of S."""
    return Quantity(sums.isel(power=1) / parameter(sums, "L"))


def width_from(sums: xr.DataArray) -> Quantity:
    """The standard deviation of a histogram, from its `power_sums`."""
    total, plain, squared = (sums.isel(power=power) for power in range(3))
    centre = ratio(mean(plain), mean(total))  # about which little is lost to rounding

    def width(weight: xr.DataArray, first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
        return (ratio(second, weight) - ratio(first, weight) ** 2).clip(min=0) ** 0.5

    return of_means(width, total, plain - centre * total, squared - 2 * centre * plain + centre**2 * total)


def gap(ds: xr.Dataset) -> Quantity:
    return Quantity(moments(ds, "gap_histogram", "gap").isel(power=1))


@on_datasets
def shock_position(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean of s = S / L."""
    return averaged_over(position_from(moments(ds, "shock_histogram", "S")).estimate(), over)


@on_datasets
def shock_width(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The standard deviation of S."""
    return averaged_over(width_from(moments(ds, "shock_histogram", "S")).estimate(), over)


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
    sums = power_sums(histogram * belongs, "S")
    total = sums.isel(power=0)
    centre = of_means(ratio, sums.isel(power=1), total)
    for name, quantity in {"weight": Quantity(total), "centre": centre, "width": width_from(sums)}.items():
        estimated = quantity.estimate()
        fits[name] = estimated["value"]
        fits[f"{name}_error"] = estimated["error"]
    width = fits["width"].where(fits["width"] > 0)
    bell = np.exp(-(((histogram["S"] - fits["centre"]) / width) ** 2) / 2)
    return fits.assign(curve=(fits["weight"] * bell / (width * np.sqrt(2 * np.pi))).where(belongs))


@on_datasets
def mean_gap(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The mean of S0 - S2. Its distribution is `time_average(ds, "gap_histogram")`."""
    return averaged_over(gap(ds).estimate(), over)
