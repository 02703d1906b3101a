"""The short runs by which a newly compiled CPU kernel proves itself.

Each engine states the hash that they must give. A seed keeps its numbers, so those hashes never change.
"""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from gpumis.backends.base import Work
from gpumis.defaults.setups import start_density, stationary_start
from gpumis.engines.page import Page
from gpumis.experiments.observables import (
    Measurement,
    PassageTime,
    Shock,
    Snapshots,
    time_averages,
)
from gpumis.experiments.point import Case, Point
from gpumis.experiments.schedules import At, Blocks, Until
from gpumis.experiments.starts import Start, flat_start, shock_start
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope

_BUDGET = 10**7  # far more than these runs need, and yet it ends a kernel that makes no progress


def _measurements(chain: HopChain, copies: int, time: float) -> list[Measurement]:
    if copies > 1 or not chain.only_hops or not chain.model.extreme:
        correlations = not chain.has_long_particles and not chain.has_large_sites
        return [Measurement(Blocks(1.0, time, 2), time_averages(chain, False, correlations))]
    return [
        Measurement(Blocks(1.0, time, 2), time_averages(chain, True, False)),
        Measurement(At(time, 3), (Snapshots(), Shock())),
        Measurement(Until(0.75, time * 5 / 3), (PassageTime(),)),
    ]


def trial_points(engine: str, chain: HopChain, replicas: int, time: float, copies: int = 1) -> list[Point]:
    """A time average, and where a shock can be followed, snapshots and a first passage too."""
    if chain.has_long_particles:
        start: Start = flat_start(chain, start_density(chain))
    else:
        start = stationary_start(chain) if chain.why_no_shock() else shock_start(chain, 0.6)
    case = Case(1, chain, start, replicas, copies=copies)
    return [case.measured(each, engine) for each in _measurements(chain, copies, time)]


def trial_chain(L: int = 70, p11: float = 0, slow_bond: float | None = None) -> HopChain:
    return HopChain.of(Misanthrope(p10=1.5, p11=p11), L, rho0=1.7, rhoL=0.2, slow_bond=slow_bond)


LONG_PARTICLES = HopChain.of(Misanthrope(k=1), 70, alpha=0.7, beta=0.4, slow_bond=0.3, footprint=3)


def hash_of_results(
    points: list[Point], page_type: type[Page], on_cpu: Callable[[Sequence[Work], int], None]
) -> str:
    pages = [page_type(point, 0, point.schedule.records) for point in points]
    works = [Work(page.plan, page.first_states(np.arange(page.point.replicas))) for page in pages]
    for work in works:  # together, few replicas could fill lanes, and so need another kernel
        on_cpu([work], _BUDGET)
    digest = hashlib.sha256()
    for page, work in zip(pages, works, strict=True):
        with np.errstate(all="ignore"):  # a wrong kernel may leave anything
            results = page.results(work.states)
        for name in sorted(results):
            digest.update(results[name].astype("<f8").tobytes())
    return digest.hexdigest()[:16]
