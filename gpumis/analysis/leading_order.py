"""The theories of the slow shock and of the kink, at each point of a Dataset. NaN where they do not apply."""

import math

import numpy as np
import xarray as xr

from gpumis import theory
from gpumis.analysis.points import along, has_shock_target, parameter, predicted
from gpumis.analysis.samples import average, finished
from gpumis.analysis.scaling import excess_at
from gpumis.experiments import codec


def position(ds: xr.Dataset) -> xr.DataArray:
    return predicted(ds, theory.mean_shock_position, parameter(ds, "L"))


def width(ds: xr.Dataset) -> xr.DataArray:
    return predicted(ds, theory.shock_width, parameter(ds, "L"))


def relaxation_time(ds: xr.Dataset) -> xr.DataArray:
    return predicted(ds, theory.shock_relaxation_time, parameter(ds, "L"))


def excess(ds: xr.Dataset) -> xr.DataArray:
    L = parameter(ds, "L")
    return predicted(ds, theory.kink_amplitude) * np.sqrt(np.log(L) / L)


def excess_samples(ds: xr.Dataset) -> xr.DataArray:
    """For a sweep in which only some points may have a kink."""
    return excess_at(along(finished(ds, "density"), "site"), predicted(ds, theory.x_star))


def measured_excess(ds: xr.Dataset) -> xr.Dataset:
    return average(excess_samples(ds))


def passage_time(ds: xr.Dataset) -> xr.DataArray:
    # The domains of `initial` may hold any mass, which soon moves the shock by itself.
    has_a_way = "start" in ds.coords and has_shock_target(ds)
    if not has_a_way or "initial" in ds.coords or codec.starts_from_digits(ds.attrs):
        return xr.DataArray(math.nan)
    L, start, target = (parameter(ds, name) for name in ("L", "start", "target"))
    return predicted(ds, theory.mean_first_passage, L, start, target)


def passage_exponent(ds: xr.Dataset) -> xr.DataArray:
    """The limit of z: 2 for a shock that slides to the bottom of its well."""
    is_known = passage_time(ds) > 0
    if not is_known.any():
        return xr.DataArray(math.nan)
    is_at_the_bottom = parameter(ds, "target") == predicted(ds, theory.stable_position)
    return xr.where(is_known & is_at_the_bottom, 2, math.nan)
