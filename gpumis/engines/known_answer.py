"""The short runs by which a newly compiled CPU kernel proves itself.

Each engine states the hash that they must give. A seed keeps its numbers, so those hashes never change.
"""

import hashlib
from collections.abc import Callable

import numpy as np

from gpumis.engines.page import Page
from gpumis.experiments.observables import (
    Correlations,
    Current,
    Density,
    PassageTime,
    Shock,
    ShockHistograms,
    Snapshots,
)
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import At, Blocks, Until
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope
from gpumis.physics.starts import named_start, shock_start, stationary_start

_BUDGET = 10**7  # far more than these runs need, and yet it ends a kernel that makes no progress


def trial_points(
    replicas: int, slow_bond: float | None = None, copies: int = 1, p11: float = 0
) -> list[Point]:
    """A time average, and where a shock can be followed, snapshots and a first passage too."""
    chain = Chain(Misanthrope(p10=1.5, p11=p11), 70, 1.7, 0.2, slow_bond=slow_bond)
    shared = 1, chain, stationary_start(chain) if p11 else shock_start(chain, 0.6), replicas
    if copies > 1:
        return [Point(*shared, Blocks(1.0, 3.0, 2), (Density(), Current(), Correlations()), copies=copies)]
    if p11:
        return [Point(*shared, Blocks(1.0, 60.0, 2), (Density(), Current(), Correlations()))]
    return [
        Point(*shared, Blocks(1.0, 120.0, 2), (Density(), Current(), ShockHistograms())),
        Point(*shared, At(120.0, 3), (Snapshots(), Shock())),
        Point(*shared, Until(0.75, 200.0), (PassageTime(),)),
    ]


def long_particles(replicas: int) -> Point:
    chain = Chain(Misanthrope(k=1), 70, alpha=0.7, beta=0.4, slow_bond=0.3, footprint=3)
    return Point(
        1, chain, named_start(chain, "flat", ()), replicas, Blocks(1.0, 90.0, 2), (Density(), Current())
    )


def hash_of_results(
    points: list[Point], page_type: type[Page], on_cpu: Callable[[np.ndarray, np.ndarray, int], None]
) -> str:
    digest = hashlib.sha256()
    for point in points:
        page = page_type(point, 0, point.schedule.records)
        states = page.first_states(np.arange(point.replicas))
        on_cpu(page.plan, states, _BUDGET)
        with np.errstate(all="ignore"):  # a wrong kernel may leave anything
            results = page.results(states)
        for name in sorted(results):
            digest.update(results[name].astype("<f8").tobytes())
    return digest.hexdigest()[:16]
