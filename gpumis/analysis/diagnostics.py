"""Signs that an estimate may not mean what it seems to: repeated samples, a short run, or an odd shock.

Joining, shuffling and relabelling can leave a Dataset any labels, so repeats are sought in the numbers.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpumis.analysis.points import (
    Labelled,
    Where,
    along,
    chains,
    describe,
    each_point,
    has_rules,
    known_chain,
    known_theory,
    listed,
    number,
    places,
)
from gpumis.common import limits
from gpumis.common.errors import InputError, message
from gpumis.defaults.relaxation import rounded_up
from gpumis.defaults.times import ENOUGH_REPLICAS, TimeAverage
from gpumis.estimates import known_times, known_travel_time, msd_excess
from gpumis.experiments.variables import own_dims
from gpumis.model.chain import Chain
from gpumis.theory.of_chain import Theory, is_reverse_biased, theory_for

_MOST_PLACES = 4  # that a warning lists
_wanted = ContextVar("warnings", default=True)
_FALSE_ALARM = 1e-5
_MOST_NUMBERS = 10**6  # that are read to tell replicas apart
_SAME_TIME = 1e-6  # more than the chance that two passage times fall on one tick
_RICH = 8  # distinct fractions, which no two independent replicas share
_FALSE_DRIFT = 1e-4
_CORRELATION_SIGMAS = 3.3  # of the correlation between blocks
_LEAST_CORRELATION, _PLAIN_CORRELATION = 0.25, 0.75  # one is too small to matter, the other needs no test
_RAISE = "Raise `burn_in` to {} and `t_max` to {}."
_MSD_SIGMAS = 3.5  # of a test on the data


class PointWarning(NamedTuple):
    text: str  # a template, with a {} for each number
    numbers: tuple[float, ...] = ()  # what to raise an option to; the largest over a sweep is shown


def are_wanted() -> bool:
    return _wanted.get()


@contextmanager
def left_out() -> Iterator[None]:
    """For a summary, whose many estimators would each look for the same warnings."""
    token = _wanted.set(False)
    try:
        yield
    finally:
        _wanted.reset(token)


def _short(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}".replace("e+0", "e").replace("e+", "e")


def merged(raised: Iterable[tuple[Where, PointWarning]]) -> list[str]:
    """Each text once, with the points that it is about."""
    by_text = defaultdict(list)
    for where, warning in raised:
        by_text[warning.text].append((where, warning.numbers))
    texts: list[str] = []
    for template, entries in by_text.items():
        points, numbers = zip(*entries, strict=True)
        text = message(template, *(_short(max(column)) for column in zip(*numbers, strict=True)))
        named = "; ".join(map(describe, points[:_MOST_PLACES]))
        if len(points) > _MOST_PLACES:
            named += f" and {len(points) - _MOST_PLACES} more"
        texts.append(message("{} At {}.", text, named) if points[0] else text)
    return texts


def gather(ds: Labelled, check: Callable[[Any], Iterable[PointWarning]]) -> list[str]:
    """What `check` says of each point's part of the Dataset."""
    if not are_wanted():
        return []
    return merged((where, warning) for where, part in each_point(ds) for warning in check(part))


def _chance_of_at_least(count: int, mean: float) -> float:
    from scipy.special import pdtrc

    return float(pdtrc(count - 1, mean)) if count else 1.0


