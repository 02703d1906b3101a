"""The shape of a launch: threads in a block, and which lattices work in shared memory."""

import math

from gpumis.backends.base import CudaKernel

WARP = 32
MAX_BLOCK_SIZE = 512
_LEAST_STAGED = 256  # words. So few limit no multiprocessor's blocks.


def room_words(kernel: CudaKernel, shared_bytes: int) -> int:
    """The largest lattice that fits in shared memory."""
    return (shared_bytes - kernel.static_shared_bytes) // 8 - kernel.buffer_words(MAX_BLOCK_SIZE)


def _power_of_two(least: float) -> int:
    return 1 << (math.ceil(least) - 1).bit_length()


def staged_class(words: int) -> int:
    """Rounded up to one of a few sizes, two for each doubling, so that many lengths share a launch."""
    whole = _power_of_two(max(words, _LEAST_STAGED))
    three_quarters = whole * 3 // 4
    return three_quarters if words <= three_quarters else whole


def doubled(threads: int, times: int) -> int:
    """Or halved, if `times` is negative."""
    return min(max(int(threads * 2.0**times), WARP), MAX_BLOCK_SIZE)


def block_size(
    kernel: CudaKernel, useful: float, blocks: int, block_bytes: int, multiprocessors: int, shared_bytes: int
) -> int:
    """A first guess: the fewest threads that keep the device busy. Small blocks spend least at barriers."""
    fitting = shared_bytes // (block_bytes + kernel.static_shared_bytes)
    resident = max(min(blocks / max(multiprocessors, 1), fitting), 1)
    wanted = kernel.busy_threads >> int(math.log2(resident))  # so that whole blocks fill the registers
    return min(_power_of_two(max(min(wanted, useful), WARP)), MAX_BLOCK_SIZE)
