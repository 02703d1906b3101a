"""Attempts of the `sequential` engine: drawn in SIMD lanes, then made one by one."""

from typing import Any

from llvmlite import ir
from numba import int64, uint32

from gpumis.backends.cpu.emitting import (
    I32,
    I64,
    Pointer,
    Variable,
    bytes_at,
    compiled,
    emitted,
    emitted_integer,
    load_pair,
    loop,
    store_pair,
    uint32s_at,
    words_at,
)
from gpumis.backends.cpu.lanes import WIDTH, Lanes, in_step
from gpumis.backends.cpu.philox import PACKED_CHAINS, philox_in_order
from gpumis.engines import layout as common
from gpumis.engines.schedule import thin, thin_above_sites
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.layout import BUFFER, MAX_CLASSES
from gpumis.random import streams

_SHORT_CHAIN = 64
_CLASSIFIED = 4  # vectors at once
_SEARCHED = 32  # bonds at once


def _transposed(products: list[Lanes]) -> list[tuple[Lanes, Lanes]]:
    """The low and the high halves of four vectors of int64: first of their even lanes, then of their odd."""
    words = [each.view(I32) for each in products]
    vectors = []
    for lane in (0, 2):
        lanes = [half + lane + word + source for half in (0, 4) for word in (0, 1) for source in (0, WIDTH)]
        one, other = (words[first].pick(lanes, words[first + 1]).view(I64) for first in (0, 2))
        vectors.append((one.pick([0, 4, 2, 6], other).view(I32), one.pick([1, 5, 3, 7], other).view(I32)))
    return vectors


