"""Philox4x32-10 in SIMD lanes, and what the engines make of its words. The twin of philox.cuh."""

from collections.abc import Sequence
from typing import Any

from gpumis.backends.cpu.lanes import F32, I32, I64, WIDTH, Lanes
from gpumis.backends.cpu.target import has_avx512
from gpumis.random import streams

VECTOR_WORDS = 4 * WIDTH
# Independent chains hide the latency of the multiplier, as far as there are registers for them.
CHAINS = 4 if has_avx512() else 2


def philox(builder: Any, counter: Sequence[Any], key: Sequence[Any], chains: int) -> list[list[Lanes]]:
    """Compute the blocks of `chains * WIDTH` counters, whose word 0 counts up from `counter[0]`.

    Each chain gives four vectors, one for each word, held in the low halves of 64-bit lanes. The
    high halves are rubbish.
    """
    first, *rest = (Lanes.splat(builder, word) for word in counter)
    blocks = [
        [first + Lanes.constant(builder, I64, range(chain * WIDTH, (chain + 1) * WIDTH)), *rest]
        for chain in range(chains)
    ]
    key0, key1 = (Lanes.splat(builder, word) for word in key)
    for _ in range(streams.PHILOX_ROUNDS):
        for block in blocks:
            product0 = block[0].low_half() * streams.PHILOX_M0
            product1 = block[2].low_half() * streams.PHILOX_M1
            block[:] = (
                (product1 >> 32) ^ block[1] ^ key0,
                product1,
                (product0 >> 32) ^ block[3] ^ key1,
                product0,
            )
        key0, key1 = key0 + streams.PHILOX_W0, key1 + streams.PHILOX_W1
    return blocks


def log2_uniform(word: Lanes) -> Lanes:
    """The base-2 logarithm of a uniform variate, in float32 operations that round alike everywhere."""
    bits = ((word >> 1) | 1).to_float().view(I32) - (streams.SQRT_HALF_BITS + (31 << 23))
    excess = ((bits & 0x7FFFFF) + streams.SQRT_HALF_BITS).view(F32) - 1.0
    series = excess.like(streams.LOG2_SERIES[-1])
    for term in streams.LOG2_SERIES[-2::-1]:
        series = series.fma(excess, term)
    return series.fma(excess, bits.signed_shift(23).to_float())
