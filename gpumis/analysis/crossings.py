"""The statistics of the integrated current."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.notes import Note, gather, warn
from gpumis.analysis.points import known_chain, text
from gpumis.analysis.samples import estimate, finished, mean
from gpumis.physics import currents, relaxation


def ends_felt(crossings: xr.DataArray) -> Iterator[Note]:
    """For one point. It reads only the first replica, to see which bonds and times the point has."""
    if (chain := known_chain(crossings)) is None or not {"bond", "time"} <= set(crossings.coords):
        return
    seen = crossings.isel(replica=0).notnull().compute()
    bonds = np.unique(seen["bond"].where(seen).fillna(-1))
    if not seen.any():
        return
    initial, last = text(crossings, "initial"), float(seen["time"].where(seen).max())
    room, reach = (
        min(currents.room(chain, x) for x in bonds[bonds >= 0]),
        currents.reach(chain, initial, last),
    )
    if reach > room:
        what = "The size of the ring is" if chain.ring is not None else "The ends of the chain are"
        yield Note(
            f"{what} felt by the last times, so these are not the statistics of an infinite "
            f"chain. For those, "
            "watch the middle and raise `L` to {}, or lower `t_max`.",
            (relaxation.rounded_up(2 * reach + 3),),
        )


def cumulants(ds: xr.Dataset) -> xr.Dataset:
    """The first four cumulants of `crossings` along `order`, as unbiased k-statistics.

    It also gives the `skewness` and the excess `kurtosis`, each with an `_error`.
    """
    crossings = finished(ds, "crossings")
    warn(gather(crossings, ends_felt))
    n, first = crossings.count("replica").compute().astype(float), mean(crossings)
    x = crossings - first
    m2, m3, m4 = (mean(x**power) for power in (2, 3, 4))
    k2 = n * m2 / (n - 1).where(n > 1)
    k3 = n**2 * m3 / ((n - 1) * (n - 2)).where(n > 2)
    k4 = n**2 * ((n + 1) * m4 - 3 * (n - 1) * m2**2) / ((n - 1) * (n - 2) * (n - 3)).where(n > 3)
    # How each responds to one replica, up to a constant.
    d2, d3, d4 = x**2, x**3 - 3 * m2 * x, x**4 - 4 * m3 * x - 6 * m2 * x**2
    found = xr.concat(
        [estimate(*pair) for pair in ((first, x), (k2, d2), (k3, d3), (k4, d4))],
        xr.DataArray([1, 2, 3, 4], dims="order", name="order"),
        data_vars="all",
        coords="minimal",
        compat="override",
    )
    spread = k2.where(k2 > 0)
    for name, value, response, power in (("skewness", k3, d3, 1.5), ("kurtosis", k4, d4, 2)):
        ratio = estimate(value / spread**power, (response - power * value / spread * d2) / spread**power)
        found[name], found[f"{name}_error"] = ratio["value"], ratio["error"]
    return found
