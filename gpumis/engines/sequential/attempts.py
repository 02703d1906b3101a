"""Attempts of the `sequential` engine: drawn in SIMD lanes, then made one by one."""

from typing import Any

from numba import int64, uint32

from gpumis.backends.cpu.compiling import compiled
from gpumis.backends.cpu.emitting import I32, I64, Variable, emitted, loop
from gpumis.backends.cpu.lanes import WIDTH, Lanes
from gpumis.backends.cpu.philox import CHAINS, philox
from gpumis.backends.cpu.pointers import Pointer, load_pair, store_pair
from gpumis.engines import layout as common
from gpumis.engines.schedule import thin
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.layout import BUFFER, MAX_CLASSES
from gpumis.random import streams

_SHORT_CHAIN = 64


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
        size = Lanes.splat(builder, L)
        for block in philox(builder, (c0, c1, c2, c3), (k0, k1), CHAINS):
            scaled = [word.times_low_half(size) for word in block]
            if wide:
                scaled = [scaled[0] + (scaled[1] >> 32), scaled[2] + (scaled[3] >> 32)]
            for half, destination in enumerate((fractions, bonds)):
                ordered = scaled[0].halves_with(scaled[1], half)
                if not wide:
                    pairs = [lane + WIDTH * source for lane in range(WIDTH) for source in (0, 1)]
                    ordered = ordered.view(I64).pick(pairs, scaled[2].halves_with(scaled[3], half).view(I64))
                (ordered.view(I32) >> (1 - half)).store(destination, at)
            at = builder.add(at, I64(WIDTH * len(scaled)))

    return write


_write_narrow, _write_wide = _attempt_writer(wide=False), _attempt_writer(wide=True)


@emitted
def classify(builder: Any, fractions: Any, thresholds: Any, count: Any) -> None:
    """Replace each fraction in the buffer by 16 times its class."""
    lanes = 8 * WIDTH
    classes = Variable(builder, Lanes.constant(builder, I32, [0] * lanes).value)
    with loop(builder, I64(0), I64(BUFFER), lanes) as at:
        drawn = Lanes.load(builder, fractions, at, I32, lanes)
        classes.set(drawn.like(0).value)
        with loop(builder, I64(0), count) as index:
            threshold = Lanes.splat(builder, thresholds.load(index), lanes)
            so_far = Lanes(builder, classes.get())
            classes.set(drawn.less_than(threshold).choose(so_far, so_far + 16).value)
        Lanes(builder, classes.get()).store(fractions, at)


@compiled
def draw_attempts(plan: Pointer, replica: int, attempt: int, bonds: Pointer, fractions: Pointer) -> None:
    """Fill the buffer from `attempt`, a multiple of its size, so that word 0 cannot overflow in it."""
    L, key0, key1 = plan[common.PLAN_CHOICES], plan[common.PLAN_KEY0], plan[common.PLAN_KEY1]
    purpose = layout.PURPOSE_ATTEMPT << streams.PURPOSE_SHIFT
    if plan[layout.PLAN_WIDE]:
        for at in range(0, BUFFER, 2 * WIDTH * CHAINS):
            _write_wide(
                bonds, fractions, at, L, (attempt + at) >> 1, attempt >> 33, purpose, replica, key0, key1
            )
    else:
        for at in range(0, BUFFER, 4 * WIDTH * CHAINS):
            _write_narrow(
                bonds, fractions, at, L, (attempt + at) >> 2, attempt >> 34, purpose, replica, key0, key1
            )
    if plan[common.PLAN_THINNING]:
        thin(plan, bonds, fractions, BUFFER)


@compiled
def _outcome(plan: Pointer, m: int, n: int, fraction: int) -> tuple[int, int, int]:
    """The step of an attempt, +1, -1 or 0, and the two occupations after it."""
    pair, reservoir = m * layout.OCCUPATIONS + n, plan[layout.PLAN_RESERVOIR]
    step = 2 * (fraction < plan[layout.PLAN_RIGHTWARD + pair]) - (
        fraction < plan[layout.PLAN_EITHER_WAY + pair]
    )
    return step, m - step * (m != reservoir), n + step * (n != reservoir)


@compiled
def attempt_one(plan: Pointer, tau: Pointer, bond: int, fraction: int) -> int:
    """Make an attempt in any model, and return its step."""
    right = bond + 1 if bond + 1 < plan[common.PLAN_SIZE] + 1 - plan[common.PLAN_RING] else 0
    step, tau[bond], tau[right] = _outcome(plan, int64(tau[bond]), int64(tau[right]), fraction)
    return step


@compiled
def tabulate(plan: Pointer, thresholds: Pointer, table: Pointer) -> int:
    """Prepare the fast path. Return the number of distinct thresholds, or -1 if it cannot serve."""
    occupations = plan[layout.PLAN_RESERVOIR] + 1
    if plan[common.PLAN_RING] or plan[common.PLAN_DIRECTION] or occupations > 16:
        return -1
    count, lowest = 0, 0
    while count < MAX_CLASSES:
        following = 1 << common.FRACTION_BITS
        for m in range(occupations):
            for n in range(occupations):
                step, left, right = _outcome(plan, m, n, lowest)
                table[m + 16 * count + 256 * n] = (step << 32) + left + 256 * right
                for kind in (layout.PLAN_RIGHTWARD, layout.PLAN_EITHER_WAY):
                    threshold = plan[kind + m * layout.OCCUPATIONS + n]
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
        tau[bond], tau[bond + 1] = entry, entry >> 8
    else:
        # In 32 bits, the addition can read its operand from memory.
        entry = table[int64(uint32(load_pair(tau, bond) + column))]
        store_pair(tau, bond, entry)
    return entry


@compiled
def _look_up_all(
    tau: Pointer, table: Pointer, bonds: Pointer, classes: Pointer, begin: int, end: int, bytewise: bool
) -> int:
    total = 0
    while begin + 8 <= end:
        for offset in range(8):
            total += _look_up(
                tau, table, int64(bonds[begin + offset]), int64(classes[begin + offset]), bytewise
            )
        begin += 8
    for index in range(begin, end):
        total += _look_up(tau, table, int64(bonds[index]), int64(classes[index]), bytewise)
    return total >> 32


@compiled
def attempt_by_table(
    L: int, tau: Pointer, table: Pointer, bonds: Pointer, classes: Pointer, begin: int, end: int
) -> int:
    """Make the buffered attempts from `begin` up to `end`, and return the sum of their steps."""
    # On a short chain a 16-bit load often overlaps half of a recent store, which stalls it.
    if L < _SHORT_CHAIN:
        return _look_up_all(tau, table, bonds, classes, begin, end, True)
    return _look_up_all(tau, table, bonds, classes, begin, end, False)
