"""Philox4x32-10 in SIMD lanes, and what the engines make of its words. The twin of philox.cuh."""

from collections.abc import Callable, Sequence
from typing import Any

from gpumis.backends.cpu.emitting import F32, I32, I64, compiled, loop
from gpumis.backends.cpu.lanes import WIDTH, Lanes, in_step
from gpumis.backends.cpu.target import has_avx512
from gpumis.random import streams

VECTOR_WORDS = 4 * WIDTH
# Independent chains hide the latency of the multiplier, as far as there are registers for them.
CHAINS = 4 if has_avx512() else 2
PACKED_CHAINS = 4  # where AVX2 keeps the words in 32-bit lanes


def _round(block: list[Lanes], key0: Lanes, key1: Lanes) -> list[Lanes]:
    """On words in the low halves of 64-bit lanes. The high halves are rubbish."""
    product0 = block[0].times_low_half(streams.PHILOX_M0)
    product1 = block[2].times_low_half(streams.PHILOX_M1)
    return [(product1 >> 32) ^ block[1] ^ key0, product1, (product0 >> 32) ^ block[3] ^ key1, product0]


def philox(builder: Any, counter: Sequence[Any], key: Sequence[Any], chains: int) -> list[list[Lanes]]:
    """Compute the blocks of `chains * WIDTH` counters, whose word 0 counts up from `counter[0]`.

    Each chain gives four vectors, one for each word, held in the low halves of 64-bit lanes.
    """
    first, *rest = (Lanes.splat(builder, word) for word in counter)
    blocks = [
        [first + Lanes.constant(builder, I64, range(chain * WIDTH, (chain + 1) * WIDTH)), *rest]
        for chain in range(chains)
    ]
    key0, key1 = (Lanes.splat(builder, word) for word in key)
    for _ in range(streams.PHILOX_ROUNDS):
        blocks = [_round(block, key0, key1) for block in blocks]
        key0 += streams.PHILOX_W0
        key1 += streams.PHILOX_W1
    return blocks


# One shuffle gathers the high or the low halves of the even and the odd lanes' products, but swaps lanes 1
# and 2 of every four. Words 0 and 1 come from word 2, and words 2 and 3 from word 0. So if the last two are
# kept swapped, every round finds its lanes matched.
_SWAPPED = [0, 2, 1, 3, 4, 6, 5, 7]


def _swapped(block: list[Lanes]) -> list[Lanes]:
    """Into the order of `_packed_round`, or out of it."""
    return [*block[:2], *(word.pick(_SWAPPED) for word in block[2:])]


def _packed_round(block: list[Lanes], key0: Lanes, key1: Lanes) -> list[Lanes]:
    """On 32-bit lanes, which takes AVX2 fewer instructions and half the registers."""

    def product(word: Lanes, factor: int) -> list[Lanes]:
        pairs = word.view(I64)
        even, odd = (half.times_low_half(factor).view(F32) for half in (pairs, pairs >> 32))
        lows = even.pick([0, 2, 8, 10, 4, 6, 12, 14], odd)
        highs = even.pick([1, 3, 9, 11, 5, 7, 13, 15], odd)
        return [lows.view(I32), highs.view(I32)]

    low0, high0 = product(block[0], streams.PHILOX_M0)
    low1, high1 = product(block[2], streams.PHILOX_M1)
    return [high1 ^ (block[1] ^ key0), low1, high0 ^ (block[3] ^ key1), low0]


_HAS_AVX512 = has_avx512()


@compiled
def key_place(lane: int, word: int) -> int:
    """Where the vector of a key's word has this lane."""
    if _HAS_AVX512:
        return 2 * lane
    return lane if word == 0 else lane & 4 | (lane & 1) << 1 | (lane & 2) >> 1  # as `_SWAPPED`


