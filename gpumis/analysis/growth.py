"""The rates at which the cumulants of the integrated current grow at long times."""

import math

import numpy as np
import xarray as xr

from gpumis.analysis.notes import Note, merged
from gpumis.analysis.points import along, each_point, known_chain, listed, number, point_dims
from gpumis.analysis.samples import averaged_over, finished
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, warn
from gpumis.defaults.relaxation import rounded_up
from gpumis.estimates import known_times

_FORGETTING = 5  # relaxation times, after which a cumulant grows at its final rate
_ORDERS = 4


def _cumulants(increments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From [replica, window]: the four cumulants, and how each responds to each replica."""
    x = increments - increments.mean()
    x1, x2, x3, x4 = ((x**power).mean(axis=1) for power in range(1, _ORDERS + 1))
    m2, m3, m4 = x2.mean(), x3.mean(), x4.mean()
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
        long, windows = 2 * short, len(times) - 2 * short
    else:
        long, windows = len(times) - 1, 1
    (early, by_early), (late, by_late) = (
        _cumulants(counts[:, steps : steps + windows] - counts[:, :windows]) for steps in (short, long)
    )
    errors = (by_late - by_early).std(axis=1, ddof=1) / math.sqrt(len(counts))
    return np.stack([late - early, errors]) / (times[long] - times[short])


def _of_one_point(
    point: xr.Dataset, counts: np.ndarray, times: np.ndarray, lag: float | None
) -> tuple[np.ndarray, list[Note]]:
    """`counts` is [bond, replica, time]."""
    is_known = ~np.isnan(counts).all(axis=(0, 1))
    times, counts = (times[is_known], counts[..., is_known]) if is_known.any() else (times, counts)
    if len(times) < 3:
        raise InputError("A rate of growth needs at least three sample times.")
    chain, span = known_chain(point), np.ptp(times)
    memory = _FORGETTING * (math.nan if chain is None else known_times(chain)[0])
    notes = []
    if lag is None and math.isnan(memory):
        notes.append(
            Note("No relaxation time is known for this chain. Check that the rates do not change with `lag`.")
        )
    elif lag is None and span < 4 * memory:
        notes.append(
            Note(
                "The run is too short for these rates to be final. Raise `t_max` to {}.",
                (rounded_up(20 * memory),),
            )
        )
    usual = np.fmin(memory, span / 4)
    # What the burn-in has not done, the first samples must.
    waited = np.nan_to_num(number(point, "burn_in")) + times
    first = min(int(np.searchsorted(waited, usual)), len(times) - 3)
    return np.stack([_rates(own[:, first:], times[first:], lag or usual) for own in counts]), notes


@documented
def cumulant_rates(ds: xr.Dataset, lag: float | None = None, *, over: str | None = None) -> xr.Dataset:
    """The rate at which each of the first four cumulants of `crossings` grows, in a finite chain.

    It compares all stretches of time of one length with those of twice that length. The error is one
    standard error, from the scatter between replicas.

    Parameters
    ----------
    lag
        The shorter length. By default five relaxation times, or a quarter of the run if that is less.

    Returns
    -------
    xarray.Dataset
        The `value` and its standard `error` along bond and `order`.

    Examples
    --------
    >>> ds = gpumis.integrated_current(k=1, L=11, alpha=1, beta=1, burn_in=100, seed=1)
    >>> round(gpumis.analysis.cumulant_rates(ds).value.sel(order=1).item(), 2)  # it is 2/7
    0.29
    """
    lag = None if lag is None else checks.positive("lag", lag)
    crossings = along(along(finished(ds, "crossings"), "time"), "bond")
    times, dims = crossings["time"].to_numpy(), [*point_dims(crossings), "bond"]
    results, notes = [], []
    for (where, point), counts in zip(
        each_point(ds), listed(crossings, ds, "bond", "replica", "time"), strict=True
    ):
        rates, own_notes = _of_one_point(point, counts, times, lag)
        results.append(rates)
        notes += [(where, note) for note in own_notes]
    warn(merged(notes))
    frame = crossings.isel(replica=0, time=0, drop=True).transpose(*dims)
    found = np.reshape(results, (*frame.shape, 2, _ORDERS))
    variables = {
        name: ((*dims, "order"), found[..., index, :]) for index, name in enumerate(("value", "error"))
    }
    return averaged_over(xr.Dataset(variables, {**frame.coords, "order": np.arange(1, _ORDERS + 1)}), over)
