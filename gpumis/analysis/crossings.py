"""The cumulants of the integrated current, and the rates at which they grow."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, gather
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
from gpumis.analysis.quantities import Quantity, few_replicas_warning, of_means
from gpumis.analysis.said import warn_once
from gpumis.analysis.samples import SAMPLES, averaged_over, finished, mean
from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.defaults.relaxation import rounded_up
from gpumis.estimates import feels_the_ends, known_times, size_clear_of_the_ends
from gpumis.model.chain import Chain

_FORGETTING = 5  # relaxation times, after which what is left of the past does not show
_ORDERS = 4
_ROUNDING = 1e-12  # below any variance of whole numbers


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


def cumulant_quantities(crossings: xr.DataArray) -> list[Quantity]:
    """The four k-statistics, the skewness and the kurtosis."""
    n = crossings.count("replica").compute().astype(float)
    deviations = crossings - mean(crossings)
    powers = [deviations**power for power in range(1, _ORDERS + 1)]

    def second(x1: xr.DataArray, x2: xr.DataArray, *_: xr.DataArray) -> xr.DataArray:
        return n * (x2 - x1**2) / (n - 1).where(n > 1)

    def third(x1: xr.DataArray, x2: xr.DataArray, x3: xr.DataArray, *_: xr.DataArray) -> xr.DataArray:
        return n**2 * (x3 - 3 * x1 * x2 + 2 * x1**3) / ((n - 1) * (n - 2)).where(n > 2)

    def fourth(x1: xr.DataArray, x2: xr.DataArray, x3: xr.DataArray, x4: xr.DataArray) -> xr.DataArray:
        m4 = x4 - 4 * x1 * x3 + 6 * x1**2 * x2 - 3 * x1**4
        unscaled = (n + 1) * m4 - 3 * (n - 1) * (x2 - x1**2) ** 2
        return n**2 * unscaled / ((n - 1) * (n - 2) * (n - 3)).where(n > 3)

    def spread(*means: xr.DataArray) -> xr.DataArray:
        variance = second(*means)
        return variance.where(variance > _ROUNDING)

    def skewness(*means: xr.DataArray) -> xr.DataArray:
        return third(*means) / spread(*means) ** 1.5

    def kurtosis(*means: xr.DataArray) -> xr.DataArray:
        return fourth(*means) / spread(*means) ** 2

    quantities = [Quantity(crossings)]
    for function, order in ((second, 2), (third, 3), (fourth, 4), (skewness, 3), (kurtosis, 4)):
        quantity = of_means(function, *powers[:order])
        # The replicas that fix a cumulant leave no scatter.
        quantities.append(quantity._replace(samples=quantity.samples.where(n > order)))
    return quantities


@on_datasets
def cumulants(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The first four cumulants of `crossings` along `order`, as unbiased k-statistics.

    It also gives the `skewness` and the excess `kurtosis`, each with an `_error`.

    Returns the `value` and its standard `error` along `order`, time and bond.
    """
    crossings = finished(ds, "crossings")
    warn_once(ds, lambda: [*gather(ds, ends_felt), few_replicas_warning(ds)])
    *by_order, skewness, kurtosis = (each.estimate() for each in cumulant_quantities(crossings))
    order = xr.DataArray([1, 2, 3, 4], dims="order", name="order")
    estimated = xr.concat(by_order, order, data_vars="all", coords="minimal", compat="override")
    samples = [each.encoding[SAMPLES] for each in by_order]
    estimated.encoding[SAMPLES] = xr.concat(samples, order, coords="minimal", compat="override")
    for name, ratio in {"skewness": skewness, "kurtosis": kurtosis}.items():
        estimated[name] = ratio["value"]
        estimated[f"{name}_error"] = ratio["error"]
    return averaged_over(estimated, over)


def _moments(counts: np.ndarray, steps: int, windows: int) -> np.ndarray:
    """[order, replica], of what one bond's `counts` gain in so many steps. All but the first are central."""
    gains = counts[:, steps : steps + windows] - counts[:, :windows]
    is_whole = ~np.isnan(counts).any(axis=1)
    if is_whole.sum() < 2:
        return np.full((_ORDERS, len(counts)), np.nan)
    x = gains - gains[is_whole].mean()
    return np.where(is_whole, np.mean([gains, x**2, x**3, x**4], axis=2), np.nan)


