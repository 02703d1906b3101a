"""Exponential variates for eight replicas side by side, as base-2 logarithms [word, lane].

The counters are [word, lane] in uint32: words 1 to 3 of the Philox counter, and then the key of each round.
"""

from typing import Any

from gpumis.backends.cpu.emitting import I32, I64, Pointer, compiled, emitted, loop, uint32s_at
from gpumis.backends.cpu.lanes import Lanes
from gpumis.backends.cpu.philox import PACKED_CHAINS, key_place, philox_abreast, take_logs
from gpumis.backends.cpu.target import has_avx512
from gpumis.engines import layout
from gpumis.engines.layout import LANES
from gpumis.random import streams

_KEY_WORDS = 2 if has_avx512() else 1
COUNTER_WORDS = 3 + 2 * streams.PHILOX_ROUNDS * _KEY_WORDS
DRAWN_AT_ONCE = 4 * PACKED_CHAINS


@compiled
def set_key(plan: Pointer, counters: Pointer, lane: int) -> None:
    """Where `philox_abreast` looks for it."""
    for round_ in range(streams.PHILOX_ROUNDS):
        keys = uint32s_at(counters, (3 + 2 * round_ * _KEY_WORDS) * LANES)
        keys[key_place(lane, 0)] = plan[layout.PLAN_KEY0] + round_ * streams.PHILOX_W0
        keys[_KEY_WORDS * LANES + key_place(lane, 1)] = plan[layout.PLAN_KEY1] + round_ * streams.PHILOX_W1


@emitted
def _draw(builder: Any, counters: Any, logs: Any, begin: Any, words: Any) -> None:
    def counter(word: int) -> Lanes:
        return Lanes.load(builder, counters, I64(word * LANES), I32, LANES)

    def key(n: int) -> Lanes:
        return Lanes.load(builder, counters, I64((3 + n * _KEY_WORDS) * LANES), I32, _KEY_WORDS * LANES)

    fixed = [counter(word) for word in range(3)]
    first_keys = [
        key(n) for n in range(2)
    ]  # so that LLVM can take a part of the first rounds out of the loop
    with loop(builder, I64(0), words, DRAWN_AT_ONCE) as word:
        group = builder.trunc(builder.lshr(builder.add(begin, word), I64(2)), I32)
        groups = [builder.add(group, I32(block)) for block in range(PACKED_CHAINS)]
        at = builder.mul(word, I64(LANES))
        for index, drawn in enumerate(
            philox_abreast(builder, groups, fixed, lambda n: first_keys[n] if n < 2 else key(n))
        ):
            drawn.store(logs, builder.add(at, I64(index * drawn.value.type.count)))
    take_logs(builder, logs, I64(0), builder.mul(words, I64(LANES)))


@compiled
def draw_abreast(counters: Pointer, logs: Pointer, begin: int, end: int) -> int:
    """Draw from word `begin`, a multiple of 4, into the start of `logs`. Return where the words end."""
    words = (end - begin + DRAWN_AT_ONCE - 1) // DRAWN_AT_ONCE * DRAWN_AT_ONCE
    _draw(counters, logs, begin, words)
    return begin + words
