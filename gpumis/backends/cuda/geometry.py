"""The shape of a launch: threads in a block, and which lattices work in shared memory."""

import math

from gpumis.backends.base import CudaKernel

WARP = 32
MAX_BLOCK_SIZE = 512


def room_words(kernel: CudaKernel, shared_bytes: int) -> int:
    """The largest lattice that fits in shared memory."""
    return (shared_bytes - kernel.static_shared_bytes) // 8 - kernel.buffer_words(MAX_BLOCK_SIZE)


def block_size(
    kernel: CudaKernel, useful: float, blocks: int, block_bytes: int, multiprocessors: int, shared_bytes: int
) -> int:
    """The fewest threads that keep the device busy, since a small block spends least at barriers."""
    fitting = shared_bytes // (block_bytes + kernel.static_shared_bytes)
    resident = max(min(blocks / max(multiprocessors, 1), fitting), 1)
    wanted = kernel.busy_threads >> int(math.log2(resident))  # so that whole blocks fill the registers
    return min(math.ceil(min(wanted, useful) / WARP) * WARP, MAX_BLOCK_SIZE)