def philox_abreast(
    builder: Any, firsts: Sequence[Any], rest: Sequence[Lanes], key: Callable[[int], Lanes]
) -> list[Lanes]:
    """The blocks of counters whose word 0 is one of `firsts`, and whose `rest` differs from lane to lane.

    All is int32, and `key(n)` is key n % 2 of round n // 2, laid out by `key_place`. Joined, the vectors run
    [first, word, lane].
    """
    if has_avx512():
        blocks = [[word.widened() for word in (Lanes.splat(builder, first), *rest)] for first in firsts]
        for n in range(0, 2 * streams.PHILOX_ROUNDS, 2):
            keys = [key(n + half).view(I64) for half in (0, 1)]
            blocks = [_round(block, *keys) for block in blocks]
        low = range(0, 4 * WIDTH, 2)
        return [block[at].view(I32).pick(low, block[at + 1].view(I32)) for block in blocks for at in (0, 2)]
    blocks = [_swapped([Lanes.splat(builder, first), *rest]) for first in firsts]
    for n in range(0, 2 * streams.PHILOX_ROUNDS, 2):
        keys = [key(n), key(n + 1)]
        blocks = [_packed_round(block, *keys) for block in blocks]
    return [word for block in blocks for word in _swapped(block)]


def philox_in_order(
    builder: Any, counter: Sequence[Any], key: Sequence[Any], order: list[int]
) -> list[list[Lanes]]:
    """The blocks of `PACKED_CHAINS * WIDTH` counters, whose word 0 counts up from `counter[0]`.

    Each chain gives four vectors of int32, one for each word. Lane i has the chain's block `order[i]`.
    """
    if has_avx512():
        lows = [2 * block for block in order]
        return [
            [word.view(I32).pick(lows) for word in block]
            for block in philox(builder, counter, key, PACKED_CHAINS)
        ]
    first, *rest = (Lanes.splat(builder, builder.trunc(word, I32)) for word in counter)
    blocks = [
        [first + Lanes.constant(builder, I32, order) + chain * WIDTH, *rest] for chain in range(PACKED_CHAINS)
    ]
    key0, key1 = (Lanes.splat(builder, builder.trunc(word, I32)) for word in key)
    for _ in range(streams.PHILOX_ROUNDS):
        blocks = [_packed_round(block, key0, key1) for block in blocks]
        key0 += streams.PHILOX_W0
        key1 += streams.PHILOX_W1
    return [_swapped(block) for block in blocks]


def _log2_uniform(words: list[Lanes]) -> list[Lanes]:
    """The base-2 logarithms of uniform variates, in float32 operations that round alike everywhere."""
    floats = in_step([((word >> 1) | 1).to_float() for word in words])
    bits = [each.view(I32) - (streams.SQRT_HALF_BITS + (31 << 23)) for each in floats]
    excess = in_step([((each & 0x7FFFFF) + streams.SQRT_HALF_BITS).view(F32) - 1.0 for each in bits])
    series = [each.like(streams.LOG2_SERIES[-1]) for each in excess]
    for term in streams.LOG2_SERIES[-2::-1]:
        series = in_step([so_far.fma(each, term) for so_far, each in zip(series, excess, strict=True)])
    return [
        so_far.fma(each, whole.signed_shift(23).to_float())
        for so_far, each, whole in zip(series, excess, bits, strict=True)
    ]


def take_logs(builder: Any, words: Any, begin: Any, end: Any) -> None:
    """Replace words by their logarithms, in a pass of its own: fused with Philox, it runs out of registers.

    It takes several vectors at a time to hide the series' latency, and may leave rubbish past `end`.
    """
    lanes = 16 if has_avx512() else 8
    with loop(builder, begin, end, 4 * lanes) as first:
        places = [builder.add(first, I64(index * lanes)) for index in range(4)]
        logs = _log2_uniform([Lanes.load(builder, words, at, I32, lanes) for at in places])
        for log, at in zip(logs, places, strict=True):
            log.store(words, at)
