"""Warnings for a run whose sites hold more than 15 particles."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, gather
from gpumis.analysis.freezing import has_frozen
from gpumis.analysis.points import along, known_chain, number
from gpumis.analysis.samples import samples_of
from gpumis.experiments.observables import last_bin
from gpumis.model.hop_chain import has_large_sites
from gpumis.theory.open_zero_range import may_pile_up, piles_up

_FEWEST_HOPS = 0.01  # in an attempt
_PILING_SIGMAS = 4


def _total_in_time(point: xr.Dataset) -> xr.DataArray | None:
    for name in ("density", "particles", "tau"):
        if name in point and not point[name].chunks and (dims := {"time", "block"} & set(point[name].dims)):
            values = along(samples_of(point, name), dim := dims.pop())
            total = values.sum("site", min_count=1) if "site" in values.dims else values
            return total.transpose("replica", dim, ...)
    return None


def _keeps_growing(total: np.ndarray) -> bool:
    """For [replica, time]. It rises through every quarter, and in the last by most of what it did before."""
    total = total[~np.isnan(total).any(axis=1)]
    if not len(total) or total.shape[1] < 8:
        return False
    quarters = np.array([each.mean() for each in np.array_split(total, 4, axis=1)])
    rises = np.diff(quarters)
    noise = np.diff(total).std() * math.sqrt(total.shape[1] / 4 / len(total))
    return bool((rises > _PILING_SIGMAS * noise).all() and rises[-1] > 0.7 * rises[0])


def _of_point(point: xr.Dataset) -> Iterator[PointWarning]:
    chain = known_chain(point)
    is_open = number(point, "k") == math.inf and "ring" not in point.coords
    if has_large_sites(chain) and piles_up(chain):
        yield PointWarning(
            "More particles arrive than can leave, so they pile up without end, and there is no stationary "
            "state. Lower the rate of entry."
        )
    elif is_open and (total := _total_in_time(point)) is not None and _keeps_growing(total.to_numpy()):
        yield PointWarning(
            "The number of particles rises throughout the run. Either the chain is still filling, or they "
            "pile up without end."
        )
    elif has_large_sites(chain) and may_pile_up(chain):
        yield PointWarning(
            "This chain may have no stationary state: once a site is large, particles may arrive faster than "
            "they leave, however long that takes to happen. Compare runs from `initial` flat:0 and flat:100."
        )
    elif chain is not None and "occupation_histogram" in point and last_bin(chain) < chain.fullest:
        histogram = point["occupation_histogram"]
        if not histogram.chunks and (histogram.where(histogram["n"] == last_bin(chain)) > 0).any():
            text = "The last bin of occupation_histogram also counts the sites with more than {} particles."
            yield PointWarning(text, (last_bin(chain),))
    share = float(point["hops_per_attempt"].mean())
    if 0 < share < _FEWEST_HOPS and not has_frozen(point):  # a frozen replica skips its attempts
        yield PointWarning(
            "Only one attempt in {} moved a particle, which makes this run slow. Every bond is tried at the "
            "fastest rate, so end the table at the occupations that occur.",
            (1 / share,),
        )


def large_site_warnings(ds: xr.Dataset) -> list[str]:
    return gather(ds, _of_point) if "hops_per_attempt" in ds else []
