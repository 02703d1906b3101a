"""`bundle`: 512 copies of a chain, one to a bit, which share their attempts and toss their own coins."""

from collections.abc import Sequence

from gpumis.backends.base import CudaKernel, Trial, Work
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.common import limits
from gpumis.common.errors import message
from gpumis.defaults import relaxation
from gpumis.engines import layout as common
from gpumis.engines.base import Engine
from gpumis.engines.bundle import layout
from gpumis.engines.bundle.layout import COPIES
from gpumis.engines.bundle.page import BundlePage, attempt_rate
from gpumis.engines.bundle.trials import runs
from gpumis.engines.clock import clock_switches, thinning
from gpumis.engines.trials import gives_known_answers, trials_of
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Blocks
from gpumis.model.chain import Feature
from gpumis.model.hop_chain import HopChain

_LONG_RUN = 2e9  # site-time at the fastest rate: several seconds of `sequential`


def why_not(point: Point[HopChain]) -> str | None:
    if not isinstance(point.schedule, Blocks):
        return "its copies are correlated, so it serves only the time averages of the ensemble steady"
    if point.chain.L > limits.MAX_BUNDLE_SIZE:
        text = "it needs `L` up to {:g}, since every copy must relax by itself"
        return message(text, limits.MAX_BUNDLE_SIZE)
    return None


def rate_resolution(point: Point[HopChain]) -> float:
    """Half a step of the fraction, and what choosing a bond from 54 bits leaves uneven."""
    return (2.0**-32 + point.chain.L * 2.0**-53) * thinning(point.chain).coarseness


def cost(point: Point[HopChain], time: float) -> float:
    return point.chain.L * (20 * COPIES + 10 * attempt_rate(point.chain) * thinning(point.chain).speed * time)


def advice(point: Point[HopChain]) -> str | None:
    """Near q = 1 the copies are nearly independent, and a long run hides that each needs the burn-in."""
    chain = point.chain
    long = chain.L * chain.fastest_rate * point.schedule.t_max * point.replicas > _LONG_RUN
    relaxes = not point.schedule.t_max < 30 * relaxation.relaxation_time(chain)
    if why_not(point) is None and 0.8 <= chain.q <= 1.25 and chain.L >= 16 and long and relaxes:
        return message("Near q = 1, `copies` {} reaches the same error bars many times sooner.", COPIES)
    return None


def _trials() -> list[Trial]:
    return trials_of(runs(), "bundle", BundlePage, COPIES)


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", lambda: gives_known_answers(on_cpu, _trials()))


def on_cpu(works: Sequence[Work], budget: int) -> None:
    # Room for the signs of the coins, and for the bond, fraction, toss and allowed hops of each attempt.
    room = 16 * layout.PLANE_WORDS + layout.BUFFER * (2 + layout.ROW_WORDS)
    _KERNEL.in_turn(works, room, budget)


ENGINE = Engine[HopChain](
    name="bundle",
    known_as="bundle",
    on_cpu=on_cpu,
    trials=_trials,
    on_cuda=CudaKernel(
        files=("../common/claims.cuh", "attempts.cuh", "kernel.cu"),
        layouts=(common, layout),
        static_shared_bytes=11 * 1024,
        busy_threads=512,
        lattice_words=lambda plan: int(plan[layout.PLAN_SHARED_BUFFER_AT]),
        useful_threads=lambda plan: plan[common.PLAN_SIZE],  # eight for an attempt; more mostly collide
        buffer_words=lambda threads: 2 * threads,
        switches=clock_switches,
    ),
    page=BundlePage,
    supports=frozenset({Feature.RING, Feature.LEFTWARD_HOPS, Feature.UNEVEN_BONDS}),
    readings=frozenset({Reading.DENSITY, Reading.CURRENT, Reading.PAIRS}),
    site_words=layout.SITE_WORDS,
    why_not=why_not,
    cost=cost,
    rate_resolution=rate_resolution,
    advice=advice,
    copies=layout.COPIES,
)
