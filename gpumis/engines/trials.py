"""The short runs by which a newly compiled kernel proves itself, on a CPU or on a GPU.

Each engine lists its own, with the digests of their finished states. A seed keeps its numbers and a
checkpoint its words, so those digests never change.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumis.backends.base import Trial, Work, digest
from gpumis.defaults.setups import start_density, stationary_start
from gpumis.engines.layout import PLAN_CUTOFF
from gpumis.engines.page import Page
from gpumis.experiments.observables import Crossings, Measurement, Shock, Snapshots, time_averages, until
from gpumis.experiments.observed import Particles, Tracer
from gpumis.experiments.point import Case, Point
from gpumis.experiments.schedules import FROZEN, At, Blocks, Schedule, Until, shock_target
from gpumis.experiments.starts import Start, flat_start, shock_start
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope

_BUDGET = 10**7  # far more than these runs need, and yet it ends a kernel that makes no progress
_REHEARSED_REPLICAS = 4
_REHEARSED_SITE_TIME = 2e6  # of each, at the fastest rate


class TrialRun(NamedTuple):
    chain: Chain
    measure: Callable[[Chain, float], Measurement]
    time: float
    replicas: int
    answer: str
    records_freezing: bool = False

    def point(self, engine: str, copies: int) -> Point:
        chain = self.chain
        start: Start
        if chain.has_long_particles:
            start = flat_start(chain, start_density(chain))
        elif chain.why_no_shock():
            start = stationary_start(chain)
        else:
            start = shock_start(chain, 0.6)
        case = Case(1, chain, start, self.replicas, copies=copies)
        point = case.measured(self.measure(chain, self.time), engine)
        return point.with_freezing(self.records_freezing)


def open_chain(L: int = 70, p11: float = 0, **parameters: float) -> HopChain:
    return HopChain.of(Misanthrope(p10=1.5, p11=p11), L, rho0=1.7, rhoL=0.2, **parameters)


def averages(chain: Chain, time: float) -> Measurement:
    return Measurement(Blocks(1.0, time, 2), time_averages(chain, False, False))


def histograms(chain: Chain, time: float) -> Measurement:
    return Measurement(Blocks(1.0, time, 2), time_averages(chain, True, False))


def correlations(chain: Chain, time: float) -> Measurement:
    return Measurement(Blocks(1.0, time, 2), time_averages(chain, False, True))


def samples(chain: Chain, time: float) -> Measurement:
    return Measurement(Blocks(1.0, time, 2, samples=3), (*time_averages(chain, False, False), Particles()))


def shocks(chain: Chain, time: float) -> Measurement:
    return Measurement(At(time, 3), (Snapshots(), Shock()))


def tracer(chain: Chain, time: float) -> Measurement:
    return Measurement(At(time, 3), (Tracer(),))


def crossings(chain: Chain, time: float) -> Measurement:
    return Measurement(At(time, 3), (Crossings((1, chain.middle_bond)),))


def first_passage(chain: Chain, time: float) -> Measurement:
    return until(0.5, time)


def freezing(chain: Chain, time: float) -> Measurement:
    return until(FROZEN, time)


def _first_page(point: Point, page_type: type[Page]) -> Work:
    page = page_type(point, 0, point.schedule.records)
    page.plan[PLAN_CUTOFF] = 0  # beyond which a CPU would leave other words in a state than a GPU
    return Work(page.plan, page.first_states(np.arange(point.replicas)))


def trials_of(runs: Sequence[TrialRun], engine: str, page_type: type[Page], copies: int = 1) -> list[Trial]:
    points = [run.point(engine, copies) for run in runs]
    return [
        Trial(", ".join(point.variables), _first_page(point, page_type), run.answer)
        for run, point in zip(runs, points, strict=True)
    ]


def gives_known_answers(
    on_cpu: Callable[[Sequence[Work], int], None], trials: Sequence[Trial], one_by_one: bool = False
) -> bool:
    """Replicas that come `one_by_one` share no vector, and so may take another kernel."""
    for _, (plan, states), answer in trials:
        for rows in np.split(states, len(states) if one_by_one else 1):
            on_cpu([Work(plan, rows)], _BUDGET)
        if digest(states) != answer:
            return False
    return True


def _shortened(point: Point, time: float) -> Schedule:
    schedule = point.schedule
    if (target := shock_target(schedule)) is not None:  # one so near that it may be reached
        doubled = point.start.doubled_shock + 3 * point.goal(target)[1]
        return Until(doubled / (2 * point.chain.L), time)
    if isinstance(schedule, Until):
        return Until(FROZEN, time)
    if isinstance(schedule, At):
        return At(time, min(schedule.records, 3))
    return Blocks(time / 8, time, min(schedule.records, 2), samples=3)


def rehearsal(point: Point, page_type: type[Page]) -> Work:
    """A few replicas of the point over a short time, in which each of its observers has its turn."""
    waits = min(max(_REHEARSED_SITE_TIME / point.chain.L, 1), 50)
    schedule = _shortened(point, min(waits / point.chain.fastest_rate, point.schedule.end_time or 1))
    short = replace(point, schedule=schedule, replicas=min(point.replicas, _REHEARSED_REPLICAS))
    return _first_page(short, page_type)
