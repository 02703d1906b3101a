"""`passage` for any four rates: the same rows, found by two sweeps that each leave one neighbour out.

Long particles need only one sweep, and share everything else.
"""

from collections.abc import Sequence

import numpy as np

from gpumis.backends.base import CudaKernel, Switch, Switches, Trial, Work
from gpumis.backends.cpu.kernel import CpuKernel, queue_of
from gpumis.backends.cpu.target import has_avx512
from gpumis.common import limits
from gpumis.common.errors import message
from gpumis.engines import layout as common
from gpumis.engines.base import Engine
from gpumis.engines.cavity import layout
from gpumis.engines.cavity.page import CavityPage
from gpumis.engines.cavity.trials import runs
from gpumis.engines.layout import LANES
from gpumis.engines.trials import gives_known_answers, trials_of
from gpumis.estimates import rows_needed
from gpumis.experiments.observables import OF_ATTEMPTS, Reading
from gpumis.experiments.point import Point
from gpumis.model.chain import Feature
from gpumis.model.hop_chain import HopChain

_LONGEST_IN_SIXTEEN = 4096  # beyond which their rows outgrow the second cache
_NANOSECONDS = 2.1  # for a hop
_PAIR_NANOSECONDS = 4.0  # more, with correlations


def why_not(point: Point[HopChain]) -> str | None:
    chain = point.chain
    if chain.L > limits.MAX_GENERAL_PASSAGE_SIZE:
        return message("at these rates it needs `L` up to {:g}", limits.MAX_GENERAL_PASSAGE_SIZE)
    if chain.has_long_particles and not chain.model.p.any():
        return "it needs a nonzero rate in the bulk"
    if chain.has_long_particles and chain.factors is not None and not chain.factors[1:-1].all():
        return "it needs a nonzero rate at every bond in the bulk"
    factors = np.ones(1) if chain.factors is None else chain.factors[chain.factors > 0]
    rarest_hop = chain.hop_rates[chain.hop_rates > 0].min(initial=np.inf) * factors.min()
    slowest = min(chain.slowest_rate / chain.L, rarest_hop)
    if chain.fastest_rate / slowest > limits.MAX_GENERAL_PASSAGE_SPREAD:
        return f"L times the spread of the rates is above {limits.MAX_GENERAL_PASSAGE_SPREAD:g}"
    return None


def cost(point: Point[HopChain], time: float) -> float:
    each_hop = _NANOSECONDS + (_PAIR_NANOSECONDS if Reading.PAIRS in point.needs else 0)
    return each_hop * (point.chain.L + 16) * rows_needed(point, time)


def rate_resolution(point: Point[HopChain]) -> float:
    """Rates and waits are kept in float32, and a wait is rounded to the nearest tick."""
    return 2.0 ** -(layout.TICK_BITS + 1)


def _trials() -> list[Trial]:
    return trials_of(runs(), "cavity", CavityPage)


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", lambda: gives_known_answers(on_cpu, _trials()))


def _advance(works: list[Work], lanes: int, budget: int) -> int:
    works.sort(key=lambda work: -work.plan[common.PLAN_SIZE])
    queue = np.zeros(layout.QUEUE_WORDS, dtype=np.int64)
    queue[layout.QUEUE_WIDTH] = lanes
    queue[layout.QUEUE_LONGEST] = works[0].plan[common.PLAN_SIZE]
    queue[layout.QUEUE_SHORTEST] = works[-1].plan[common.PLAN_SIZE]
    queue[layout.QUEUE_ALL_UNIFORM] = all(work.plan[layout.PLAN_IS_UNIFORM] for work in works)
    queue[layout.QUEUE_FOOTPRINT] = works[0].plan[layout.PLAN_FOOTPRINT]
    room = 10 * lanes * (int(queue[layout.QUEUE_LONGEST]) + 128)  # for each bond and lane, with some to spare
    # A short run sweeps little of a long chain, and must get as far before its lanes are loaded again.
    if works[0].plan[common.PLAN_CUTOFF]:
        budget *= max(int(queue[layout.QUEUE_LONGEST]) // _LONGEST_IN_SIXTEEN, 1)
    return _KERNEL(queue, queue_of(works), room, budget)


def lanes_for(works: Sequence[Work]) -> int:
    """Sixteen float32 fill a vector of AVX-512. Without it they gain little, and only if all are in use."""
    waiting = sum(int((work.states[:, common.STATE_FINISHED] == 0).sum()) for work in works)
    is_short = max(work.plan[common.PLAN_SIZE] for work in works) <= _LONGEST_IN_SIXTEEN
    fewest = 13 if has_avx512() else 16
    return 2 * LANES if is_short and waiting >= fewest else LANES


def on_cpu(works: Sequence[Work], budget: int) -> None:
    by_footprint: dict[int, list[Work]] = {}
    for work in works:
        by_footprint.setdefault(work.plan[layout.PLAN_FOOTPRINT], []).append(work)
    for alike in by_footprint.values():
        if budget > 0:
            budget = _advance(alike, lanes_for(alike), budget)


def _switches(plan: np.ndarray, in_shared: bool) -> Switches:
    """What is asked in every row. Long particles keep a mean wait for each bond, even on a uniform chain."""
    has_long_particles = plan[layout.PLAN_FOOTPRINT] != 0
    return (
        Switch("IN_SHARED", int(in_shared)),
        Switch("LONG_PARTICLES", int(has_long_particles)),
        Switch("UNEVEN", int(not has_long_particles and not plan[layout.PLAN_IS_UNIFORM])),
        Switch("PAIRS", int(plan[common.PLAN_PAIRS_AT] != 0)),
        Switch("HISTOGRAMS", int(plan[common.PLAN_POSITIONS_AT] != 0)),
    )


ENGINE = Engine[HopChain](
    name="cavity",
    known_as="passage",
    on_cpu=on_cpu,
    trials=_trials,
    on_cuda=CudaKernel(
        files=("../common/rows.cuh", "row.cuh", "observers.cuh", "kernel.cu"),
        layouts=(common, layout),
        static_shared_bytes=1280,
        busy_threads=512,
        lattice_words=lambda plan: int(plan[layout.PLAN_ROOM_WORDS]),
        useful_threads=lambda plan: plan[common.PLAN_SIZE] / 4,  # each takes four bonds at the least
        switches=_switches,
    ),
    page=CavityPage,
    supports=frozenset({Feature.LONG_PARTICLES, Feature.UNEVEN_BONDS}),
    readings=frozenset(Reading) - OF_ATTEMPTS - {Reading.PASSAGE_TIME},
    site_words=5,
    why_not=why_not,
    suits_auto=lambda point: point.chain.has_long_particles,
    together=LANES,
    always_together=True,
    cost=cost,
    rate_resolution=rate_resolution,
)
