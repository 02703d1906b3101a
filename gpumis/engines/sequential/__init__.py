"""`sequential`: every model, by attempts at random bonds in Poisson time."""

from collections.abc import Sequence

import numpy as np

from gpumis.backends.base import CudaKernel, Switch, Switches, Trial, Work
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.backends.cuda.geometry import WARP
from gpumis.engines import layout as common
from gpumis.engines.base import Engine
from gpumis.engines.clock import clock_switches, thinning
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.page import SequentialPage, needs_two_words, resolution_of
from gpumis.engines.sequential.table import attempt_rate
from gpumis.engines.sequential.trials import runs
from gpumis.engines.trials import gives_known_answers, trials_of
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.model.chain import Feature


def rate_resolution(point: Point) -> float:
    chain = point.chain
    return resolution_of(chain, needs_two_words(chain)) * thinning(chain).coarseness / chain.plain_rate


def cost(point: Point, time: float) -> float:
    each_attempt = 2.3 if needs_two_words(point.chain) else 1.7
    return each_attempt * point.chain.L * (1 + attempt_rate(point.chain) * thinning(point.chain).speed * time)


def _trials() -> list[Trial]:
    return trials_of(runs(), "sequential", SequentialPage)


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", lambda: gives_known_answers(on_cpu, _trials()))


def on_cpu(works: Sequence[Work], budget: int) -> None:
    _KERNEL.in_turn(works, layout.BUFFER + layout.MAX_CLASSES + layout.TABLE_WORDS, budget)


def _buffer_words(threads: int) -> int:
    order = layout.MASKS if threads == WARP else 2 * layout.CLAIMS
    return 4 * threads + order // 2


def _switches(plan: np.ndarray, in_shared: bool) -> Switches:
    """What is asked at every attempt. The other observers look too seldom to be worth a binary."""
    return (
        *clock_switches(plan, in_shared),
        Switch("LARGE_SITES", int(plan[layout.PLAN_SITE_BYTES] > 1)),
        Switch("TARGET", int(plan[common.PLAN_DIRECTION] != 0)),
        Switch("COUNTERS", int(plan[layout.PLAN_COUNTERS_AT] != 0)),
        Switch("FREEZES", int(plan[layout.PLAN_FREEZES])),
    )


ENGINE = Engine(
    name="sequential",
    known_as="sequential",
    on_cpu=on_cpu,
    trials=_trials,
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
