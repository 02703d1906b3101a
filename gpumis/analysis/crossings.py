"""The statistics of the integrated current."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.notes import Note, gather
from gpumis.analysis.points import known_chain, number, text
from gpumis.analysis.samples import averaged_over, estimate, finished, mean
from gpumis.common.docstrings import documented
from gpumis.common.errors import warn
from gpumis.defaults.relaxation import rounded_up
from gpumis.estimates import feels_the_ends, known_times, size_clear_of_the_ends
from gpumis.model.chain import Chain

_FORGETTING = 5  # relaxation times, after which what is left of the past does not show


def start_of(ds: xr.Dataset) -> str | None:
    """The named start at time 0. After a burn-in there is none."""
    return None if "burn_in" in ds.coords else text(ds, "initial")


def _short_burn_in(chain: Chain, burn_in: float) -> Iterator[Note]:
    if burn_in < _FORGETTING * (tau := known_times(chain)[0]):
        fault = "The burn-in looks too short for a chain that relaxes in about {}."
        yield Note(f"{fault} Raise `burn_in` to {{}}.", (tau, rounded_up(2 * _FORGETTING * tau)))


def ends_felt(point: xr.Dataset) -> Iterator[Note]:
    """It reads only the first replica, to see which bonds and times the point has."""
    if (chain := known_chain(point)) is None or not {"bond", "time"} <= set(point.coords):
        return
    if "burn_in" in point.coords:  # the chain is finite on purpose
        yield from _short_burn_in(chain, number(point, "burn_in"))
        return
    seen = point["crossings"].isel(replica=0, missing_dims="ignore").notnull().compute()
    if not seen.any():
        return
    bonds = np.unique(seen["bond"].where(seen).fillna(-1))
    initial, last = text(point, "initial"), float(seen["time"].where(seen).max())
    if not any(feels_the_ends(chain, initial, bond, last) for bond in bonds[bonds >= 0]):
        return
    what = "The size of the ring is" if chain.is_ring else "The ends of the chain are"
    fault = f"{what} felt by the last times, so these are not the statistics of an infinite chain."
    size = size_clear_of_the_ends(chain, initial, last)
    if size <= chain.L:
        yield Note(f"{fault} For those, watch the middle bond, or lower `t_max`.")
    else:
        advice = "For those, watch the middle bond and raise `L` to {}, or lower `t_max`."
        yield Note(f"{fault} {advice}", (rounded_up(size),))


@documented
def cumulants(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The first four cumulants of `crossings` along `order`, as unbiased k-statistics.

    It also gives the `skewness` and the excess `kurtosis`, each with an `_error`.

    Returns
    -------
    xarray.Dataset
        The `value` and its standard `error` along `order`, time and bond.
    """
    crossings = finished(ds, "crossings")
    warn(gather(ds, ends_felt))
    n, first = crossings.count("replica").compute().astype(float), mean(crossings)
    x = crossings - first
    m2, m3, m4 = (mean(x**power) for power in (2, 3, 4))
    k2 = n * m2 / (n - 1).where(n > 1)
    k3 = n**2 * m3 / ((n - 1) * (n - 2)).where(n > 2)
    k4 = n**2 * ((n + 1) * m4 - 3 * (n - 1) * m2**2) / ((n - 1) * (n - 2) * (n - 3)).where(n > 3)
    # How each responds to one replica, up to a constant. The replicas that fix it leave no scatter.
    d2 = (x**2).where(n > 2)
    d3 = (x**3 - 3 * m2 * x).where(n > 3)
    d4 = (x**4 - 4 * m3 * x - 6 * m2 * x**2).where(n > 4)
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
    return averaged_over(found, over)
