"""What a run measures. A summary, the tests on blocks, a precision and its pilots all read the same list."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpumis.analysis.samples import (
    estimate,
    has_many_profiles,
    loaded_if_small,
    mean,
    sample_dims,
    samples_of,
)
from gpumis.common.errors import message
from gpumis.defaults.times import ENOUGH_REPLICAS


class Quantity(NamedTuple):
    samples: xr.DataArray  # along replica, and block if there are any. Their scatter gives the error.
    value: xr.DataArray | None = None  # unless it is their mean
    goal: str = ""  # what a warning calls it, if a plain precision covers it
    is_shown: bool = True  # or else it only tells how the chain relaxes

    def estimate(self) -> xr.Dataset:
        return estimate(mean(self.samples) if self.value is None else self.value, self.samples)


Quantities = dict[str, Quantity]


def of_means(function: Callable[..., xr.DataArray], *parts: xr.DataArray) -> Quantity:
    """The jackknife, for a `function` of the means of the `parts`, which all have the same samples.

    The pseudo-value of a sample says how the result changes without it. Pseudo-values scatter as the samples
    of a plain mean do, so they get their error and their tests in the same way.
    """
    dims = sample_dims(parts[0])
    means = [mean(part) for part in parts]
    value = function(*means)
    without_one = []
    for part, whole in zip(parts, means, strict=True):
        others = part.count(dims).compute() - 1
        without_one.append(whole - (part - whole) / others.where(others > 0))
    changes = loaded_if_small(value - function(*without_one))
    count = parts[0].count(dims).compute()
    count = count.max(set(count.dims) - set(value.dims))  # the function may have summed over sites
    # A result that is lost with a single sample has no error.
    samples = (value + (count - 1) * changes).where(changes.count(dims).compute() == count)
    return Quantity(samples.transpose(*(dim for dim in parts[0].dims if dim in samples.dims), ...), value)


def ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    return top / bottom.where(bottom > 0)


def few_replicas_warning(ds: xr.Dataset) -> str | None:
    """For what has no blocks to take its error from, and samples that are far from Gaussian."""
    count = samples_of(ds, "done").count("replica") if "done" in ds else ds.sizes.get("replica", 1)
    if has_many_profiles(ds) or not np.any((count > 1) & (count < ENOUGH_REPLICAS)):
        return None
    fault = "With so few replicas, the errors of variances and higher moments are often too small."
    return message("{} Raise `replicas` to {}.", fault, ENOUGH_REPLICAS)
