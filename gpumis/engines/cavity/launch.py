"""How each backend runs `cavity`."""

import numpy as np

from gpumis.backends.base import CudaKernel
from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.engines import layout as common
from gpumis.engines.cavity import layout
from gpumis.engines.cavity.page import CavityPage
from gpumis.engines.known_answer import LONG_PARTICLES, hash_of_results, trial_chain, trial_points


def _gives_known_answer() -> bool:
    points = trial_points("cavity", trial_chain(p11=0.3), 9, 60.0) + trial_points(
        "cavity", LONG_PARTICLES, 9, 90.0
    )
    return hash_of_results(points, CavityPage, on_cpu) == "616a74554b86eb76"


_KERNEL = CpuKernel(f"{__package__}.kernel.advance", _gives_known_answer)


def on_cpu(plan: np.ndarray, states: np.ndarray, budget: int) -> None:
    # Five words for each bond and lane, and some to spare before and after.
    _KERNEL(plan, states, 5 * common.LANES * (int(plan[common.PLAN_SPAN]) + 128), budget)


ON_CUDA = CudaKernel(
    files=("../common/scan.cuh", "row.cuh", "observers.cuh", "kernel.cu"),
    layouts=(common, layout),
    static_shared_bytes=1024,
    busy_threads=512,
    # Two rows, the sums, and four float32 for each bond.
    lattice_words=lambda plan: 5 * (int(plan[common.PLAN_SPAN]) + 2),
    useful_threads=lambda plan: plan[common.PLAN_SIZE] / 4,  # each takes four bonds at the least
)
