"""`sequential`: every model, by attempts at random bonds in Poisson time."""

from dataclasses import replace

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.engines import layout as common
from gpumis.engines.base import Engine
from gpumis.engines.clock import thinning
from gpumis.engines.known_answer import hash_of_results, trial_chain, trial_points
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.page import SequentialPage, needs_two_words, resolution_of
from gpumis.engines.sequential.table import attempt_rate
from gpumis.experiments.observables import Crossings, Reading
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import At
from gpumis.model.chain import Feature


def rate_resolution(point: Point) -> float:
    chain = point.chain
    return resolution_of(chain, needs_two_words(chain)) * thinning(chain).coarseness / chain.plain_rate


def cost(point: Point, time: float) -> float:
    each_attempt = 2.3 if needs_two_words(point.chain) else 1.7
    return each_attempt * point.chain.L * (1 + attempt_rate(point.chain) * thinning(point.chain).speed * time)


def _hash(points: list[Point]) -> str:
    return hash_of_results(points, SequentialPage, on_cpu)


def _gives_known_answer() -> bool:
    of_hops = trial_points("sequential", trial_chain(), 2, 120.0)
    attaching = replace(trial_chain(slow_bond=0.3), attach=0.2, detach=0.1)
    (averaged,) = trial_points("sequential", attaching, 2, 30.0)
    counted = replace(averaged, schedule=At(30.0, 3), observables=(Crossings((0, 35)),))
    return _hash(of_hops) == "0ed4da38bfd04081" and _hash([averaged, counted]) == "ce25dc565d08b7d8"


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", _gives_known_answer)


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    _KERNEL(plan, states, layout.BUFFER + layout.MAX_CLASSES + layout.TABLE_WORDS, budget)


def _staged_words(plan: np.ndarray) -> int:
    """A byte for each site, and the table of moves, with which the plan ends."""
    return int(plan[common.PLAN_SIZE]) // 8 + 1 + len(plan) - int(plan[layout.PLAN_MOVES])


ENGINE = Engine(
    name="sequential",
    known_as="sequential",
    on_cpu=on_cpu,
    on_cuda=CudaKernel(
        files=("attempts.cuh", "kernel.cu"),
        layouts=(common, layout),
        static_shared_bytes=9 * 1024,
        busy_threads=1024,
        lattice_words=_staged_words,
        useful_threads=lambda plan: plan[common.PLAN_SIZE] / 2,  # more attempts at once mostly collide
        buffer_words=lambda threads: 2 * (threads + 8),  # the output of Philox
    ),
    page=SequentialPage,
    supports=frozenset(
        {
            Feature.RULES,
            Feature.SITE_MOVES,
            Feature.RING,
            Feature.LEFTWARD_HOPS,
            Feature.DEEP_SITES,
            Feature.UNEVEN_BONDS,
        }
    ),
    readings=frozenset(Reading),
    site_words=0.125,
    cost=cost,
    rate_resolution=rate_resolution,
)
