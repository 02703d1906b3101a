"""The theories of the slow shock and of the kink, at each point of a Dataset. NaN where they do not apply."""

import json
import math
from collections.abc import Callable

import xarray as xr

from gpumis.analysis.points import along, by_point, chains, parameter, predicted
from gpumis.analysis.samples import average, finished
from gpumis.analysis.scaling import excess_at
from gpumis.physics import theory, well
from gpumis.physics.chain import Chain
from gpumis.physics.kink import kink_amplitude


def position(ds: xr.Dataset) -> xr.DataArray:
    return by_point(ds, lambda chain: chain.predicted(well.mean_shock_position, chain.L))


def width(ds: xr.Dataset) -> xr.DataArray:
    return by_point(ds, lambda chain: chain.predicted(well.shock_width, chain.L))


def relaxation_time(ds: xr.Dataset) -> xr.DataArray:
    return by_point(ds, lambda chain: chain.predicted(well.shock_relaxation_time, chain.L))


def excess(ds: xr.Dataset) -> xr.DataArray:
    return by_point(
        ds, lambda chain: chain.predicted(kink_amplitude) * math.sqrt(math.log(chain.L) / chain.L)
    )


def measured_excess(ds: xr.Dataset) -> xr.Dataset:
    """`analysis.excess_density`, for a sweep in which only some points may have a kink."""
    return average(excess_at(along(finished(ds, "density"), "site"), predicted(ds, theory.x_star)))


def _has_typical_domains(ds: xr.Dataset) -> bool:
    """`start` makes them. Those of `initial` may hold any mass, which soon moves the shock by itself."""
    if "initial" in ds.coords:
        return False
    points = json.loads(ds.attrs.get("experiment", "{}")).get("points", ())
    return not any(point.get("start", [None])[0] == "digits" for point in points)  # no coordinate says so


def _by_passage(ds: xr.Dataset, quantity: Callable[[Chain, float, float], float]) -> xr.DataArray:
    """`quantity` takes a chain, a start and a target."""
    if not {"start", "target"} <= set(ds.coords) or not _has_typical_domains(ds):
        return xr.DataArray(math.nan)

    def one(chain: Chain, start: float, target: float) -> float:
        return math.nan if math.isnan(start + target) else quantity(chain, start, target)

    arguments = chains(ds), parameter(ds, "start"), parameter(ds, "target")
    return xr.apply_ufunc(one, *arguments, vectorize=True, output_dtypes=[float])


def passage_time(ds: xr.Dataset) -> xr.DataArray:
    return _by_passage(ds, lambda chain, *ends: chain.predicted(well.mean_first_passage, chain.L, *ends))


def passage_exponent(ds: xr.Dataset) -> xr.DataArray:
    """The limit of z: 2 for a shock that slides to the bottom of its well."""

    def limit(chain: Chain, start: float, target: float) -> float:
        is_known = chain.predicted(well.mean_first_passage, chain.L, start, target) > 0
        return 2 if is_known and target == chain.predicted(theory.stable_position) else math.nan

    return _by_passage(ds, limit)
