"""Philox words for the sites of starting lattices."""

from typing import Any

from gpumis.backends.cpu.emitting import I64, Memory, Pointer, compiled, emitted, words_at
from gpumis.backends.cpu.lanes import WIDTH, joined
from gpumis.backends.cpu.philox import philox
from gpumis.engines import layout
from gpumis.random import streams


@emitted
def _write(builder: Any, row: Memory, c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> None:
    (block,) = philox(builder, (c0, c1, c2, c3), (k0, k1), 1)
    pairs = joined([block[0].halves_with(block[1]).view(I64), block[2].halves_with(block[3]).view(I64)])
    pairs.pick([lane + half for lane in range(WIDTH) for half in (0, WIDTH)]).store(row, I64(0))


@compiled
def draw(plan: Pointer, rows: Pointer, count: int, width: int, scratch: Pointer, budget: int) -> int:
    """Fill each row, which begins with its replica and its copy."""
    purpose = streams.PURPOSE_START << streams.PURPOSE_SHIFT
    key0 = plan[layout.PLAN_KEY0]
    key1 = plan[layout.PLAN_KEY1]
    for first in range(0, count * width, width):
        replica = rows[first]
        copy = rows[first + 1]
        for at in range(0, width, 2 * WIDTH):
            _write(words_at(rows, first + at), at >> 1, copy, purpose, replica, key0, key1)
    return budget
