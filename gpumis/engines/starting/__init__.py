"""The random words of many starts at once, over ten times as fast as by NumPy. Only runs on cores use it."""

import numpy as np

from gpumis.backends.cpu.kernel import CpuKernel
from gpumis.engines import layout
from gpumis.experiments import starts
from gpumis.random.philox import Key

_WORTH_COMPILING = 2**14  # sites in one draw


def _gives_known_answer() -> bool:
    arguments = (1, 2), np.arange(3), np.arange(3), 130
    return np.array_equal(_by_kernel(*arguments), starts.site_words(*arguments))


_KERNEL = CpuKernel(f"{__package__}.kernel.draw", _gives_known_answer)


def _by_kernel(key: Key, replicas: np.ndarray, copies: np.ndarray, sites: int) -> np.ndarray:
    rows = np.empty((len(replicas), -(-sites // 128) * 64), dtype=np.int64)
    rows[:, 0] = replicas
    rows[:, 1] = copies
    plan = np.zeros(layout.PLAN_OWN, dtype=np.int64)
    plan[[layout.PLAN_KEY0, layout.PLAN_KEY1]] = key
    _KERNEL(plan, rows, 1, 0)
    return rows.view(np.uint32)[:, :sites]


def site_words(key: Key, replicas: np.ndarray, copies: np.ndarray, sites: int) -> np.ndarray:
    """Those of `starts.site_words`."""
    draw = _by_kernel if sites >= 32 and len(replicas) * sites >= _WORTH_COMPILING else starts.site_words
    return draw(key, replicas, copies, sites)
