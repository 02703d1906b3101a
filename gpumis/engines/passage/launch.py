"""How each backend runs `passage`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.engines import layout as common
from gpumis.engines.known_answer import hash_of_results, trial_chain, trial_points
from gpumis.engines.layout import LANES
from gpumis.engines.passage import layout
from gpumis.engines.passage.page import PassagePage

_WIDEST_LANES = 2**17  # eight longer rows outgrow every cache, and the scan is as fast


def _kernel(name: str, replicas: int, slow_bond: float | None, known_answer: str) -> CpuKernel:
    def gives_known_answer() -> bool:
        points = trial_points("passage", trial_chain(slow_bond=slow_bond), replicas, 120.0)
        return hash_of_results(points, PassagePage, on_cpu) == known_answer

    return CpuKernel(f"{__package__}.{name}", gives_known_answer)


# The scan and the lanes, for a uniform chain and for one whose rates vary.
_UNIFORM = (
    _kernel("kernel.advance", 2, None, "a17be0716fa1adb3"),
    _kernel("lanes.advance", 9, None, "413d8cf12335eca5"),
)
_UNEVEN = (
    _kernel("kernel.advance_uneven", 2, 0.5, "fa4a43f609f052c3"),
    _kernel("lanes.advance_uneven", 9, 0.5, "89d6701f8bdea257"),
)


def _can_fill_lanes(states: np.ndarray) -> bool:
    return int((states[:, common.STATE_FINISHED] == 0).sum()) >= layout.FEWEST_LANES


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    scan, lanes = _UNEVEN if plan[layout.PLAN_TABLE] else _UNIFORM
    span = int(plan[common.PLAN_SPAN])
    scan_words = 2 * span + 264  # a second row, and the variates of a row and of the longest walk
    lane_words = LANES * (4 * span + 256)  # two rows, their sums and those variates, in every lane
    if span <= _WIDEST_LANES and _can_fill_lanes(states):
        budget = lanes(plan, states, lane_words, budget)
    if budget > 0:
        scan(plan, states, scan_words, budget)


ON_CUDA = CudaKernel(
    files=("../common/scan.cuh", "row.cuh", "observers.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=1024,
    busy_threads=1024,
    lattice_words=lambda plan: 3 * int(plan[common.PLAN_SPAN]) // 2,  # a row, and its variates
    useful_threads=lambda plan: plan[common.PLAN_SIZE] / 4,  # each takes four bonds at the least
)
