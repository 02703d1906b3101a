"""How each backend runs `bundle`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.engines import layout as common
from gpumis.engines.bundle import layout
from gpumis.engines.bundle.page import BundlePage
from gpumis.engines.known_answer import hash_of_results, trial_chain, trial_points


def _gives_known_answer() -> bool:
    return (
        hash_of_results(trial_points("bundle", trial_chain(), 1, 3.0, layout.COPIES), BundlePage, on_cpu)
        == "5c96fc2431cf25ce"
    )


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", _gives_known_answer)


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    # Room for the signs of the coins, and for the bond, fraction, toss and allowed hops of each attempt.
    room = 16 * layout.PLANE_WORDS + layout.BUFFER * (2 + layout.ROW_WORDS)
    _KERNEL(plan, states, room, budget)


ON_CUDA = CudaKernel(
    files=("attempts.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=11 * 1024,
    busy_threads=512,
    lattice_words=lambda plan: (int(plan[common.PLAN_SIZE]) + 1) * layout.SITE_WORDS,
    useful_threads=lambda plan: plan[common.PLAN_SIZE],  # eight for an attempt; more mostly collide
)
