"""`sequential`: every model, by attempts at random bonds in Poisson time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpumis.backends.base import CudaKernel, Switch, Switches, Work
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.backends.cuda.geometry import WARP
from gpumis.engines import layout as common
from gpumis.engines.base import Engine
from gpumis.engines.clock import clock_switches, thinning
from gpumis.engines.known_answer import hash_of_results, trial_chain, trial_points
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.page import SequentialPage, needs_two_words, resolution_of
from gpumis.engines.sequential.table import attempt_rate
from gpumis.experiments.observables import Crossings, Reading
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import At
from gpumis.model.chain import Feature
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope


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
    models = (Misanthrope(zero_range=4), Misanthrope(k=20, zero_range=1), Misanthrope(zero_range=1, q=0.5))
    large = [
        trial_points("sequential", HopChain.of(each, 9, alpha=0.9, beta=0.5), 2, 30.0)[0] for each in models
    ]
    hashes = [_hash(points) for points in (of_hops, [averaged, counted], large)]
    return hashes == ["0ed4da38bfd04081", "ce25dc565d08b7d8", "63d4528902b475c5"]


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", _gives_known_answer)


def on_cpu(works: Sequence[Work], budget: int) -> None:
    _KERNEL.in_turn(works, layout.BUFFER + layout.MAX_CLASSES + layout.TABLE_WORDS, budget)


def _buffer_words(threads: int) -> int:
    order = layout.MASKS if threads == WARP else 2 * layout.CLAIMS
    return 4 * threads + order // 2


def _switches(plan: np.ndarray, threads: int, in_shared: bool) -> Switches:
    """What is asked at every attempt. The other observers look too seldom to be worth a binary."""
    return (
        *clock_switches(plan, threads, in_shared),
        Switch("LARGE_SITES", int(plan[layout.PLAN_SITE_BYTES] > 1)),
        Switch("TARGET", int(plan[common.PLAN_DIRECTION] != 0)),
        Switch("COUNTERS", int(plan[layout.PLAN_COUNTERS_AT] != 0)),
    )


ENGINE = Engine(
    name="sequential",
    known_as="sequential",
    on_cpu=on_cpu,
    on_cuda=CudaKernel(
        files=("../common/claims.cuh", "attempts.cuh", "large_sites.cuh", "kernel.cu"),
        layouts=(common, layout),
        static_shared_bytes=512,
        busy_threads=256,  # so that eight lattices on a multiprocessor get one warp each
        lattice_words=lambda plan: int(plan[layout.PLAN_SHARED_BUFFER_AT]),
        useful_threads=lambda plan: plan[common.PLAN_SIZE] / 2,  # more attempts at once mostly collide
        buffer_words=_buffer_words,
        switches=_switches,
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
