"""Whether a time average has relaxed: by the physics of its phase, and by its own blocks."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.notes import Note, merged
from gpumis.analysis.points import along, chains, listed, number, places
from gpumis.common.errors import InputError
from gpumis.defaults.times import ENOUGH_REPLICAS, TimeAverage
from gpumis.estimates import known_times, known_travel_time
from gpumis.experiments.variables import own_dims
from gpumis.model.chain import Chain
from gpumis.theory.of_chain import is_reverse_biased

_FALSE_ALARM = 1e-4
_SIGMAS = 3.3  # of the correlation between blocks
_LEAST_CORRELATION, _PLAIN_CORRELATION = 0.25, 0.75  # one is too small to matter, the other needs no test
_RAISE = "Raise `burn_in` to {} and `t_max` to {}."


def _least(ds: xr.Dataset, name: str) -> list[float]:
    """A run parameter for each point: the least, where its replicas differ."""
    values = ds.variables[name] if name in ds.coords else xr.Variable((), math.nan)
    return listed(values.min(across) if (across := own_dims(values.dims)) else values, ds).tolist()


def _replica_counts(ds: xr.Dataset) -> list[int]:
    count: xr.Variable = xr.Variable((), ds.sizes.get("replica", 1))
    if {"replica", "replicas"} <= set(ds.coords) and "replica" in ds.dims:
        count = (ds.variables["replica"] < ds.variables["replicas"]).sum("replica")
    return listed(count, ds).clip(min=1).tolist()


def _time_averages(ds: xr.Dataset, its_chains: list[Chain | None]) -> Iterator[TimeAverage | None]:
    """For each point, the stretch of time that the blocks at hand cover. None if labels are missing."""
    block = ds["block"].to_numpy()
    columns = [_least(ds, name) for name in ("burn_in", "t_max", "blocks", "start", "copies")]
    for chain, replicas, *parameters in zip(its_chains, _replica_counts(ds), *columns, strict=True):
        burn_in, t_max, blocks, start, copies = parameters
        length = (t_max - burn_in) / blocks
        if chain is None or math.isnan(length):
            yield None
            continue
        tau, sweep_out = known_times(chain)
        approach = known_travel_time(chain, start)
        if "initial" in ds.coords:  # a named start is off by about sqrt(L) standard deviations
            approach += sweep_out + tau * math.log(chain.model.k * chain.L) / 2
        begin = burn_in + int(block.min()) * length
        end = burn_in + (int(block.max()) + 1) * length
        yield TimeAverage(chain, tau, approach, replicas, begin, end, block.size, int(np.fmax(copies, 1)))


def _how_to_check(ds: xr.Dataset, chain: Chain | None) -> Note:
    cause = "No relaxation time is known for this chain"
    if chain is not None and is_reverse_biased(chain):
        cause = "The ends push against the drift, and such a chain relaxes exponentially slowly in L"
    labels = {name: number(ds, name) for name in ("k", "footprint", "ring") if name in ds.coords}
    labels = labels if chain is None else {"k": chain.model.k, **chain.parameters()}
    full = labels.get("k", 1) * 10**6 // labels.get("footprint", 1) / 10**6
    starts = ("step", "flat") if "ring" in labels else ("flat:0", f"flat:{full:g}")
    return Note(
        f"{cause}, so the burn-in may be too short. To check, run it from `initial` {starts[0]} and from "
        f"`initial` {starts[1]}, and raise `burn_in` and `t_max` tenfold until the two agree."
    )


def _by_physics(window: TimeAverage) -> Iterator[Note]:
    """It reads no data, so it also catches a run too short to show its own drift."""
    faults = []
    if not window.is_relaxed():
        faults.append("The burn-in looks too short, so the start biases the averages.")
    if not window.has_long_blocks():
        faults.append("The blocks are too short, so the errors are too small.")
    if not faults:
        return
    fault = " ".join([*faults, "This chain relaxes in about {}."])
    burn_in, t_max = window.advised()
    if t_max > window.chain.longest_time:
        yield Note(f"{fault} No run can last long enough, so lower `L`.", (window.tau,))
    else:
        yield Note(f"{fault} {_RAISE}", (window.tau, burn_in, t_max))


def _correlated(series: np.ndarray) -> bool:
    """Whether each block resembles the one before, beyond chance."""
    deviations = series - series.mean()
    lagged = (deviations[:, 1:] * deviations[:, :-1]).mean() / (deviations**2).mean()
    return bool(lagged > min(max(_SIGMAS / math.sqrt(series.size), _LEAST_CORRELATION), _PLAIN_CORRELATION))


def _drifting(series: np.ndarray) -> bool:
    """Student's test of the first block against the later half."""
    from scipy.special import stdtr

    first, late = series[:, 0], series[:, series.shape[1] // 2 :]
    if len(series) >= ENOUGH_REPLICAS:
        scatter, count = (first - late.mean(axis=1)).std(ddof=1) / np.sqrt(len(first)), len(first)
    elif late.size > 1:
        scatter, count = late.std(ddof=1) * np.sqrt(1 / len(first) + 1 / late.size), late.size
    else:
        return False
    return bool(2 * stdtr(count - 1, -abs(first.mean() - late.mean()) / max(scatter, 1e-300)) < _FALSE_ALARM)


def _by_blocks(watched: list[np.ndarray], t_max: float) -> Iterator[Note]:
    """For the series [replica, block] of one point. More replicas never cure either fault."""
    watched = [series[~np.isnan(series).any(axis=1)] for series in watched]
    watched = [series for series in watched if series.size and np.ptp(series) > 1e-9 * abs(series).max()]
    if any(map(_drifting, watched)):
        fault = "The burn-in looks too short: the first block differs from the later ones."
    elif any(len(series) < ENOUGH_REPLICAS and _correlated(series) for series in watched):
        fault = "The blocks are too short to be independent, so the errors are too small."
    else:
        return
    yield Note(fault) if math.isnan(t_max) else Note(f"{fault} {_RAISE}", (t_max, 10 * t_max))


def slowest_modes(ds: xr.Dataset, variables: dict[str, xr.DataArray]) -> list[xr.DataArray]:
    """The current, and the total mass of an open chain or the mass in one half of a ring."""
    modes = [variables["current"]] if "current" in variables else []
    if (density := variables.get("density")) is not None:
        if "ring" in ds.coords and {"site", "L"} <= set(ds.coords):
            density = density.where(ds["site"] <= ds["L"] // 2)
        modes.append(density.mean("site") if "site" in density.dims else density)
    return modes


def cautions(ds: xr.Dataset, modes: list[xr.DataArray]) -> list[str]:
    """Physics gives the better advice, so the blocks of the `modes` speak only where it is content."""
    if "block" not in ds.coords:
        return []
    series = [
        listed(along(mode, "block"), ds, "replica", "block")
        for mode in modes
        if mode.sizes.get("block", 1) > 1
    ]
    labels = places(ds)
    try:
        its_chains = listed(chains(ds), ds).tolist()
    except InputError:  # which must not stand in the way of an estimate that needs no theory
        its_chains = []
    averages = list(_time_averages(ds, its_chains)) if its_chains else [None] * len(labels)
    notes = []
    for index, (where, average, t_max) in enumerate(zip(labels, averages, _least(ds, "t_max"), strict=True)):
        own = list(_by_physics(average)) if average else []
        own = own or list(_by_blocks([each[index] for each in series], t_max))
        if its_chains and (its_chains[index] is None or (average and math.isnan(average.tau))):
            own.append(_how_to_check(ds, its_chains[index]))
        notes += [(where, note) for note in own]
    return merged(notes)
