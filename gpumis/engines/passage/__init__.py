"""`passage`: totally asymmetric chains, as a recursion for the times at which bonds are crossed."""

from collections.abc import Sequence

import numpy as np

from gpumis.backends.base import CudaKernel, Switch, Switches, Trial, Work
from gpumis.backends.cpu.kernel import CpuKernel, queue_of
from gpumis.common import limits
from gpumis.common.errors import message
from gpumis.engines import layout as common
from gpumis.engines.base import Engine
from gpumis.engines.layout import LANES
from gpumis.engines.passage import layout
from gpumis.engines.passage.page import PassagePage, walker_rates
from gpumis.engines.passage.trials import runs
from gpumis.engines.trials import gives_known_answers, trials_of
from gpumis.estimates import rows_needed
from gpumis.experiments.observables import OF_ATTEMPTS, Reading
from gpumis.experiments.point import Point
from gpumis.model.chain import Feature
from gpumis.model.hop_chain import HopChain

_WIDEST_LANES = 2**17  # eight longer rows outgrow every cache, and the scan is as fast
_SHORT_CHAIN = 256
_LONG_CHAIN = 20_000
_NANOSECONDS = 1.1  # for a hop
_HOPS_PER_ROW = 90  # what a row costs by itself


def why_not(point: Point[HopChain]) -> str | None:
    chain = point.chain
    model = point.chain.model
    if model.k != 1 and not model.extreme:
        return message("it needs k = 1, or k = 2 with `p11` = 0 and p20 = p21 + p10")
    if not point.start.is_ordered:
        return "it needs every 2 to start left of every 0"
    if not model.p.any():
        return "it needs a nonzero rate in the bulk"
    if chain.factors is not None and not chain.factors[1:-1].all():
        return "it needs a nonzero rate at every bond in the bulk"
    if min(walker_rates(chain)) < 0:
        return "it needs alpha[0] >= alpha[1] and beta[2] >= beta[1]"
    if chain.L * chain.fastest_rate / chain.slowest_rate > limits.MAX_PASSAGE_SPREAD:
        return f"L times the spread of the rates is above {limits.MAX_PASSAGE_SPREAD:g}"
    return None


def suits_auto(point: Point[HopChain]) -> bool:
    """To see the whole lattice, it follows every 2 on it to its end: L^2 / 4 hops at the least."""
    chain = point.chain
    glimpse = chain.L > _LONG_CHAIN and point.schedule.end_time * chain.fastest_rate < chain.L / 32
    return not (glimpse and point.needs & {Reading.DENSITY, Reading.SNAPSHOTS})


def cost(point: Point[HopChain], time: float) -> float:
    return _NANOSECONDS * (point.chain.L + _HOPS_PER_ROW) * rows_needed(point, time)


def rate_resolution(point: Point[HopChain]) -> float:
    """Mean waits are kept in float32."""
    return 2.0**-24


def _trials() -> list[Trial]:
    return trials_of(runs(), "passage", PassagePage)


def _kernel(name: str, is_uneven: bool, is_scan: bool) -> CpuKernel:
    def proves_itself() -> bool:
        trials = [trial for trial in _trials() if bool(trial.work.plan[layout.PLAN_TABLE]) == is_uneven]
        return gives_known_answers(on_cpu, trials, one_by_one=is_scan)

    return CpuKernel(f"{__package__}.{name}", proves_itself)


# The scan and the lanes, for a uniform chain and for one whose rates vary.
_UNIFORM = (
    _kernel("kernel.advance", is_uneven=False, is_scan=True),
    _kernel("lanes.advance", is_uneven=False, is_scan=False),
)
_UNEVEN = (
    _kernel("kernel.advance_uneven", is_uneven=True, is_scan=True),
    _kernel("lanes.advance_uneven", is_uneven=True, is_scan=False),
)


def _suits_lanes(plan: np.ndarray) -> bool:
    L = int(plan[common.PLAN_SIZE])
    if L > _WIDEST_LANES or plan[common.PLAN_CUTOFF]:
        return False
    if not plan[common.PLAN_DENSITY_AT]:
        return True
    # A row lasts about L waits, and lanes add one that lies across the edge of a block without vectors.
    # In blocks this short, that costs more than the lanes save on each row.
    waits_in_a_block = int(plan[layout.PLAN_TICKS + 1] - plan[layout.PLAN_TICKS]) / 2**layout.TICK_BITS
    return L < _SHORT_CHAIN or waits_in_a_block > L**2 / 70


def _advance(works: list[Work], budget: int) -> int:
    """For plans that can share lanes."""
    plan = works[0].plan
    scan, lanes = _UNEVEN if plan[layout.PLAN_TABLE] else _UNIFORM
    span = int(plan[common.PLAN_SPAN])
    scan_words = 2 * span + 264  # a second row, and the variates of a row and of the longest walk
    lane_words = LANES * (6 * span + 384)  # two rows, their sums and laws, and those variates, in every lane
    if _suits_lanes(plan) and len(queue := queue_of(works)) >= layout.FEWEST_LANES:
        budget = lanes(plan, queue, lane_words, budget)
    unfinished = [work for work in works if not work.states[:, common.STATE_FINISHED].all()]
    return scan.in_turn(unfinished, scan_words, budget)


def on_cpu(works: Sequence[Work], budget: int) -> None:
    by_shape: dict[tuple[int, bool, bool], list[Work]] = {}
    for work in works:
        plan = work.plan
        shape = plan[common.PLAN_SIZE], bool(plan[layout.PLAN_TABLE]), _suits_lanes(plan)
        by_shape.setdefault(shape, []).append(work)
    for alike in by_shape.values():
        if budget > 0:
            budget = _advance(alike, budget)


def _switches(plan: np.ndarray, in_shared: bool) -> Switches:
    fields = {
        "UNEVEN": layout.PLAN_TABLE,
        "TARGET": common.PLAN_DIRECTION,
        "SHOCK": common.PLAN_SHOCK_AT,
        "TAU": common.PLAN_TAU_AT,
        "CROSSINGS": common.PLAN_CROSSINGS_AT,
        "DENSITY": common.PLAN_DENSITY_AT,
        "HISTOGRAMS": common.PLAN_POSITIONS_AT,
        "SAMPLES": common.PLAN_SAMPLES,
    }
    in_plan = [Switch(name, int(plan[field] != 0)) for name, field in fields.items()]
    return Switch("IN_SHARED", int(in_shared)), *in_plan


ENGINE = Engine[HopChain](
    name="passage",
    known_as="passage",
    on_cpu=on_cpu,
    trials=_trials,
    on_cuda=CudaKernel(
        files=("../common/rows.cuh", "row.cuh", "sweep.cuh", "walk.cuh", "observers.cuh", "kernel.cu"),
        layouts=(common, layout),
        static_shared_bytes=1536,
        busy_threads=1024,
        lattice_words=lambda plan: int(plan[layout.PLAN_ROOM_WORDS]),
        useful_threads=lambda plan: plan[common.PLAN_SIZE] / 8,  # a thread's scan costs as much as four bonds
        switches=_switches,
    ),
    page=PassagePage,
    supports=frozenset({Feature.UNEVEN_BONDS}),
    readings=frozenset(Reading) - OF_ATTEMPTS - {Reading.PAIRS},
    site_words=1.25,
    why_not=why_not,
    suits_auto=suits_auto,
    together=LANES,
    cost=cost,
    rate_resolution=rate_resolution,
)
