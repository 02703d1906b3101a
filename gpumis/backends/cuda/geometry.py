"""The shape of a launch: threads in a block, and which lattices work in shared memory."""

import math

import numpy as np

from gpumis import layout

STATIC_SHARED_BYTES = {"passage": 1024, "sequential": 11 * 1024}  # upper bounds, which a test checks
WARP = 32
_BUSY_THREADS = {"passage": 512, "sequential": 1024}  # what the registers of one multiprocessor allow


def lattice_words(engine: str, plan: np.ndarray) -> int:
    """What a block works on: two rows of times, or a byte for each site."""
    return int(2 * plan[layout.PLAN_SPAN] if engine == "passage" else plan[layout.PLAN_SIZE] // 8 + 1)


def buffer_words(engine: str, threads: int) -> int:
    """The Philox output that `sequential` keeps ahead of its lattice."""
    return 2 * (threads + 8) if engine == "sequential" else 0


def room_words(engine: str, shared_bytes: int) -> int:
    """The largest lattice that fits in shared memory."""
    return (shared_bytes - STATIC_SHARED_BYTES[engine]) // 8 - buffer_words(engine, layout.MAX_BLOCK_SIZE)


def block_size(
    engine: str, L: int, blocks: int, block_bytes: int, multiprocessors: int, shared_bytes: int
) -> int:
    """The fewest threads that keep the device busy, since a small block spends least at barriers."""
    resident = min(
        blocks / max(multiprocessors, 1), shared_bytes // (block_bytes + STATIC_SHARED_BYTES[engine])
    )
    wanted = _BUSY_THREADS[engine] / max(resident, 1)
    # A `passage` thread takes four bonds at the least. More than L / 2 attempts at once mostly collide.
    useful = L / 4 + 10 if engine == "passage" else L / 2
    return min(math.ceil(min(wanted, useful) / WARP) * WARP, layout.MAX_BLOCK_SIZE)
