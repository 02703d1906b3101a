"""How each backend runs `sequential`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.machine_code import call
from gpumis.engines import layout as common
from gpumis.engines.sequential import layout


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    call(
        f"{__package__}.kernel.advance",
        plan,
        states,
        layout.BUFFER + layout.MAX_CLASSES + layout.TABLE_WORDS,
        budget,
    )


ON_CUDA = CudaKernel(
    files=("attempts.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=11 * 1024,
    busy_threads=1024,
    lattice_words=lambda plan: int(plan[common.PLAN_SIZE]) // 8 + 1,  # a byte for each site
    useful_threads=lambda plan: plan[common.PLAN_SIZE] / 2,  # more attempts at once mostly collide
    buffer_words=lambda threads: 2 * (threads + 8),  # the output of Philox
)
