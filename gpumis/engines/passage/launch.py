"""How each backend runs `passage`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.machine_code import call
from gpumis.engines import layout as common
from gpumis.engines.passage import layout


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    # Room for a second row, and for the variates of a row and of the longest walk.
    call(f"{__package__}.kernel", plan, states, 2 * int(plan[common.PLAN_SPAN]) + 256, budget)


ON_CUDA = CudaKernel(
    files=("scan.cuh", "row.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=1024,
    busy_threads=512,
    lattice_words=lambda plan: 2 * int(plan[common.PLAN_SPAN]),  # two rows
    useful_threads=lambda plan: plan[common.PLAN_SIZE] / 4 + 10,  # each takes four bonds at the least
)
