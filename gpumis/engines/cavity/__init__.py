"""`passage` for any four rates: the same rows, found by two sweeps that each leave one neighbour out.

Long particles need only one sweep, and share everything else.
"""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.common import limits
from gpumis.common.errors import message
from gpumis.engines import layout as common
from gpumis.engines.base import Engine
from gpumis.engines.cavity import layout
from gpumis.engines.cavity.page import CavityPage
from gpumis.engines.known_answer import LONG_PARTICLES, hash_of_results, trial_chain, trial_points
from gpumis.engines.layout import LANES
from gpumis.estimates import rows_needed
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.model.chain import Feature

_NANOSECONDS, _PAIR_NANOSECONDS = 2.1, 4.0  # for a hop


def why_not(point: Point) -> str | None:
    chain = point.chain
    if chain.L > limits.MAX_GENERAL_PASSAGE_SIZE:
        return message("at these rates it needs `L` up to {:g}", limits.MAX_GENERAL_PASSAGE_SIZE)
    if chain.has_long_particles and not chain.model.p.any():
        return "it needs a nonzero rate in the bulk"
    if chain.has_long_particles and chain.factors is not None and not chain.factors[1:-1].all():
        return "it needs a nonzero rate at every bond in the bulk"
    factors = np.ones(1) if chain.factors is None else chain.factors[chain.factors > 0]
    slowest = min(
        chain.slowest_rate / chain.L, chain.hop_rates[chain.hop_rates > 0].min(initial=np.inf) * factors.min()
    )
    if chain.fastest_rate / slowest > limits.MAX_GENERAL_PASSAGE_SPREAD:
        return f"L times the spread of the rates is above {limits.MAX_GENERAL_PASSAGE_SPREAD:g}"
    return None


def cost(point: Point, time: float) -> float:
    each_hop = _NANOSECONDS + (_PAIR_NANOSECONDS if Reading.PAIRS in point.needs else 0)
    return each_hop * (point.chain.L + 16) * rows_needed(point, time)


def rate_resolution(point: Point) -> float:
    """Rates and waits are kept in float32, and a wait is rounded to the nearest tick."""
    return 2.0 ** -(layout.TICK_BITS + 1)


def _gives_known_answer() -> bool:
    points = trial_points("cavity", trial_chain(p11=0.3), 9, 60.0) + trial_points(
        "cavity", LONG_PARTICLES, 9, 90.0
    )
    return hash_of_results(points, CavityPage, on_cpu) == "616a74554b86eb76"


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", _gives_known_answer)


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    # Five words for each bond and lane, and some to spare before and after.
    _KERNEL(plan, states, 5 * common.LANES * (int(plan[common.PLAN_SPAN]) + 128), budget)


ENGINE = Engine(
    name="cavity",
    known_as="passage",
    on_cpu=on_cpu,
    on_cuda=CudaKernel(
        files=("../common/scan.cuh", "row.cuh", "observers.cuh", "kernel.cu"),
        layouts=(common, layout),
        static_shared_bytes=1024,
        busy_threads=512,
        # Two rows, the sums, and four float32 for each bond.
        lattice_words=lambda plan: 5 * (int(plan[common.PLAN_SPAN]) + 2),
        useful_threads=lambda plan: plan[common.PLAN_SIZE] / 4,  # each takes four bonds at the least
    ),
    page=CavityPage,
    supports=frozenset({Feature.LONG_PARTICLES, Feature.UNEVEN_BONDS}),
    readings=frozenset(Reading) - {Reading.PASSAGE_TIME},
    site_words=5,
    why_not=why_not,
    suits_auto=lambda point: point.chain.has_long_particles,
    together=LANES,
    always_together=True,
    cost=cost,
    rate_resolution=rate_resolution,
)
