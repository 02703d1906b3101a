"""The vector code of the `passage` engine: variates for a row, and the max-plus scan along it.

A *chunk* is 32 bonds: eight lanes, each with the four bonds of one Philox block.
"""

from typing import Any

from gpumis.backends.cpu.emitting import F32, I64, Pointer, Variable, compiled, emitted, loop
from gpumis.backends.cpu.lanes import WIDTH, Lanes
from gpumis.backends.cpu.philox import CHAINS, VECTOR_WORDS, philox, take_logs
from gpumis.engines import layout as common
from gpumis.engines.passage import layout
from gpumis.random import streams


def _word_writer(chains: int) -> Any:
    @emitted
    def write(builder: Any, logs: Any, word: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> None:
        blocks = philox(builder, (builder.lshr(word, I64(2)), c1, c2, c3), (k0, k1), chains)
        for chain, block in enumerate(blocks):
            for half in (0, 1):
                packed = block[2 * half].halves_with(block[2 * half + 1])
                packed.store(logs, builder.add(word, I64(chain * VECTOR_WORDS + half * 16)))

    return write


_write_many = _word_writer(CHAINS)
_write_one = _word_writer(1)
_take_logs = emitted(take_logs)


@compiled
def draw_logs(plan: Pointer, state: Pointer, logs: Pointer, begin: int, end: int) -> int:
    """Draw the row's variates from `begin` up to `end`. Return where they really end."""
    row = state[common.STATE_STEP]
    replica = state[common.STATE_REPLICA]
    purpose = layout.PURPOSE_ROW << streams.PURPOSE_SHIFT | row >> 32
    key0 = plan[common.PLAN_KEY0]
    key1 = plan[common.PLAN_KEY1]
    word = begin & -VECTOR_WORDS
    while word + CHAINS // 2 * VECTOR_WORDS < end:
        _write_many(logs, word, row, purpose, replica, key0, key1)
        word += CHAINS * VECTOR_WORDS
    while word < end:
        _write_one(logs, word, row, purpose, replica, key0, key1)
        word += VECTOR_WORDS
    _take_logs(logs, begin & -VECTOR_WORDS, word)
    return word


def _scan(waits: list[Lanes], free: list[Lanes], carry: Lanes, step: int) -> tuple[list[Lanes], Lanes]:
    """Solve t = max(t, free) + wait through a chunk. Return the times, and the last in every lane.

    The lists are in the order in which a walker meets the bonds of a lane. It meets the lanes in
    the direction `step`.
    """

    def from_upstream(distance: int) -> list[int]:
        sources = (lane - step * distance for lane in range(WIDTH))
        return [source if 0 <= source < WIDTH else WIDTH + lane for lane, source in enumerate(sources)]

    # Through the first bonds of its lane, a walker that arrives at t leaves at max(t + total, earliest).
    total = [waits[0]]
    earliest = [free[0] + waits[0]]
    for wait, ready in zip(waits[1:], free[1:], strict=True):
        total.append(total[-1] + wait)
        earliest.append(earliest[-1].later(ready) + wait)

    running = total[-1]
    for distance in (1, 2, 4):
        running = running + running.pick(from_upstream(distance))
    lead = earliest[-1] - running
    for distance in (1, 2, 4):
        lead = lead.later(lead.pick(from_upstream(distance), lead))
    leaves = lead.later(carry) + running
    arrives = leaves.pick(from_upstream(1), carry)

    times = [(arrives + total[bond]).later(earliest[bond]) for bond in range(3)]
    return [*times, leaves], leaves.pick([WIDTH - 1 if step > 0 else 0] * WIDTH)


def _sweeper(step: int) -> Any:
    planes = [0, 1, 2, 3][::step]

    @emitted
    def sweep(
        builder: Any,
        T: Any,
        P: Any,
        plane: Any,
        logs: Any,
        low: Any,
        high: Any,
        start: Any,
        law: Any,
        table: Any,
    ) -> None:
        """Fill T[low..high] for a walker that moves by `step` and is ready at `start`."""
        carry = Variable(builder, Lanes.splat(builder, start).value)
        uniform = Lanes.splat(builder, law)
        factor = uniform.like(1) << (uniform >> 32)

        def cross(chunk: Any, at_edge: bool) -> None:
            def slot(bond: int) -> Any:
                group = builder.add(builder.mul(chunk, I64(WIDTH)), I64(bond // 4))
                return builder.add(builder.mul(plane, I64(bond % 4)), group)

            first_bond = builder.mul(chunk, I64(VECTOR_WORDS))
            waits = []
            for half in (0, 1):
                packed = Lanes.load(builder, logs, builder.add(first_bond, I64(16 * half)), F32, 2 * WIDTH)
                places = (
                    builder.add(slot(2 * half + odd), builder.mul(plane, I64(4 * (step < 0))))
                    for odd in (0, 1)
                )
                laws = [uniform if table is None else Lanes.load(builder, table, at, I64) for at in places]
                ticks = packed.fma(laws[0].halves_with(laws[1]).view(F32), 1.0).truncated().view(I64)
                for whole, own in zip((ticks.low_half(), ticks >> 32), laws, strict=True):
                    waits.append(whole.times_low_half(factor) if table is None else whole << (own >> 32))
            free = [Lanes.load(builder, P, slot(bond + step), I64) for bond in range(4)]
            if at_edge:
                before = Lanes.splat(builder, builder.sub(low, builder.add(first_bond, I64(1))))
                after = Lanes.splat(builder, builder.sub(builder.add(high, I64(1)), first_bond))
                bonds = [Lanes.constant(builder, I64, range(bond, VECTOR_WORDS, 4)) for bond in range(4)]
                inside = [before.less_than(lanes) & lanes.less_than(after) for lanes in bonds]
                waits = [inside[bond].choose(waits[bond], 0) for bond in range(4)]
                free = [inside[bond].choose(free[bond], layout.ORIGIN) for bond in range(4)]
            times, last = _scan(waits[::step], free[::step], Lanes(builder, carry.get()), step)
            carry.set(last.value)
            for bond, time in zip(planes, times, strict=True):
                kept = inside[bond].choose(time, Lanes.load(builder, T, slot(bond), I64)) if at_edge else time
                kept.store(T, slot(bond))

        begin, end = [builder.lshr(bond, I64(5)) for bond in (low, high)][::step]
        cross(begin, at_edge=True)
        with builder.if_then(builder.icmp_signed("!=", begin, end)):
            with loop(builder, builder.add(begin, I64(step)), end, step) as chunk:
                cross(chunk, at_edge=False)
            cross(end, at_edge=True)

    return sweep


sweep_right = _sweeper(+1)
sweep_left = _sweeper(-1)
