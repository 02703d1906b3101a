"""The cumulants of the integrated current, and the rates at which they grow."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, gather, merged
from gpumis.analysis.points import (
    along,
    each_point,
    known_chain,
    listed,
    number,
    on_datasets,
    point_dims,
    text,
)
from gpumis.analysis.said import warn_once
from gpumis.analysis.samples import averaged_over, estimate, finished, mean
from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.defaults.relaxation import rounded_up
from gpumis.estimates import feels_the_ends, known_times, size_clear_of_the_ends
from gpumis.model.chain import Chain

_FORGETTING = 5  # relaxation times, after which what is left of the past does not show
_ORDERS = 4


def start_of(ds: xr.Dataset) -> str | None:
    """The named start at time 0. After a burn-in there is none."""
    return None if "burn_in" in ds.coords else text(ds, "initial")


def _short_burn_in(chain: Chain, burn_in: float) -> Iterator[PointWarning]:
    if burn_in < _FORGETTING * (tau := known_times(chain)[0]):
        fault = "The burn-in looks too short for a chain that relaxes in about {}."
        yield PointWarning(f"{fault} Raise `burn_in` to {{}}.", (tau, rounded_up(2 * _FORGETTING * tau)))


def ends_felt(point: xr.Dataset) -> Iterator[PointWarning]:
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
    initial = text(point, "initial")
    last = float(seen["time"].where(seen).max())
    if not any(feels_the_ends(chain, initial, bond, last) for bond in bonds[bonds >= 0]):
        return
    what = "The size of the ring is" if chain.is_ring else "The ends of the chain are"
    fault = f"{what} felt by the last times, so these are not the statistics of an infinite chain."
    size = size_clear_of_the_ends(chain, initial, last)
    if size <= chain.L:
        yield PointWarning(f"{fault} For those, watch the middle bond, or lower `t_max`.")
    else:
        advice = "For those, watch the middle bond and raise `L` to {}, or lower `t_max`."
        yield PointWarning(f"{fault} {advice}", (rounded_up(size),))


@on_datasets
def cumulants(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The first four cumulants of `crossings` along `order`, as unbiased k-statistics.

    It also gives the `skewness` and the excess `kurtosis`, each with an `_error`.

    Returns the `value` and its standard `error` along `order`, time and bond.
    """
    crossings = finished(ds, "crossings")
    warn_once(ds, lambda: gather(ds, ends_felt))
    n = crossings.count("replica").compute().astype(float)
    first = mean(crossings)
    x = crossings - first
    m2, m3, m4 = (mean(x**power) for power in (2, 3, 4))
    k2 = n * m2 / (n - 1).where(n > 1)
    k3 = n**2 * m3 / ((n - 1) * (n - 2)).where(n > 2)
    k4 = n**2 * ((n + 1) * m4 - 3 * (n - 1) * m2**2) / ((n - 1) * (n - 2) * (n - 3)).where(n > 3)
    # How each responds to one replica, up to a constant. The replicas that fix it leave no scatter.
    d2 = (x**2).where(n > 2)
    d3 = (x**3 - 3 * m2 * x).where(n > 3)
    d4 = (x**4 - 4 * m3 * x - 6 * m2 * x**2).where(n > 4)
    by_order = [estimate(first, x), estimate(k2, d2), estimate(k3, d3), estimate(k4, d4)]
    order = xr.DataArray([1, 2, 3, 4], dims="order", name="order")
    estimated = xr.concat(by_order, order, data_vars="all", coords="minimal", compat="override")
    spread = k2.where(k2 > 0)
    for name, value, response, power in (("skewness", k3, d3, 1.5), ("kurtosis", k4, d4, 2)):
        ratio = estimate(value / spread**power, (response - power * value / spread * d2) / spread**power)
        estimated[name] = ratio["value"]
        estimated[f"{name}_error"] = ratio["error"]
    return averaged_over(estimated, over)


