"""How each backend runs `passage`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.machine_code import call
from gpumis.engines import layout as common
from gpumis.engines.passage import layout

_WIDEST_LANES = 2**17  # eight longer rows outgrow every cache, and the scan is as fast


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    span, entry = int(plan[common.PLAN_SPAN]), "advance_uneven" if plan[layout.PLAN_TABLE] else "advance"

    def scan(budget: int, opening: bool) -> int:
        # Room for a second row, and for the variates of a row and of the longest walk.
        return call(f"{__package__}.kernel.{entry}", plan, states, 2 * span + 264, budget, opening)

    def are_many() -> bool:
        return int((states[:, common.STATE_FINISHED] == 0).sum()) >= layout.FEWEST_LANES

    if span <= _WIDEST_LANES and are_many() and (budget := scan(budget, opening=True)) > 0 and are_many():
        # Room for two rows, their sums and those variates, in every lane.
        budget = call(f"{__package__}.lanes.{entry}", plan, states, layout.LANES * (4 * span + 256), budget)
    if budget > 0:
        scan(budget, opening=False)


ON_CUDA = CudaKernel(
    files=("scan.cuh", "row.cuh", "observers.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=1024,
    busy_threads=1024,
    lattice_words=lambda plan: 3 * int(plan[common.PLAN_SPAN]) // 2,  # a row, and its variates
    useful_threads=lambda plan: plan[common.PLAN_SIZE] / 4,  # each takes four bonds at the least
)