def _pairs(labels: np.ndarray) -> int:
    """How many pairs of rows are equal."""
    counts = np.unique(labels, axis=0, return_counts=True)[1]
    return int((counts * (counts - 1) // 2).sum())


def _has_repeats(rows: np.ndarray, labels: np.ndarray, are_times: bool) -> bool:
    """For the samples [replica, anything] of one point. Counts and snapshots may be equal by chance."""
    kept = (np.isfinite(rows) & (rows != 0)).all(axis=1) if are_times else ~np.isnan(rows).all(axis=1)
    rows = np.nan_to_num(rows[kept], nan=-1)
    labels = labels[kept]
    if len(rows) < 2:
        return False
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, firsts, kinds, counts = np.unique(as_bytes, return_index=True, return_inverse=True, return_counts=True)
    if len(firsts) == len(rows):
        return False
    equal_pairs = _pairs(kinds)
    all_pairs = len(rows) * (len(rows) - 1) / 2
    if are_times and _chance_of_at_least(equal_pairs, all_pairs * _SAME_TIME) < 10 * _FALSE_ALARM:
        return True
    commonest = rows[firsts[counts.argmax()]]
    if len(np.unique(commonest[2 * commonest % 1 != 0])) >= _RICH:
        return True
    if len(firsts) == 1:
        return False
    # Runs with one seed agree label by label, and in stretches far longer than chance would give.
    chance = equal_pairs / all_pairs
    if _chance_of_at_least(_pairs(np.c_[labels, kinds]), _pairs(labels) * chance) < _FALSE_ALARM:
        return True
    stretch = math.ceil(math.log(_FALSE_ALARM / all_pairs) / math.log(counts.max() / len(rows)))
    if 2 * stretch > len(rows):
        return False
    return _pairs(np.lib.stride_tricks.sliding_window_view(kinds, stretch)) > 0


def _runs_differ(rows: np.ndarray, labels: np.ndarray) -> bool:
    """An analysis of variance between joined runs, each of which counts its replicas from 0."""
    from scipy.special import fdtrc

    kept = np.isfinite(rows).any(axis=1)
    means = np.mean(rows[kept], axis=1, where=np.isfinite(rows[kept]))
    runs = np.unique(np.cumsum(labels == labels.min())[kept], return_inverse=True)[1]
    sizes = np.bincount(runs)
    if len(sizes) < 2 or len(means) == len(sizes):
        return False
    run_means = np.bincount(runs, means) / sizes
    between = (sizes * (run_means - means.mean()) ** 2).sum() / (len(sizes) - 1)
    within = ((means - run_means[runs]) ** 2).sum() / (len(means) - len(sizes))
    return bool(
        within > 0 and fdtrc(len(sizes) - 1, len(means) - len(sizes), between / within) < _FALSE_ALARM
    )


def _rows(values: xr.DataArray, along: str) -> np.ndarray:
    """[point, sample, anything], thinned out where there are very many numbers."""
    others = [dim for dim in own_dims(values.dims) if dim != along]
    for dim in sorted(others, key=lambda dim: -values.sizes[dim]):
        step = min(values.size // _MOST_NUMBERS + 1, max(values.sizes[dim] // _RICH, 1))
        values = values.isel({dim: slice(None, None, -step)})
    rows = listed(values, values, along, *others).astype(float)
    return rows.reshape(*rows.shape[:2], -1)


def _dependences(values: xr.DataArray) -> Iterator[tuple[int, PointWarning]]:
    for dim in ("replica", "block"):
        if values.sizes.get(dim, 1) < 2:
            continue
        labels = np.unique(values[dim].to_numpy(), return_inverse=True)[1]
        if values.chunks and labels.max() + 1 == len(labels):
            continue  # a large store is not read through for this, unless runs have been joined
        for index, rows in enumerate(_rows(values, dim)):
            if _has_repeats(rows, labels, are_times=values.name == "fpt"):
                fault = f"Some {dim}s are here twice, as from two runs with one seed"
            elif dim == "replica" and "realisation" not in values.coords and _runs_differ(rows, labels):
                fault = "The joined runs differ by more than chance, as if they were of different chains"
            else:
                continue
            yield index, PointWarning(f"{fault}, so the errors are too small.")


def dependent_samples(values: xr.DataArray) -> list[str]:
    raised = list(_dependences(values)) if values.size else []
    where = places(values) if raised else []
    return merged((where[index], warning) for index, warning in raised)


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
            approach += sweep_out + tau * math.log(max(chain.fullest, 1) * chain.L) / 2
        begin = burn_in + int(block.min()) * length
        end = burn_in + (int(block.max()) + 1) * length
        yield TimeAverage(chain, tau, approach, replicas, begin, end, block.size, int(np.fmax(copies, 1)))


def _how_to_check(ds: xr.Dataset, chain: Chain | None) -> PointWarning:
    cause = "No relaxation time is known for this chain"
    if chain is not None and is_reverse_biased(chain):
        cause = "The ends push against the drift, and such a chain relaxes exponentially slowly in L"
    if has_rules(ds):
        advice = "To check, raise `burn_in` and `t_max` tenfold, or start from another `initial`."
        return PointWarning(f"{cause}, so the burn-in may be too short. {advice}")
    labels = {name: number(ds, name) for name in ("k", "footprint", "ring") if name in ds.coords}
    labels = labels if chain is None else {"k": chain.k, **chain.parameters()}
    full = min(labels.get("k", 1), limits.MAX_K) * 10**6 // labels.get("footprint", 1) / 10**6
    starts = ("step", "flat") if "ring" in labels else ("flat:0", f"flat:{full:g}")
    return PointWarning(
        f"{cause}, so the burn-in may be too short. To check, run it from `initial` {starts[0]} and from "
        f"`initial` {starts[1]}, and raise `burn_in` and `t_max` tenfold until the two agree."
    )


def _by_physics(window: TimeAverage) -> Iterator[PointWarning]:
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
        yield PointWarning(f"{fault} No run can last long enough, so lower `L`.", (window.tau,))
    else:
        yield PointWarning(f"{fault} {_RAISE}", (window.tau, burn_in, t_max))


def _correlated(series: np.ndarray) -> bool:
    """Whether each block resembles the one before, beyond chance."""
    deviations = series - series.mean()
    lagged = (deviations[:, 1:] * deviations[:, :-1]).mean() / (deviations**2).mean()
    return bool(
        lagged
        > min(max(_CORRELATION_SIGMAS / math.sqrt(series.size), _LEAST_CORRELATION), _PLAIN_CORRELATION)
    )


def _drifting(series: np.ndarray) -> bool:
    """Student's test of the first block against the later half."""
    from scipy.special import stdtr

    first = series[:, 0]
    late = series[:, series.shape[1] // 2 :]
    if len(series) >= ENOUGH_REPLICAS:
        scatter = (first - late.mean(axis=1)).std(ddof=1) / np.sqrt(len(first))
        count = len(first)
    elif late.size > 1:
        scatter = late.std(ddof=1) * np.sqrt(1 / len(first) + 1 / late.size)
        count = late.size
    else:
        return False
    return bool(2 * stdtr(count - 1, -abs(first.mean() - late.mean()) / max(scatter, 1e-300)) < _FALSE_DRIFT)


def _by_blocks(watched: list[np.ndarray], t_max: float) -> Iterator[PointWarning]:
    """For the series [replica, block] of one point. More replicas never cure either fault."""
    watched = [series[~np.isnan(series).any(axis=1)] for series in watched]
    watched = [series for series in watched if series.size and np.ptp(series) > 1e-9 * abs(series).max()]
    if any(map(_drifting, watched)):
        fault = "The burn-in looks too short: the first block differs from the later ones."
    elif any(len(series) < ENOUGH_REPLICAS and _correlated(series) for series in watched):
        fault = "The blocks are too short to be independent, so the errors are too small."
    else:
        return
    yield PointWarning(fault) if math.isnan(t_max) else PointWarning(f"{fault} {_RAISE}", (t_max, 10 * t_max))


def slowest_modes(ds: xr.Dataset, variables: dict[str, xr.DataArray]) -> list[xr.DataArray]:
    """The current, and the total mass of an open chain or the mass in one half of a ring.

    Under rules, they are the shares of the states.
    """
    if (occupation := variables.get("occupation")) is not None:
        shares = occupation.mean("site") if "site" in occupation.dims else occupation
        return [shares.isel(n=n) for n in range(shares.sizes["n"])] if "n" in shares.dims else [shares]
    modes = [variables["current"]] if "current" in variables else []
    if (density := variables.get("density")) is not None:
        if "ring" in ds.coords and {"site", "L"} <= set(ds.coords):
            density = density.where(ds["site"] <= ds["L"] // 2)
        modes.append(density.mean("site") if "site" in density.dims else density)
    return modes


def unrelaxed(ds: xr.Dataset, modes: list[xr.DataArray]) -> list[str]:
    """Physics gives the better advice, so the blocks of the `modes` speak only where it is content."""
    if "block" not in ds.coords:
        return []
    modes = [along(mode, "block") for mode in modes if mode.sizes.get("block", 1) > 1]
    series = [listed(mode, ds, "replica", "block") for mode in modes]
    labels = places(ds)
    try:
        its_chains = listed(chains(ds), ds).tolist()
    except InputError:  # which must not stand in the way of an estimate that needs no theory
        its_chains = []
    averages = list(_time_averages(ds, its_chains)) if its_chains else [None] * len(labels)
    raised = []
    for index, (where, average, t_max) in enumerate(zip(labels, averages, _least(ds, "t_max"), strict=True)):
        own = list(_by_physics(average)) if average else []
        own = own or list(_by_blocks([each[index] for each in series], t_max))
        if its_chains and (its_chains[index] is None or (average and math.isnan(average.tau))):
            own.append(_how_to_check(ds, its_chains[index]))
        raised += [(where, warning) for warning in own]
    return merged(raised)


def no_front(point: Labelled) -> Iterator[PointWarning]:
    theory = known_theory(point)
    if theory is not None and theory.rho0 == 1:
        yield PointWarning("At `rho0` = 1 no 2 enters, so S2 stays at 0, and S is not the front.")
    if theory is not None and theory.rhoL == 1:
        yield PointWarning("At `rhoL` = 1 no 0 enters, so S0 stays at L, and S is not the front.")


def at_target(point: Labelled) -> xr.Variable:
    """Where start and target are the same, but for rounding to the lattice."""
    labels = point.coords.variables
    if not {"start", "target", "L"} <= set(labels):
        return xr.Variable((), False)
    return abs(labels["start"] - labels["target"]) * labels["L"] < 0.5


def passage(point: Labelled) -> Iterator[PointWarning]:
    yield from no_front(point)
    if at_target(point).to_numpy().any():
        yield PointWarning(
            "The shock starts at its target, so these times have no exponent. Change `start` or `target`."
        )
    theory = known_theory(point)
    if theory is None or not abs(theory.shock_velocity) > 0:
        return
    left, right = theory.domain_densities
    if theory.shock_velocity > 0:
        is_maximal = right == 0.5
        rate = theory.model.p[1, 0]
        end = 1
    else:
        is_maximal = left == 1.5
        rate = theory.model.p[2, 1]
        end = 0
    # A maximal-current domain of n sites carries about 3 p / 8 n too much, which stops a slow shock.
    short = 0.375 * (1 - theory.model.q) * rate / abs(theory.shock_velocity)
    if is_maximal and short > 10 + abs(end - number(point, "target")) * number(point, "L"):
        yield PointWarning(
            "The maximal-current domain ahead holds the shock about {} sites short of the end, so it "
            "reaches `target` only by a rare fluctuation. Choose one further from the end.",
            (short,),
        )


def why_no_diffusivity(chain: Chain | None) -> str | None:
    """What theory has against a linear MSD, at any time."""
    if chain is None or (theory := theory_for(chain)) is None or not chain.model.extreme:
        return None
    if abs(theory.shock_velocity) > 0:
        return "The shock drifts, so MSD / 2t is not a diffusivity."
    if not theory.shock_diffusivity > 1e-12 * chain.fastest_rate:
        return "The shock is subdiffusive here, so it has no diffusivity. It has one on the coexistence line."
    return None


def walls(shock: xr.DataArray) -> Iterator[PointWarning]:
    """For the paths of one point."""
    paths = shock.transpose("replica", "time").dropna("time", how="all").dropna("replica").to_numpy()
    L = number(shock, "L")
    if not paths.size:
        return
    mean = paths[:, -1].mean()
    spread = (paths[:, -1] - paths[:, 0]).std()
    touching = ((paths.min(axis=1) <= 2) | (paths.max(axis=1) >= L - 2)).mean()
    if touching > 0.01 or 3 * spread > min(mean, L - mean):
        yield PointWarning(
            "The walls are being felt, which lowers the MSD. Raise `L` to {}, or lower `t_max`.", (3 * L,)
        )


def _bias(theory: Theory, L: int, lag: np.ndarray) -> float:
    return float((msd_excess(theory, L, lag) / (2 * lag)).mean())


def nonlinear(squares: xr.DataArray) -> Iterator[PointWarning]:
    """For the squared displacements of one point, over the times of its fit."""
    if reason := why_no_diffusivity(chain := known_chain(squares)):
        yield PointWarning(reason)
        return
    squares = squares.transpose("replica", "time").dropna("time", how="all").dropna("replica")
    values = squares.to_numpy()
    lag = squares["lag"].to_numpy()
    if len(values) < 2 or not len(lag):
        return
    estimates = (values / (2 * lag)).mean(axis=1)
    error = estimates.std(ddof=1) / math.sqrt(len(values))
    theory = known_theory(squares)
    if chain is not None and theory is not None and (spread := theory.shock_diffusivity) > 0:
        # The error that these replicas would have once the MSD is linear.
        error = spread / math.sqrt(len(values))
        if _bias(theory, chain.L, lag) > 2 * error:
            longer = (
                next((2**n for n in range(1, 60) if _bias(theory, chain.L, 2**n * lag) < error), 2**60)
                * lag[-1]
            )
            usual_size = longer / 12.5 * (1 - chain.model.q) * chain.slowest_hop
            size = max(8 * math.sqrt(2 * spread * longer), usual_size, chain.L)
            yield PointWarning(
                "The MSD is not yet linear, so MSD / 2t is too high. Raise `t_max` to {} and `L` to {}.",
                (rounded_up(longer), rounded_up(size)),
            )
            return
    if len(values) >= 30 and (early := np.searchsorted(lag, lag[-1] / 4)) < len(lag) - 1:
        excess = estimates - (values[:, -1] - values[:, early]) / (2 * (lag[-1] - lag[early]))
        if excess.mean() > _MSD_SIGMAS * excess.std(ddof=1) / math.sqrt(len(values)):
            yield PointWarning(
                "The MSD is not linear: its late slope is below MSD / t. Raise `t_max` to {}, and `L` too.",
                (10 * lag[-1],),
            )