def _cumulants(increments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From [replica, window]: the four cumulants, and how each responds to each replica."""
    x = increments - increments.mean()
    x1, x2, x3, x4 = ((x**power).mean(axis=1) for power in range(1, _ORDERS + 1))
    m2 = x2.mean()
    m3 = x3.mean()
    m4 = x4.mean()
    values = np.array([increments.mean(), m2, m3, m4 - 3 * m2**2])
    return values, np.stack([x1, x2, x3 - 3 * m2 * x1, x4 - 4 * m3 * x1 - 6 * m2 * x2])


def _rates(counts: np.ndarray, times: np.ndarray, lag: float) -> np.ndarray:
    """[value or error, order], from the counts [replica, time] of one bond.

    A cumulant is its rate times the length of a window, plus a constant. Two lengths remove the constant.
    """
    counts = counts[~np.isnan(counts).any(axis=1)]
    if len(counts) < 2:
        return np.full((2, _ORDERS), np.nan)
    short = int(np.clip(np.searchsorted(times, times[0] + lag * (1 - 1e-9)), 1, (len(times) - 1) // 2))
    if np.ptp(np.diff(times)) < 1e-9 * np.ptp(times):  # then every stretch of those lengths can serve
        long = 2 * short
        windows = len(times) - 2 * short
    else:
        long = len(times) - 1
        windows = 1
    (early, by_early), (late, by_late) = (
        _cumulants(counts[:, steps : steps + windows] - counts[:, :windows]) for steps in (short, long)
    )
    errors = (by_late - by_early).std(axis=1, ddof=1) / math.sqrt(len(counts))
    return np.stack([late - early, errors]) / (times[long] - times[short])


def _of_one_point(
    point: xr.Dataset, counts: np.ndarray, times: np.ndarray, lag: float | None
) -> tuple[np.ndarray, list[PointWarning]]:
    """`counts` is [bond, replica, time]."""
    is_known = ~np.isnan(counts).all(axis=(0, 1))
    times, counts = (times[is_known], counts[..., is_known]) if is_known.any() else (times, counts)
    if len(times) < 3:
        raise InputError("A rate of growth needs at least three sample times.")
    chain = known_chain(point)
    span = np.ptp(times)
    memory = _FORGETTING * (math.nan if chain is None else known_times(chain)[0])
    raised = []
    if lag is None and math.isnan(memory):
        advice = "No relaxation time is known for this chain. Check that the rates do not change with `lag`."
        raised.append(PointWarning(advice))
    elif lag is None and span < 4 * memory:
        advice = "The run is too short for these rates to be final. Raise `t_max` to {}."
        raised.append(PointWarning(advice, (rounded_up(20 * memory),)))
    usual = np.fmin(memory, span / 4)
    # What the burn-in has not done, the first samples must.
    waited = np.nan_to_num(number(point, "burn_in")) + times
    first = min(int(np.searchsorted(waited, usual)), len(times) - 3)
    rates = [_rates(at_bond[:, first:], times[first:], lag or usual) for at_bond in counts]
    return np.stack(rates), raised


@on_datasets
def cumulant_rates(ds: xr.Dataset, lag: float | None = None, *, over: str | None = None) -> xr.Dataset:
    """The rate at which each of the first four cumulants of `crossings` grows, in a finite chain.

    It compares all stretches of time of one length with those of twice that length. The error is one
    standard error, from the scatter between replicas.

    Parameters
    ----------
    lag
        The shorter length. By default five relaxation times, or a quarter of the run if that is less.

    Returns the `value` and its standard `error` along bond and `order`.

    Examples
    --------
    >>> ds = gpumis.integrated_current(k=1, L=11, alpha=1, beta=1, burn_in=100, seed=1)
    >>> round(gpumis.analysis.cumulant_rates(ds).value.sel(order=1).item(), 2)  # it is 2/7
    0.29
    """
    lag = None if lag is None else checks.positive("lag", lag)
    crossings = along(along(finished(ds, "crossings"), "time"), "bond")
    times = crossings["time"].to_numpy()
    dims = [*point_dims(crossings), "bond"]
    results = []
    raised = []
    for (where, point), counts in zip(
        each_point(ds), listed(crossings, ds, "bond", "replica", "time"), strict=True
    ):
        rates, found = _of_one_point(point, counts, times, lag)
        results.append(rates)
        raised += [(where, warning) for warning in found]
    warn_once(ds, lambda: merged(raised))
    frame = crossings.isel(replica=0, time=0, drop=True).transpose(*dims)
    estimated = np.reshape(results, (*frame.shape, 2, _ORDERS))
    variables = {
        name: ((*dims, "order"), estimated[..., index, :]) for index, name in enumerate(("value", "error"))
    }
    return averaged_over(xr.Dataset(variables, {**frame.coords, "order": np.arange(1, _ORDERS + 1)}), over)
