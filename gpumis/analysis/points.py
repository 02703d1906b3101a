"""The parameter points behind a Dataset, or behind a selection from one."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from gpumis.errors import InputError
from gpumis.experiment import Point
from gpumis.model import Misanthrope
from gpumis.store.reader import experiment_of


def points_of(ds: xr.Dataset) -> xr.DataArray:
    experiment = experiment_of(ds.attrs)
    grid = np.empty(len(experiment.points), dtype=object)
    grid[:] = experiment.points
    axes = {name: list(values) for name, values in experiment.axes.items()}
    if missing := [name for name in axes if name not in ds.coords]:
        raise InputError(f"The coordinate {missing[0]} has been dropped. Select without drop=True.")
    return xr.DataArray(grid.reshape(experiment.shape), axes, list(axes)).sel(
        {name: ds[name] for name in axes}
    )


def by_point(ds: xr.Dataset, quantity: Callable[[Point], Any], *dims: str) -> xr.DataArray:
    """A number for each point, or an array along `dims`."""
    return xr.apply_ufunc(
        quantity, points_of(ds), output_core_dims=[dims], vectorize=True, output_dtypes=[float]
    )


def predicted(ds: xr.Dataset, quantity: Callable[[Misanthrope, float, float], Any]) -> xr.DataArray:
    """A function from `theory` at each point. NaN for a chain that has no reservoirs."""

    def at(point: Point) -> float:
        chain = point.chain
        return (
            np.nan
            if chain.rho0 is None or chain.rhoL is None
            else quantity(chain.model, chain.rho0, chain.rhoL)
        )

    return by_point(ds, at)


def each_point(ds: xr.Dataset, keep: str = "") -> Iterator[tuple[dict[str, float], xr.Dataset]]:
    """Every combination of the swept parameters other than `keep`, with its part of the Dataset."""
    swept = [name for name in experiment_of(ds.attrs).axes if name in ds.dims and name != keep]
    for values in itertools.product(*(ds[name].to_numpy().tolist() for name in swept)):
        where = dict(zip(swept, values, strict=True))
        yield where, ds.sel(where)


def describe(where: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.12g}" for name, value in where.items())
