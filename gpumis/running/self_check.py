"""Short runs that a backend must finish with the CPU's exact bits."""

import dataclasses
import itertools
import math

import numpy as np

from gpumis.backends.base import Backend, Job
from gpumis.backends.cpu import CpuBackend
from gpumis.engines import ENGINES, open_page
from gpumis.experiment import Point
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope
from gpumis.physics.starts import shock_start, stationary_start


def _points() -> list[Point]:
    """Every observer, on each engine that has it."""
    chain = Chain(Misanthrope(p10=1.5), 300, 1.7, 0.2)
    start, ring = shock_start(chain, 0.6), Chain(Misanthrope(p11=0.4, q=0.3), 1030, ring=1.1)
    uneven = Chain(Misanthrope(k=1), 40, alpha=0.7, beta=0.4, slow_bond=0.3)
    runs = [
        Point("steady", 1, ring, stationary_start(ring), 2, 1.0, blocks=2, correlations=True),
        Point("fpt", 1, chain, start, 2, 20.0, target=0.59),
        Point("steady", 1, chain, start, 2, 5.0, burn_in=1.0, blocks=2),
        Point("trajectory", 1, chain, start, 2, 5.0, samples=3),
        Point("current", 1, uneven, stationary_start(uneven), 2, 5.0, samples=3, bonds=(0, 20)),
        Point("steady", 1, uneven, stationary_start(uneven), 1, 5.0, blocks=1),
    ]
    points = [
        dataclasses.replace(run, engine=engine.name, copies=engine.copies)
        for engine in ENGINES.values()
        for run in runs
    ]
    return [point for point in points if ENGINES[point.engine].why_not(point) is None]


def _large_points() -> list[Point]:
    """For each engine, a lattice just too large for the 48 KiB of shared memory that needs no opting in."""
    found = []
    for engine in ENGINES.values():
        for L in (int(300 * 1.06**step) for step in itertools.count()):
            chain = Chain(Misanthrope(p10=1.5), L, 1.7, 0.2)
            run = Point(
                "msd",
                1,
                chain,
                shock_start(chain, 0.6),
                1,
                2e4 / L,
                engine.name,
                samples=2,
                copies=engine.copies,
            )
            if engine.why_not(run) is not None:
                run = dataclasses.replace(run, ensemble="steady", t_max=1.0, samples=0, blocks=1)
            if 8 * engine.on_cuda.lattice_words(open_page(run, 0, run.records).plan) > 48 * 1024:
                break
        found.append(run)
    return found


def disagreement(backend: Backend, large: bool = False) -> str | None:
    """The first run on which `backend` differs from the CPU."""
    points, jobs = _large_points() if large else _points(), []
    for point in points:
        page = open_page(point, 0, point.records)
        jobs.append(Job(ENGINES[point.engine], page.plan, page.first_states(np.arange(point.replicas))))
    expected, found = (each.advance(jobs, math.inf) for each in (CpuBackend(), backend))
    for point, one, other in zip(points, expected, found, strict=True):
        if not np.array_equal(one, other):
            return f"{point.ensemble} on the {point.engine} engine"
    return None
