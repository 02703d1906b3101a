"""Short runs that a backend must finish with the CPU's exact bits."""

import math
from dataclasses import replace

import numpy as np

from gpumis.backends.base import Backend, Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda.device import DEFAULT_SHARED_BYTES
from gpumis.engines import ENGINES, open_page, why_not
from gpumis.engines.base import Engine
from gpumis.engines.known_answer import long_particles
from gpumis.experiments.observables import (
    Correlations,
    Crossings,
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
from gpumis.physics.starts import shock_start, stationary_start


def _points() -> list[Point]:
    """Every observer, on each engine that has it."""
    chain = Chain(Misanthrope(p10=1.5), 300, 1.7, 0.2)
    start, ring = shock_start(chain, 0.6), Chain(Misanthrope(p11=0.4, q=0.3), 1030, ring=1.1)
    uneven = Chain(Misanthrope(k=1), 40, alpha=0.7, beta=0.4, slow_bond=0.3)
    averages = Density(), Current()
    runs = [
        Point(1, ring, stationary_start(ring), 2, Blocks(0.0, 1.0, 2), (*averages, Correlations())),
        Point(1, chain, start, 2, Until(0.59, 20.0), (PassageTime(),)),
        Point(1, chain, start, 2, Blocks(1.0, 5.0, 2), (*averages, ShockHistograms())),
        Point(1, chain, start, 2, At(5.0, 3), (Snapshots(), Shock())),
        Point(1, uneven, stationary_start(uneven), 2, At(5.0, 3), (Crossings((0, 20)),)),
        Point(1, uneven, stationary_start(uneven), 1, Blocks(0.0, 5.0, 1), averages),
    ]
    general = Chain(Misanthrope(p11=0.3), 200, 1.6, 0.2)
    runs.append(
        Point(1, general, stationary_start(general), 2, Blocks(1.0, 5.0, 2), (*averages, Correlations()))
    )
    runs.append(long_particles(2))
    points = [replace(run, engine=name, copies=ENGINES[name].copies) for name in ENGINES for run in runs]
    return [point for point in points if why_not(ENGINES[point.engine], point) is None]


def _large_point(engine: Engine) -> Point:
    """A lattice just too large for the shared memory that needs no opting in."""
    L = 300
    while True:
        chain = Chain(Misanthrope(p10=1.5), L, 1.7, 0.2)
        point = Point(
            1,
            chain,
            shock_start(chain, 0.6),
            1,
            At(2e4 / L, 2),
            (Shock(),),
            engine.name,
            copies=engine.copies,
        )
        if why_not(engine, point) is not None:
            point = replace(point, schedule=Blocks(0.0, 1.0, 1), observables=(Density(), Current()))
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
