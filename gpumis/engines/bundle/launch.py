"""How each backend runs `bundle`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.machine_code import call
from gpumis.engines import layout as common
from gpumis.engines.bundle import layout


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    # Room for the signs of the coins, and for the bond, fraction, toss and allowed hops of each attempt.
    room = 16 * layout.PLANE_WORDS + layout.BUFFER * (2 + layout.ROW_WORDS)
    call(f"{__package__}.kernel.advance", plan, states, room, budget)


ON_CUDA = CudaKernel(
    files=("attempts.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=11 * 1024,
    busy_threads=512,
    lattice_words=lambda plan: (int(plan[common.PLAN_SIZE]) + 1) * layout.SITE_WORDS,
    useful_threads=lambda plan: plan[common.PLAN_SIZE] / 4,  # more attempts at once mostly collide
)
