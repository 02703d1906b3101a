"""The burn-in and the length of a time average.

Pilots run from starts that lie far apart, ever longer, until all forget them within the first quarter.
Their second halves then give the errors.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpumis.analysis import evidence
from gpumis.analysis.diagnostics import PointWarning
from gpumis.analysis.quantities import Quantities, Quantity
from gpumis.analysis.relaxation import NO_AGREEMENT
from gpumis.analysis.samples import shapes
from gpumis.analysis.shortfall import NO_EVENT, states_seen, trap_warnings
from gpumis.common.errors import InputError
from gpumis.common.options import Compute
from gpumis.defaults.times import ENOUGH_REPLICAS
from gpumis.estimates import known_times
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Hops, Measurement, time_averages
from gpumis.experiments.point import Point, Precision
from gpumis.experiments.schedules import Blocks
from gpumis.experiments.starts import PerReplica
from gpumis.experiments.variables import FREEZING_TIMES
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain, has_large_sites
from gpumis.model.moves import Place
from gpumis.model.traps import made_from
from gpumis.precision.far_starts import far_starts
from gpumis.precision.pilots import AIM, Listing, Samples, announce_doubts, joined, run_pilots, to_two_digits
from gpumis.precision.replicas import replicas_for
from gpumis.request.build import checked_point
from gpumis.request.settings import Settings
from gpumis.theory.of_chain import exact_current
from gpumis.theory.open_zero_range import piles_up

_PILOT_REPLICAS = 8  # from each start
_FREEZING_REPLICAS = 256  # since each then meets a fate of its own
_FEWEST_SURVIVORS = 4
_PILOT_BLOCKS = 32
_WINDOWS = 4  # into which the second half of a pilot is cut
_SIGMAS = 3.5  # by which a block must be off to count as remembering the start
_MOST_CORRELATION = 0.35  # between windows
_RESOLVED = 6  # errors, from which a mean is known well enough to plan with
_NOT_ZERO = 4
_MOST_PATIENCE = 64  # how much longer pilots get for a mean that may be 0
_MOST_REPLICAS = 64  # unless `t_max` calls for more


def _of_pilots(quantities: Listing, ds: xr.Dataset) -> Quantities:
    """What is no plain mean comes from the second half alone, since the start would spoil all its samples."""
    freezing = {name: Quantity(ds[name], is_shown=False) for name in FREEZING_TIMES if name in ds}
    ds = ds.drop_vars(freezing)  # or else one point that freezes would give all of them more quantities
    found = quantities(ds) | freezing
    if any(quantity.value is not None for quantity in found.values()):
        for name, late in quantities(ds.isel(block=slice(_PILOT_BLOCKS // 2, None))).items():
            if late.value is not None:
                found[name] = late._replace(samples=late.samples.reindex(block=ds["block"]))
    return found | {name: Quantity(samples, is_shown=False) for name, samples in shapes(ds).items()}


def _first_time(chain: Chain) -> float:
    """Long enough to cross the chain, and for the rarest move to be seen."""
    rates = chain.rates_at(*Place) or [1]
    factor = 1 if chain.factors is None else chain.factors[chain.factors > 0].min()
    guess = np.fmax(4 * known_times(chain)[0], 4 * chain.L * chain.unit_time)
    rarest = min(max(4 / (factor * min(rates)), guess), 1e4 * guess)
    return to_two_digits(max(rarest, 32 / chain.fastest_rate))


def _remembered_blocks(groups: list[np.ndarray]) -> int:
    """How many blocks of the series [replica, block] from each start still show that start."""
    late = np.concatenate([group[:, _PILOT_BLOCKS // 2 :] for group in groups])
    if not evidence.varies(np.concatenate(groups)):
        return 0
    spread = max(late.std(), 1e-9 * abs(late.mean()))
    remembered = 0
    for group in groups:
        is_off = abs(group.mean(axis=0) - late.mean()) > _SIGMAS * spread / math.sqrt(len(group))
        # Chance puts a lone block off, so the memory ends at the first two in a row that are not.
        forgotten = np.flatnonzero(~is_off[:-1] & ~is_off[1:])
        remembered = max(remembered, forgotten[0] if len(forgotten) else _PILOT_BLOCKS)
    return remembered


def _windows(series: np.ndarray) -> np.ndarray:
    return series[:, _PILOT_BLOCKS // 2 :].reshape(len(series), _WINDOWS, -1).mean(axis=2)


class _Finding(NamedTuple):
    memory: float  # the time for which a start shows
    has_relaxed: bool
    total: float  # the time to average over, in all replicas together
    is_resolved: bool  # whether every mean is known well enough
    replicas: int = ENOUGH_REPLICAS  # the fewest that will do


def _read(groups: list[Samples], time: float, wanted: dict[str, float]) -> _Finding:
    """From the samples of each start."""
    names = [name for name in groups[0] if name not in FREEZING_TIMES]
    names = [name for name in names if all(name in group for group in groups)]
    blocks = max(_remembered_blocks([group[name] for group in groups]) for name in names)
    windows = {name: _windows(joined(groups, name)) for name in names}
    windows = {name: series for name, series in windows.items() if evidence.varies(series)}
    correlations = map(evidence.correlation, windows.values())
    has_relaxed = blocks <= _PILOT_BLOCKS // 4 and max(correlations, default=0) < _MOST_CORRELATION
    total = 0.0
    is_resolved = True
    for name in wanted.keys() & windows.keys():
        series = windows[name]
        # What a window shares with its neighbours adds to the variance of a long average.
        variance = series.var(ddof=1) * (1 + 2 * max(evidence.correlation(series), 0))
        error = math.sqrt(variance / series.size)
        mean = abs(series.mean())
        is_resolved &= mean > _RESOLVED * error
        if mean > _NOT_ZERO * error:
            allowed = AIM * wanted[name] * (mean - error)
            total = max(total, variance * time / (2 * _WINDOWS) / allowed**2)
    return _Finding((blocks + 1) * time / _PILOT_BLOCKS, has_relaxed, total, is_resolved)


def _late(samples: Samples) -> Samples:
    return {name: series[:, _PILOT_BLOCKS // 2 :] for name, series in samples.items()}


def _any_froze(samples: Samples) -> bool:
    """After it had moved."""
    times = samples.get("freezing_time", np.zeros(0))
    return bool(((times > 0) & (times < math.inf)).any())


class _Search:
    """For one point. It depends on no other, so a point has the same lengths in any sweep."""

    def __init__(self, point: Point, precision: float | str, settings: Settings) -> None:
        assert isinstance(point.schedule, Blocks)
        chain = point.chain
        if has_large_sites(chain) and piles_up(chain):
            raise InputError("`precision` needs a stationary state, and here particles pile up without end.")
        self._point = point
        self._hops = chain if isinstance(chain, HopChain) else None
        self._schedule = point.schedule
        self._blocks = point.schedule.records
        self._precision = precision
        self._least_burn_in = settings.burn_in or 0
        self._has_t_max = settings.t_max is not None
        self._t_max = settings.t_max or chain.longest_time
        self._most_replicas = point.replicas if settings.replicas else math.inf
        self._starts = far_starts(point)
        self._time = min(_first_time(chain), self._t_max)
        # By then even diffusion has long mixed the chain, so it is unlikely ever to relax.
        hopeless = to_two_digits(300 * chain.L * self._time)
        self._longest_pilot = self._t_max if self._has_t_max else min(hopeless, self._t_max)
        self._has_frozen = False
        self._freezing: PointWarning | None = None  # what is then said before the run
        self._last: list[Samples] = []
        self._wanted: dict[str, float] = {}
        self._spent = 0.0
        self._relaxed_by: float | None = None
        self._finding = _Finding(math.inf, False, 0, False)
        self._memory = math.inf
        self.is_over = False

    def pilots(self) -> list[Point]:
        point = self._point
        observables = time_averages(point.chain, False, False)
        if isinstance(self._precision, str) or not self._hops:  # then the run's other data may count
            observables = tuple(each for each in point.observables if not isinstance(each, Hops))
        schedule = replace(self._schedule, burn_in=0, t_max=self._time, records=_PILOT_BLOCKS)
        measurement = Measurement(schedule, observables)
        pilots = []
        for start in self._starts:
            replicas = _PILOT_REPLICAS * (2 if len(self._starts) == 1 else 1)
            replicas = _FREEZING_REPLICAS if self._has_frozen else replicas
            replicas = min(replicas, start.replicas) if isinstance(start, PerReplica) else replicas
            pilot = replace(point, start=start, replicas=replicas).measured(measurement, point.engine)
            pilots.append(checked_point(pilot, "sequential" if self._has_frozen else "fastest"))
        return pilots

    def _comparable(self, groups: list[Samples]) -> list[Samples]:
        """A far start that cannot make the states of the last, which is the point's own, lies in a trap."""
        if self._hops:
            return groups
        own = states_seen(_late(groups[-1]))
        made = [made_from(self._point.chain, states_seen(group)) for group in groups]
        kept = [index for index, states in enumerate(made) if own <= states]
        self._starts = [self._starts[index] for index in kept]
        return [groups[index] for index in kept]

    def _read_freezing(self, samples: Samples) -> _Finding:
        """The precision is for the survivors if they last, and otherwise for what is frozen in the end."""
        time = self._time
        times = samples["freezing_time"][:, 0]
        survives = times > time
        late = times[times > time / 2]
        if survives.sum() < max(_FEWEST_SURVIVORS, len(late) / 4):
            text = "The pilots froze, so the run will average over frozen configurations."
            self._freezing = PointWarning(text)
            needed = [replicas_for(samples[name][:, -1], share) for name, share in self._wanted.items()]
            memory = np.clip(times.max(), time / _PILOT_BLOCKS, time)
            return _Finding(memory, not len(late), 0, True, max(needed, default=1))
        lifetime = (np.minimum(late, time) - time / 2).sum() / max(int((late <= time).sum()), 1)
        text = "Pilots froze, so the precision is for the means over survivors. These live for about {}"
        self._freezing = PointWarning(f"{text}{'.' if (late <= time).any() else ' or more.'}", (lifetime,))
        finding = _read([{name: series[survives] for name, series in samples.items()}], time, self._wanted)
        if finding.has_relaxed:  # a longer run would only lose more of them
            self._longest_pilot = time
            self._t_max = min(self._t_max, to_two_digits(1.2 * time + self._least_burn_in))
            self._has_t_max = True
        return finding._replace(total=finding.total / survives.mean())

    def learn(self, groups: list[Samples], wanted: dict[str, float]) -> None:
        if self._hops and exact_current(self._hops) == 0:
            wanted = {name: share for name, share in wanted.items() if name != "current"}
        time = self._time
        self._wanted = wanted
        self._spent += time * sum(len(next(iter(group.values()))) for group in groups)
        self._last = groups = self._comparable(groups)
        if self._has_frozen:
            finding = self._read_freezing(groups[0])
        elif any(map(_any_froze, groups)) and self._point.can_freeze:
            self._starts = [self._point.start]  # on which the end may depend
            self._has_frozen = True
            return
        else:
            finding = _read(groups, time, wanted)
        self._finding = finding
        if not finding.has_relaxed:
            self._relaxed_by = None
            self._memory = math.inf
            growth = 2 if finding.memory < time / 2 else 4
        else:
            self._relaxed_by = self._relaxed_by or time
            # A memory of one block is only a bound, and a shorter pilot gave a better one.
            is_a_bound = finding.memory <= time / _PILOT_BLOCKS
            self._memory = min(self._memory, finding.memory) if is_a_bound else finding.memory
            may_be_zero = not finding.is_resolved and time < _MOST_PATIENCE * self._relaxed_by
            # A run that is far longer than its pilot can afford one more, for better errors.
            is_cheap = time == self._relaxed_by and finding.total > 16 * ENOUGH_REPLICAS * time
            growth = 4 if may_be_zero or is_cheap else 1
        self.is_over = growth == 1 or time >= self._longest_pilot
        self._time = min(growth * time, self._longest_pilot)

    def doubts(self, planned: Point) -> Iterator[PointWarning]:
        assert planned.precision is not None
        if not planned.precision.pilots_agreed:
            yield PointWarning(NO_AGREEMENT, (10 * self._t_max,))
        yield from trap_warnings(planned.chain, _late(self._last[-1]))
        if self._freezing is not None:
            yield self._freezing
            return
        for name in self._wanted:
            if not any(np.any(_late(group).get(name, 0)) for group in self._last):
                yield PointWarning(f"The pilots saw no event that adds to {name}. {NO_EVENT}")

    def _replicas(self, burn_in: float) -> int:
        """More give better errors and use more cores, but each needs the whole burn-in."""
        if isinstance(self._point.start, PerReplica):
            return self._point.replicas
        if 2 * self._memory > burn_in:  # no number of them cures a bias
            return int(min(ENOUGH_REPLICAS, self._most_replicas))
        total = self._finding.total
        replicas = max(self._finding.replicas, ENOUGH_REPLICAS)
        while replicas < _MOST_REPLICAS and total / (2 * replicas) > 8 * burn_in:
            replicas *= 2
        if self._has_t_max:
            within_t_max = to_two_digits(max(total / (self._t_max - burn_in), 1))
            replicas = max(replicas, math.ceil(within_t_max))
        return int(min(replicas, self._most_replicas))

    def planned(self) -> Point:
        if not self._finding.has_relaxed and not self._has_t_max:
            raise InputError(
                "`precision` cannot be reached: at time {:g}, pilot runs still remember their starts. "
                "This chain relaxes very slowly, or has no one stationary state. To run it all the same, "
                "give a `t_max`.",
                self._time,
            )
        needed = 2 * self._memory
        burn_in = max(to_two_digits(min(needed, self._t_max / 2)), self._least_burn_in)
        replicas = self._replicas(burn_in)
        # With few replicas the errors come from the blocks, which must then be independent.
        shortest = self._memory * (2 if replicas >= ENOUGH_REPLICAS else 2 * self._blocks)
        shortest = min(max(shortest, self._blocks / self._point.chain.fastest_rate), self._t_max)
        t_max = to_two_digits(burn_in + max(self._finding.total / replicas, shortest))
        t_max = min(t_max, self._t_max) if self._has_t_max else t_max
        if t_max > self._point.chain.longest_time:
            text = "`precision` {} would need a time of {:g}, beyond the limit. Ask for a looser one."
            raise InputError(text, self._precision, t_max)
        precision = Precision(self._precision, self._spent, pilots_agreed=bool(needed <= burn_in))
        return replace(
            self._point,
            replicas=replicas,
            schedule=replace(self._schedule, burn_in=burn_in, t_max=t_max),
            precision=precision,
        )


def choose_lengths(
    experiment: Experiment, settings: Settings, quantities: Listing, compute: Compute
) -> list[Point]:
    precision = settings.precision
    assert precision is not None
    searches = [_Search(point, precision, settings) for point in experiment.points]
    stage = 0
    while going := [search for search in searches if not search.is_over]:
        pilots = [search.pilots() for search in going]
        points = [pilot for group in pilots for pilot in group]
        results = iter(run_pilots(points, stage, partial(_of_pilots, quantities), precision, compute))
        for search, group in zip(going, pilots, strict=True):
            samples, wanted = zip(*islice(results, len(group)), strict=True)
            search.learn(list(samples), wanted[0])
        stage += 1
    planned = [search.planned() for search in searches]
    announce_doubts(experiment, list(map(_Search.doubts, searches, planned)))
    return planned
