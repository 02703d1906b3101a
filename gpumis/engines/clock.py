"""Poisson time, for the engines that count attempts: the host turns times into counts.

Where rates vary along the chain, an attempt picks one of many *choices*. Each belongs to a bond, and
stretches the attempt's fraction, which scales every threshold down. A bond that is much faster than the mean
gets several, so that at most about half of the attempts are lost. A choice is one word:
bond | shift << 24 | CHOICE_HAS_SITE | multiplier << 32.

No factor may scale the move of one site. Such moves have the lowest fractions, which are not stretched, in
one choice of each bond. A closed bond then has a choice too, with the multiplier 0.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.backends.base import Switch, Switches
from gpumis.engines import layout
from gpumis.engines.page import Page
from gpumis.experiments.schedules import Blocks, Until
from gpumis.model.chain import Chain
from gpumis.model.moves import Place
from gpumis.random import samplers, streams
from gpumis.random.philox import uniforms

# A stretched fraction stops at its largest value, so every threshold must stay below that.
_MARGIN = 1 + 2.0**-20
_COUNTS_AT_ONCE = 2**14


class Thinning(NamedTuple):
    words: np.ndarray  # empty on a uniform chain
    headroom: float  # by which the thresholds are divided
    speed: float  # attempts, over those of a uniform chain
    coarseness: float  # the most by which the error of a threshold is multiplied in a bond's rate
    unit: float  # how often a choice is tried, over a bond of a uniform chain


@lru_cache(maxsize=8)
def thinning(chain: Chain) -> Thinning:
    if (factors := chain.factors) is None:
        return Thinning(np.zeros(0, dtype=np.int64), 1, 1, 1, 1)
    has_site_moves = bool(chain.rates_at(Place.SITE))

    def shares_of(unit: float) -> np.ndarray:
        return np.maximum(np.ceil(factors / unit), has_site_moves).astype(np.int64)

    # Sums of whole numbers, and divisions, round alike on every machine.
    units = [factors.max() / 2**power for power in range(21)]
    costs = [unit * shares_of(unit).sum() for unit in units]
    unit = next(unit for unit, cost in zip(units, costs, strict=True) if cost <= 1.5 * min(costs))
    shares = shares_of(unit)
    bonds = np.repeat(np.arange(chain.L), shares)
    stretch = np.divide(unit * shares, factors, out=np.zeros(chain.L), where=factors > 0)[bonds]
    mantissa, exponent = np.frexp(stretch)
    multiplier = np.rint(mantissa * 2.0**31).astype(np.int64)
    words = bonds | (31 - exponent.astype(np.int64)) << 24 | multiplier << 32
    if has_site_moves:
        words[shares.cumsum() - 1] |= layout.CHOICE_HAS_SITE
    speed = _MARGIN * unit * len(bonds) / chain.L
    return Thinning(words, _MARGIN, speed, 4 * unit * shares.max() / factors.max(), unit)


def clock_switches(plan: np.ndarray, in_shared: bool) -> Switches:
    """Those of every CUDA kernel that makes attempts."""
    return (
        Switch("IN_SHARED", int(in_shared)),
        Switch("RING", int(plan[layout.PLAN_RING])),
        Switch("THINNED", int(plan[layout.PLAN_THINNING] != 0)),
    )


class ClockedPage(Page):
    def _set_clock(self, attempt_rate: float, spacing: int, fewest_snapshots: int) -> None:
        """A bond of factor 1 is tried at `attempt_rate`, and snapshots are about `spacing` attempts apart."""
        point = self.point
        thinned = thinning(self.point.chain)
        self._attempts_per_time = attempt_rate * thinned.speed * self.L
        self._threshold_unit = attempt_rate * thinned.headroom
        self.plan[layout.PLAN_CHOICES] = len(thinned.words) or self.L
        if len(thinned.words):
            self._append_to_plan(layout.PLAN_THINNING, thinned.words)
        schedule = point.schedule
        if self._target is None:
            self._reserve(layout.PLAN_STOPS_AT, len(self.times))
        if isinstance(schedule, Blocks):
            self._reserve(layout.PLAN_PHASES_AT, self.end - self.begin)
            attempts = self._attempts_per_time * (schedule.t_max - schedule.burn_in) / schedule.records
            self.plan[layout.PLAN_SNAPSHOTS] = min(max(int(attempts / spacing), fewest_snapshots), 2**30)

    def _prepare(self, states: np.ndarray, head: np.ndarray | None) -> None:
        if head is not None:
            states[:, : layout.HEADER_WORDS] = head
        point = self.point
        replica = states[:, [layout.STATE_REPLICA]]
        if isinstance(point.schedule, Until):
            return
        # The page before ended at our first edge, or at the sample before our first.
        reached = 0.0 if head is None else point.schedule.clock_times(self.begin - 1, self.begin)[-1]
        index = self.begin + np.arange(len(self.times))
        lengths = np.tile(np.diff(self.times, prepend=reached), (len(states), 1))
        counts = samplers.poisson(point.key, replica, index, np.maximum(lengths, 0) * self._attempts_per_time)
        self._region(states, layout.PLAN_STOPS_AT)[:] = states[:, [layout.STATE_STEP]] + counts.cumsum(axis=1)
        if isinstance(point.schedule, Blocks):
            phases = uniforms(point.key, streams.PURPOSE_PHASE, replica, index[:-1])[0] * (counts[:, 1:] + 1)
            phases = np.minimum(phases.astype(np.int64), counts[:, 1:])
            self._region(states, layout.PLAN_PHASES_AT)[:] = phases

    def _times_of(
        self, replicas: np.ndarray, attempts: np.ndarray, times: np.ndarray, leads: np.ndarray | float = 0
    ) -> np.ndarray:
        """When the attempt with this number, from 1, came in each replica. inf if after all the `times`.

        Those are all at which the run has counted attempts, `leads` earlier in each replica. The counts are
        drawn again, since a state has only those of its page.
        """
        key = self.point.key
        leads = np.broadcast_to(leads, replicas.shape)
        found = np.full(len(replicas), np.inf)
        left = attempts.copy()
        waiting = np.arange(len(replicas))
        first = 0
        while len(waiting) and first < len(times):
            index = np.arange(first, min(first + max(_COUNTS_AT_ONCE // len(waiting), 1), len(times)))
            lengths = np.where(index > 0, times[index] - times[index - 1], times[0] - leads[waiting, None])
            means = np.maximum(lengths, 0) * self._attempts_per_time
            counts = samplers.poisson(key, replicas[waiting, None], index, means)
            later = counts.cumsum(axis=1) - left[waiting, None]  # how many follow it, up to each time
            (rows,) = np.nonzero(later[:, -1] >= 0)
            cells = rows, (later[rows] >= 0).argmax(axis=1)
            here = waiting[rows]
            # The attempts of an interval are uniform in it, so the share of it after one is a Beta variate.
            before = samplers.gamma(key, replicas[here], counts[cells] - later[cells])
            after = samplers.gamma(key, replicas[here], later[cells] + 1, draw=1)
            found[here] = times[index[cells[1]]] - leads[here] - lengths[cells] * after / (before + after)
            left[waiting] = -later[:, -1]
            waiting = waiting[later[:, -1] < 0]
            first += len(index)
        return found

    def _head(self, finished: np.ndarray) -> np.ndarray:
        return finished[:, : layout.HEADER_WORDS]

    def clock(self, states: np.ndarray) -> np.ndarray:
        return states[:, layout.STATE_STEP] / self._attempts_per_time
