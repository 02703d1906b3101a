"""How each backend runs `sequential`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.engines import layout as common
from gpumis.engines.known_answer import hash_of_results, trial_chain, trial_points
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.page import SequentialPage


def _gives_known_answer() -> bool:
    return (
        hash_of_results(trial_points("sequential", trial_chain(), 2, 120.0), SequentialPage, on_cpu)
        == "0ed4da38bfd04081"
    )


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", _gives_known_answer)


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    _KERNEL(plan, states, layout.BUFFER + layout.MAX_CLASSES + layout.TABLE_WORDS, budget)


ON_CUDA = CudaKernel(
    files=("attempts.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=11 * 1024,
    busy_threads=1024,
    lattice_words=lambda plan: int(plan[common.PLAN_SIZE]) // 8 + 1,  # a byte for each site
    useful_threads=lambda plan: plan[common.PLAN_SIZE] / 2,  # more attempts at once mostly collide
    buffer_words=lambda threads: 2 * (threads + 8),  # the output of Philox
)