def _in_two_windows(counts: np.ndarray, times: np.ndarray, lag: float) -> tuple[np.ndarray, float]:
    """The `_moments` [bond, window, order, replica] of a short and a long window, and the time between them.

    A cumulant is its rate times the length of a window, plus a constant. Two lengths remove the constant.
    """
    short = int(np.clip(np.searchsorted(times, times[0] + lag * (1 - 1e-9)), 1, (len(times) - 1) // 2))
    is_even = np.ptp(np.diff(times)) < 1e-9 * np.ptp(times)  # then every stretch of those lengths can serve
    long = 2 * short if is_even else len(times) - 1
    moments = [[_moments(at_bond, steps, len(times) - long) for steps in (short, long)] for at_bond in counts]
    return np.array(moments), times[long] - times[short]


def _memory(point: xr.Dataset) -> float:
    chain = known_chain(point)
    return _FORGETTING * (math.nan if chain is None else known_times(chain)[0])


def unsettled_rates(point: xr.Dataset) -> Iterator[PointWarning]:
    """It reads only the first replica, to see which times the point has."""
    seen = point["crossings"].isel(replica=0, missing_dims="ignore").notnull().compute()
    times = seen["time"].where(seen)
    if math.isnan(memory := _memory(point)):
        advice = (
            "Check that the rates do not change with `t_max`, or with the lag of analysis.cumulant_rates."
        )
        yield PointWarning(f"No relaxation time is known for this chain. {advice}")
    elif times.max() - times.min() < 4 * memory:
        advice = "The run is too short for these rates to be final. Raise `t_max` to {}."
        yield PointWarning(advice, (rounded_up(20 * memory),))


def _of_one_point(
    point: xr.Dataset, counts: np.ndarray, times: np.ndarray, lag: float | None
) -> tuple[np.ndarray, float]:
    """`counts` is [bond, replica, time]."""
    is_known = ~np.isnan(counts).all(axis=(0, 1))
    times, counts = (times[is_known], counts[..., is_known]) if is_known.any() else (times, counts)
    if len(times) < 3:
        raise InputError("A rate of growth needs at least three sample times.")
    usual = np.fmin(_memory(point), np.ptp(times) / 4)
    # What the burn-in has not done, the first samples must.
    waited = np.nan_to_num(number(point, "burn_in")) + times
    first = min(int(np.searchsorted(waited, usual)), len(times) - 3)
    return _in_two_windows(counts[..., first:], times[first:], lag or usual)


def rate_quantity(ds: xr.Dataset, lag: float | None = None) -> Quantity:
    crossings = along(along(finished(ds, "crossings"), "time"), "bond")
    times = crossings["time"].to_numpy()
    results = []
    spans = []
    by_point = listed(crossings, ds, "bond", "replica", "time")
    for (_, point), counts in zip(each_point(ds), by_point, strict=True):
        result, span = _of_one_point(point, counts, times, lag)
        results.append(result)
        spans.append(span)
    warn_once(ds, lambda: [*(gather(ds, unsettled_rates) if lag is None else ()), few_replicas_warning(ds)])
    dims = point_dims(crossings)
    frame = crossings.isel(time=0, drop=True).expand_dims(window=2, order=np.arange(1, _ORDERS + 1))
    frame = frame.transpose(*dims, "bond", "window", "order", "replica")
    moments = frame.copy(deep=False, data=np.reshape(results, frame.shape))
    between = xr.DataArray(np.reshape(spans, frame.shape[: len(dims)]), dims=dims)
    centre = mean(moments.sel(order=1, drop=True))

    def rates(means: xr.DataArray) -> xr.DataArray:
        first, x2, x3, x4 = (means.isel(order=index, drop=True) for index in range(_ORDERS))
        x1 = first - centre
        fourth = x4 - 4 * x1 * x3 - 3 * x2**2 + 12 * x1**2 * x2 - 6 * x1**4
        by_order = [first, x2 - x1**2, x3 - 3 * x1 * x2 + 2 * x1**3, fourth]
        grown = xr.concat(by_order, means["order"], coords="minimal", compat="override").diff("window")
        return (grown.squeeze("window") / between).transpose(..., "bond", "order")

    return of_means(rates, moments)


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
    return averaged_over(rate_quantity(ds, lag).estimate(), over)