def _attempt_writer(wide: bool) -> Any:
    @emitted
    def write(
        builder: Any,
        bonds: Any,
        fractions: Any,
        at: Any,
        L: Any,
        c0: Any,
        c1: Any,
        c2: Any,
        c3: Any,
        k0: Any,
        k1: Any,
    ) -> None:
        """The high half of word * L is the bond, and the low half is uniform within that bond."""
        size = Lanes.splat(builder, L, WIDTH // 2)
        # In this order, no shuffle has to cross the middle of a vector.
        order = [0, 1, 4, 5, 2, 3, 6, 7] if wide else [0, 2, 4, 6, 1, 3, 5, 7]
        for block in philox_in_order(builder, (c0, c1, c2, c3), (k0, k1), order):
            even, odd = (
                [(word.view(I64) >> shift).times_low_half(size) for word in block] for shift in (0, 32)
            )
            if wide:
                even, odd = (
                    [words[0] + (words[1] >> 32), words[2] + (words[3] >> 32)] for words in (even, odd)
                )
                stored = _transposed([*even, *odd])
            else:
                first, third = _transposed(even)
                second, fourth = _transposed(odd)
                stored = [first, second, third, fourth]
            for lows, highs in stored:
                (lows >> 1).store(fractions, at)
                highs.store(bonds, at)
                at = builder.add(at, I64(WIDTH))

    return write


_write_narrow = _attempt_writer(wide=False)
_write_wide = _attempt_writer(wide=True)


@emitted
def classify(builder: Any, fractions: Any, thresholds: Any, count: Any) -> None:
    """Replace each fraction in the buffer by 16 times its class."""
    with loop(builder, I64(0), I64(BUFFER), _CLASSIFIED * WIDTH) as first:
        places = [builder.add(first, I64(WIDTH * vector)) for vector in range(_CLASSIFIED)]
        drawn = [Lanes.load(builder, fractions, at, I32) for at in places]
        classes = [Variable(builder, Lanes.splat(builder, builder.trunc(count, I32)).value) for _ in places]
        with loop(builder, I64(0), count) as index:
            threshold = Lanes.splat(builder, thresholds.load(index))
            lowered = [
                Lanes(builder, so_far.get()) + each.less_than(threshold).choose(each.like(-1), 0)
                for each, so_far in zip(drawn, classes, strict=True)
            ]
            for so_far, lower in zip(classes, in_step(lowered), strict=True):
                so_far.set(lower.value)
        for at, counted in zip(places, classes, strict=True):
            (Lanes(builder, counted.get()) << 4).store(fractions, at)


@compiled
def draw_attempts(plan: Pointer, replica: int, attempt: int, bonds: Pointer, fractions: Pointer) -> None:
    """Fill the buffer from `attempt`, a multiple of its size, so that word 0 cannot overflow in it."""
    L = plan[common.PLAN_CHOICES]
    key0 = plan[common.PLAN_KEY0]
    key1 = plan[common.PLAN_KEY1]
    purpose = layout.PURPOSE_ATTEMPT << streams.PURPOSE_SHIFT
    if plan[layout.PLAN_WIDE]:
        for at in range(0, BUFFER, 2 * WIDTH * PACKED_CHAINS):
            _write_wide(
                bonds, fractions, at, L, (attempt + at) >> 1, attempt >> 33, purpose, replica, key0, key1
            )
    else:
        for at in range(0, BUFFER, 4 * WIDTH * PACKED_CHAINS):
            _write_narrow(
                bonds, fractions, at, L, (attempt + at) >> 2, attempt >> 34, purpose, replica, key0, key1
            )
    if plan[common.PLAN_THINNING] and plan[common.PLAN_SITE_SHARE]:
        thin_above_sites(plan, bonds, fractions, BUFFER)
    elif plan[common.PLAN_THINNING]:
        thin(plan, bonds, fractions, BUFFER)


@compiled
def right_of(plan: Pointer, bond: int) -> int:
    return bond + 1 if bond + 1 < plan[common.PLAN_SIZE] + 1 - plan[common.PLAN_RING] else 0


@compiled
def count_step(plan: Pointer, state: Pointer, bond: int, step: int) -> None:
    """Only the bonds from the first watched one to the last keep their own steps."""
    watched = words_at(plan, plan[layout.PLAN_WATCHED])
    is_counted = (watched[0] <= bond) & (bond <= watched[plan[layout.PLAN_WATCHED_COUNT] - 1])
    state[plan[layout.PLAN_COUNTERS_AT] + bond] += step * is_counted


@compiled
def row_of(plan: Pointer, m: int, n: int) -> Pointer:
    pair = m * (plan[layout.PLAN_RESERVOIR] + 1) + n
    return words_at(plan, plan[layout.PLAN_MOVES] + pair * plan[layout.PLAN_DEPTH])


@compiled
def _outcome(row: Pointer, fraction: int) -> tuple[int, int, int]:
    """The step of an attempt, and the two states after it."""
    # Hops alone need no more than three entries, and then no branch depends on the fraction.
    index = int64(fraction >= row[0] & 0xFFFFFFFF) + int64(fraction >= row[1] & 0xFFFFFFFF)
    while fraction >= row[index] & 0xFFFFFFFF:
        index += 1
    entry = row[index]
    return entry >> layout.ENTRY_STEP, entry >> layout.ENTRY_LEFT & 255, entry >> layout.ENTRY_RIGHT & 255


@compiled
def attempt_one(plan: Pointer, tau: Pointer, bond: int, fraction: int) -> int:
    """Make an attempt in any model, and return its step."""
    right = right_of(plan, bond)
    step, tau[bond], tau[right] = _outcome(row_of(plan, int64(tau[bond]), int64(tau[right])), fraction)
    return step


@compiled
def attempt_each(plan: Pointer, tau: Pointer, bonds: Pointer, begin: int, end: int) -> int:
    """Make the buffered attempts, and return the sum of their steps. The plan is read once, for speed."""
    wrap = plan[common.PLAN_SIZE] + 1 - plan[common.PLAN_RING]
    rows = row_of(plan, 0, 0)
    depth = plan[layout.PLAN_DEPTH]
    stride = (plan[layout.PLAN_RESERVOIR] + 1) * depth
    total = 0
    for index in range(begin, end):
        bond = int64(bonds[index])
        right = bond + 1 if bond + 1 < wrap else 0
        row = words_at(rows, int64(tau[bond]) * stride + int64(tau[right]) * depth)
        step, tau[bond], tau[right] = _outcome(row, int64(bonds[BUFFER + index]))
        total += step
    return total


@compiled
def tabulate(plan: Pointer, thresholds: Pointer, table: Pointer) -> int:
    """Prepare the fast path. Return the number of distinct thresholds, or -1 if it cannot serve."""
    occupations = plan[layout.PLAN_RESERVOIR] + 1
    if occupations > 16 or plan[layout.PLAN_SITE_BYTES] > 1:
        return -1
    count = 0
    lowest = 0
    while count < MAX_CLASSES:
        following = 1 << common.FRACTION_BITS
        for m in range(occupations):
            for n in range(occupations):
                step, left, right = _outcome(row_of(plan, m, n), lowest)
                table[m + 16 * count + 256 * n] = (step << 32) + left + 256 * right
                for index in range(plan[layout.PLAN_DEPTH]):
                    threshold = row_of(plan, m, n)[index] & 0xFFFFFFFF
                    if lowest < threshold < following:
                        following = threshold
        if following == 1 << common.FRACTION_BITS:
            return count
        thresholds[count] = lowest = following
        count += 1
    return -1


@compiled
def _look_up(tau: Pointer, table: Pointer, bond: int, column: int, bytewise: bool) -> int:
    if bytewise:
        entry = table[int64(tau[bond]) + column + 256 * int64(tau[bond + 1])]
        tau[bond] = entry
        tau[bond + 1] = entry >> 8
    else:
        # In 32 bits, the addition can read its operand from memory.
        entry = table[int64(uint32(load_pair(tau, bond) + column))]
        store_pair(tau, bond, entry)
    return entry


@compiled
def _look_up_all(tau: Pointer, table: Pointer, bonds: Pointer, count: int, bytewise: bool) -> int:
    """Each class lies a buffer's length after its bond, which leaves the loop a register to spare."""
    total = 0
    for _ in range(count >> 3):
        for index in range(8):
            total += _look_up(tau, table, int64(bonds[index]), int64(bonds[BUFFER + index]), bytewise)
        bonds = uint32s_at(bonds, 8)
    for index in range(count & 7):
        total += _look_up(tau, table, int64(bonds[index]), int64(bonds[BUFFER + index]), bytewise)
    return total >> 32


@compiled
def attempt_by_table(L: int, tau: Pointer, table: Pointer, bonds: Pointer, begin: int, end: int) -> int:
    """Make the buffered attempts from `begin` up to `end`, and return the sum of their steps."""
    # On a short chain a 16-bit load often overlaps half of a recent store, which stalls it.
    if L < _SHORT_CHAIN:
        return _look_up_all(tau, table, uint32s_at(bonds, begin), end - begin, True)
    return _look_up_all(tau, table, uint32s_at(bonds, begin), end - begin, False)


@compiled
def look_up_one(plan: Pointer, tau: Pointer, table: Pointer, bond: int, column: int) -> int:
    """Make one attempt at any bond, the last of a ring included, and return its step."""
    right = right_of(plan, bond)
    entry = table[int64(tau[bond]) + column + 256 * int64(tau[right])]
    tau[bond] = entry
    tau[right] = entry >> 8
    return entry >> 32


@compiled
def attempt_and_note(
    plan: Pointer, state: Pointer, table: Pointer, bonds: Pointer, begin: int, end: int, by_table: bool
) -> int:
    """Make the buffered attempts, and return the index of the last that changes a site, or -1."""
    tau = bytes_at(state, plan[common.PLAN_LATTICE_AT])
    wrap = plan[common.PLAN_SIZE] + 1 - plan[common.PLAN_RING]
    has_counters = plan[layout.PLAN_COUNTERS_AT] != 0
    hops = 0
    last = -1
    for index in range(begin, end):
        bond = int64(bonds[index])
        right = bond + 1 if bond + 1 < wrap else 0
        before = int64(tau[bond]) + 256 * int64(tau[right])
        if by_table:
            entry = table[before + int64(bonds[BUFFER + index])]
        else:
            step, m, n = _outcome(row_of(plan, before & 255, before >> 8), int64(bonds[BUFFER + index]))
            entry = (step << 32) + m + 256 * n
        tau[bond] = entry
        tau[right] = entry >> 8
        hops += entry >> 32
        # Chance decides this, so a branch would be slow.
        last -= (last - index) * int64(entry & 0xFFFF != before)
        if has_counters:
            count_step(plan, state, bond, entry >> 32)
    state[common.STATE_HOPS] += hops
    return last


@emitted_integer
def _first_between(builder: Any, bonds: Any, low: Any, high: Any) -> Any:
    """The index of the first of 32 bonds that lies from `low` to `high`, or 32."""
    drawn = Lanes.load(builder, bonds, I64(0), I32, _SEARCHED)
    lowest, highest = (Lanes.splat(builder, builder.trunc(end, I32), _SEARCHED) for end in (low, high))
    outside = builder.bitcast((drawn.less_than(lowest) | highest.less_than(drawn)).value, I32)
    return builder.zext(builder.cttz(builder.not_(outside), ir.IntType(1)(0)), I64)


@compiled
def next_between(bonds: Pointer, begin: int, end: int, low: int, high: int) -> int:
    """The first of the buffered attempts whose bond lies from `low` to `high`, or else `end`."""
    while begin < end:
        skipped = _first_between(uint32s_at(bonds, begin), low, high)
        begin += skipped
        if skipped < _SEARCHED:
            break
    return min(begin, end)
