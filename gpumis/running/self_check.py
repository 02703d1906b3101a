"""Short runs that a backend must finish with the CPU's exact bits."""

import math

import numpy as np

from gpumis.backends.base import Backend, Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda.device import DEFAULT_SHARED_BYTES
from gpumis.engines import ENGINES, open_page, why_not
from gpumis.engines.base import Engine
from gpumis.engines.known_answer import LONG_PARTICLES, trial_chain, trial_points
from gpumis.experiments.observables import (
    Crossings,
    Measurement,
)
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import At
from gpumis.model.chain import Chain
from gpumis.model.rates import Misanthrope


def _served(engine: Engine, chain: Chain, replicas: int, time: float) -> list[Point]:
    points = trial_points(engine.name, chain, replicas, time, engine.copies)
    crossings = Measurement(At(time, 3), (Crossings((1, chain.middle_bond)),))
    points.append(points[0].measured(crossings, engine.name))
    return [point for point in points if why_not(engine, point) is None]


def _points() -> list[Point]:
    """Every observer, on each engine that has it."""
    ring = Chain.of(Misanthrope(p11=0.4, q=0.3), 1030, ring=1.1)
    chains = (
        ring,
        trial_chain(300),
        trial_chain(40, slow_bond=0.3),
        trial_chain(200, p11=0.3),
        LONG_PARTICLES,
    )
    return [
        point for engine in ENGINES.values() for chain in chains for point in _served(engine, chain, 2, 3.0)
    ]


def _large_point(engine: Engine) -> Point:
    """A lattice just too large for the shared memory that needs no opting in."""
    L = 300
    while True:
        point = _served(engine, trial_chain(L), 1, 1.5)[-1]
        if 8 * engine.on_cuda.lattice_words(open_page(point, 0, 1).plan) > DEFAULT_SHARED_BYTES:
            return point
        L += L // 16


def disagreement(backend: Backend, large: bool = False) -> str | None:
    """The first run on which `backend` differs from the CPU."""
    points = [_large_point(engine) for engine in ENGINES.values()] if large else _points()
    jobs = []
    for point in points:
        page = open_page(point, 0, point.schedule.records)
        jobs.append(Job(ENGINES[point.engine], page.plan, page.first_states(np.arange(point.replicas))))
    expected, found = (each.advance(jobs, math.inf) for each in (CpuBackend(), backend))
    for point, one, other in zip(points, expected, found, strict=True):
        if not np.array_equal(one, other):
            return f"{', '.join(point.variables)} on the {point.engine} engine"
    return None
