"""Signs that a time average was too short: from the chain's relaxation time, and from the run's own data."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis import evidence
from gpumis.analysis.diagnostics import PointWarning, merged
from gpumis.analysis.points import along, known_chains, listed, numbers, observed_names, places
from gpumis.defaults.relaxation import rounded_up
from gpumis.defaults.times import ENOUGH_REPLICAS, TimeAverage
from gpumis.estimates import known_times, known_travel_time
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.moves import Place
from gpumis.model.traps import made_from
from gpumis.theory.of_chain import is_reverse_biased, limiting_current

_RAISE = "Raise `burn_in` to {} and `t_max` to {}."
_OR_ASK = "Raise `burn_in` to {} and `t_max` to {}, or ask for a `precision` in their place."
_STOP_ASKING = "Give `burn_in` {} and `t_max` {} in place of `precision`."
NO_AGREEMENT = (
    "Pilot runs from opposite starts need a longer burn-in than `t_max` allows, so the start may bias the "
    "averages, and more replicas would not help. Raise `t_max` to {} or more."
)
_FALSE_ALARM = 2e-3  # of each test, over all the points of a sweep
_USUAL_QUANTITIES = 3  # more than these share their false alarms


def _replica_counts(ds: xr.Dataset) -> list[int]:
    count: xr.Variable = xr.Variable((), ds.sizes.get("replica", 1))
    if {"replica", "replicas"} <= set(ds.coords) and "replica" in ds.dims:
        count = (ds.variables["replica"] < ds.variables["replicas"]).sum("replica")
    return listed(count, ds).clip(min=1).tolist()


def _time_averages(ds: xr.Dataset) -> Iterator[TimeAverage | None]:
    """For each point, the stretch of time that the blocks at hand cover. None if labels are missing."""
    block = ds["block"].to_numpy()
    columns = [numbers(ds, name) for name in ("burn_in", "t_max", "blocks", "start", "copies")]
    for chain, replicas, *parameters in zip(known_chains(ds), _replica_counts(ds), *columns, strict=True):
        burn_in, t_max, blocks, start, copies = parameters
        length = (t_max - burn_in) / blocks
        if chain is None or math.isnan(length):
            yield None
            continue
        tau, sweep_out = known_times(chain)
        approach = known_travel_time(chain, start)
        if "initial" in ds.coords:  # a named start is off by about sqrt(L) standard deviations
            approach += sweep_out + tau * math.log(max(chain.fullest, 1) * chain.L) / 2
        begin = burn_in + int(block.min()) * length
        end = burn_in + (int(block.max()) + 1) * length
        yield TimeAverage(chain, tau, approach, replicas, begin, end, block.size, int(np.fmax(copies, 1)))


def _by_physics(average: TimeAverage) -> Iterator[PointWarning]:
    """It reads no data, so it also catches a run too short to show its own drift."""
    faults = []
    if not average.is_relaxed():
        faults.append("The burn-in looks too short, so the start biases the averages.")
    if not average.has_long_blocks():
        faults.append("The blocks are too short, so the errors are too small.")
    if not faults:
        return
    fault = " ".join([*faults, "This chain relaxes in about {}."])
    burn_in, t_max = average.advised()
    if t_max > average.chain.longest_time:
        yield PointWarning(f"{fault} No run can last long enough, so lower `L`.", (average.tau,))
    else:
        yield PointWarning(f"{fault} {_RAISE}", (average.tau, burn_in, t_max))


def _by_blocks(watched: list[np.ndarray], t_max: float, chance: float, advice: str) -> Iterator[PointWarning]:
    """For the series [replica, block] of one point."""
    watched = [series[~np.isnan(series).any(axis=1)] for series in watched]
    watched = [series for series in watched if series.size and evidence.varies(series)]
    few = [series for series in watched if len(series) < ENOUGH_REPLICAS]
    if any(evidence.drifts(series, chance) for series in watched):
        fault = "The burn-in looks too short: the early blocks differ from the later ones."
    elif any(
        evidence.is_correlated(series, chance) or evidence.replicas_disagree(series, chance) for series in few
    ):
        fault = "The blocks are too short to be independent, so the errors are too small."
    elif any(map(evidence.wanders, watched)):
        fault = "The run looks too short: each replica barely changes from one block to the next."
    else:
        return
    if math.isnan(t_max):
        yield PointWarning(fault)
    else:
        yield PointWarning(f"{fault} {advice}", (t_max, 10 * t_max))


def _crossing_time(chain: Chain, density: float, current: float) -> float:
    """How long a particle or a hole takes to cross the chain. It is 0 if that says nothing of relaxation."""
    carriers = min(density, chain.k / chain.particle_length - density) * chain.sites
    times = [carriers / abs(current)] if current else []
    if chain.has_leftward_hops:  # diffusion needs no current
        factors = np.ones(chain.L) if chain.factors is None else chain.factors
        times.append(chain.L * (1 / factors[factors > 0]).sum() / (np.pi**2 * chain.slowest_hop))
    if detach := chain.parameters().get("detach"):
        times.append(1 / detach)
    return float(np.nan_to_num(min(times, default=0)))


def _ends_push_against_the_drift(chain: HopChain) -> bool:
    """`is_reverse_biased` alone would count a closed box, and take a tiny current for none."""
    is_open = bool(chain.rates_at(Place.LEFT, Place.RIGHT))
    return is_open and is_reverse_biased(chain) and not limiting_current(chain)


def _by_slow_moves(average: TimeAverage, density: float, current: float) -> Iterator[PointWarning]:
    """A run that is shorter than these may be too short to show its own drift."""
    chain = average.chain
    if not isinstance(chain, HopChain):
        time = 1 / min(chain.rates_at(*Place), default=math.inf)
        fault = "The run looks too short: its slowest move takes about {}."
    elif _ends_push_against_the_drift(chain):
        yield PointWarning(
            "The ends push against the drift, and such a chain relaxes exponentially slowly in L. Ask for a "
            "`precision`, which compares runs from opposite starts, and lower `L` if that is refused."
        )
        return
    else:
        time = _crossing_time(chain, density, current)
        fault = "The run looks too short: a particle takes about {} to cross the chain."
    if average.t_max < time:
        yield PointWarning(f"{fault} {_OR_ASK}", (time, rounded_up(3 * time), rounded_up(30 * time)))


def _unseen(
    average: TimeAverage, series: dict[str, np.ndarray], observed: list[str]
) -> Iterator[PointWarning]:
    """For the series of one point. What never happened has the error 0, and is missing from other errors."""
    zeros = [name for name, each in series.items() if (each == 0).any() and not np.nan_to_num(each).any()]
    states = range(0 if isinstance(average.chain, HopChain) else average.chain.fullest + 1)
    seen = [state for state in states if np.any(series.get(f"share_{state}", 0) > 0)]
    possible = [f"share_{state}" for state in made_from(average.chain, seen)] if seen else []
    if names := [name for name in zeros if name in (*possible, *observed)]:  # identifiers, safe in a template
        fault = (
            f"No event added to {', '.join(names)}. If such events are only rare, these averages lack them."
        )
        yield PointWarning(f"{fault} To see, give `t_max` {{}} and no `precision`.", (100 * average.t_max,))


def _mean(series: dict[str, np.ndarray], name: str, index: int) -> float:
    values = series[name][index] if name in series else np.zeros(0)
    values = values[~np.isnan(values)]
    return float(values.mean()) if values.size else math.nan


def unrelaxed(ds: xr.Dataset, watched: dict[str, xr.DataArray]) -> list[str]:
    """A known relaxation time gives the better advice, so the `watched` samples speak only after it."""
    if "block" not in ds.coords:
        return []
    series = {}
    for name, samples in watched.items():  # which may leave out the unfinished replicas
        as_many = ds.isel(replica=slice(samples.sizes["replica"]), missing_dims="ignore")
        if "freezing_time" in ds:  # no burn-in cures the drift of a replica that freezes
            samples = samples.where(~(as_many.variables["freezing_time"].compute() < math.inf))
        series[name] = listed(along(samples, "block"), as_many, "replica", "block")
    labels = places(ds)
    observed = observed_names(ds)
    columns = zip(labels, _time_averages(ds), numbers(ds, "t_max"), numbers(ds, "pilots_agreed"), strict=True)
    chance = _FALSE_ALARM / len(labels) / max(len(series) / _USUAL_QUANTITIES, 1)
    raised = []
    for index, (where, average, t_max, pilots_agreed) in enumerate(columns):
        found = []
        if pilots_agreed == 0:
            found.append(PointWarning(NO_AGREEMENT, (10 * t_max,)))
        elif average is not None and math.isnan(pilots_agreed):
            found += _by_physics(average)
        if average is not None and math.isnan(average.tau) and math.isnan(pilots_agreed):
            density = _mean(series, "density", index)
            current = _mean(series, "current", index)
            found = list(_by_slow_moves(average, density, current)) or found
        here = {name: each[index] for name, each in series.items()}
        if not found and ds.sizes.get("block", 1) > 1:
            advice = _OR_ASK if math.isnan(pilots_agreed) else _STOP_ASKING
            found += _by_blocks(list(here.values()), t_max, chance, advice)
        if not found and average is not None:
            found += _unseen(average, here, observed)
        raised += [(where, warning) for warning in found]
    return merged(raised)
