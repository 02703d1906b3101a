"""One row in eight or sixteen replicas side by side. The twin of row.cuh.

Bond x is *ready* once it and its two neighbours have crossed the row before, and its sites then hold 1 and 1.
The crossing of bond x - 1 makes the left one a 2, and that of bond x + 1 makes the right one a 0. The bond
crosses when the integral of its rate reaches its variate. It affects its neighbours only afterwards, so it
may use the times at which they would cross if it never did. A sweep from each end finds those.

Each function sweeps one chunk of bonds. Its arrays are [bond, lane] and begin at that chunk, but for the
laws, which are [bond, entry, lane], and the logarithms, which are [vector, bond, lane].
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir

from gpumis.backends.cpu.emitting import F32, F64, I32, I64, Memory, Variable, emitted, loop
from gpumis.backends.cpu.lanes import Lanes, joined
from gpumis.engines.cavity import layout
from gpumis.engines.layout import LANES

CHUNK = 32  # bonds whose variates are drawn at once. The next draw then overlaps the latency of their sweep.
WIDTHS = (LANES, 2 * LANES)
_MAGIC_DOUBLE = 1.5 * 2.0**52


class _Code:
    """Loads and stores for one number of lanes."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder = builder
        self.lanes = lanes

    def _at(self, bond: Any, offset: int) -> Any:
        return self.builder.mul(self.builder.add(bond, I64(offset)), I64(self.lanes))

    def load(self, array: Memory, item: Any, bond: Any = None, offset: int = 0) -> Lanes:
        return Lanes.load(
            self.builder, array, self._at(I64(0) if bond is None else bond, offset), item, self.lanes
        )

    def store(self, values: Lanes, array: Memory, bond: Any = None, offset: int = 0) -> None:
        values.store(array, self._at(I64(0) if bond is None else bond, offset))

    def variable(self, first: Lanes) -> Variable:
        return Variable(self.builder, first.value)

    def get(self, variable: Variable) -> Lanes:
        return Lanes(self.builder, variable.get())

    def law(self, laws: Memory, bond: Any, entry: int) -> Lanes:
        return self.load(laws, F32, self.builder.mul(bond, I64(layout.LAW_ENTRIES)), entry)

    def ready(self, P: Memory, bond: Any) -> Lanes:
        left, own, right = (self.load(P, I64, bond, offset) for offset in (-1, 0, 1))
        return left.later(own).later(right)

    def variate(self, logs: Memory, begins: Memory | None, first: Any, rows: Memory, bond: Any) -> Lanes:
        """A bond that has crossed this row by time 0, as `begins[first + bond]` may say, gets 0."""
        one_vector = _Code(self.builder, LANES)
        drawn = joined(
            [one_vector.load(logs, F32, bond, CHUNK * each) for each in range(self.lanes // LANES)]
        )
        variate = (-drawn).larger(2.0**-layout.LEAST_VARIATE_BITS)
        if begins is None:
            return variate
        return (
            self.load(rows, I32)
            .less_than(self.load(begins, I32, self.builder.add(first, bond)))
            .choose(variate.like(0.0), variate)
        )

    def wait(self, laws: Memory, bond: Any, variate: Lanes, delay: Lanes, later_wait: int) -> Lanes:
        """For a bond whose rate changes once, after `delay`, to the one with this mean wait."""
        left = (-self.law(laws, bond, layout.RATE_11)).fma(delay, variate)
        changed = left.fma(self.law(laws, bond, later_wait), delay)
        return left.like(0.0).less_than(left).choose(changed, variate * self.law(laws, bond, layout.WAIT_11))

    def add_to_sums(self, sums: Memory, P: Memory, bond: Any) -> None:
        self.store(self.load(sums, I64, bond) + self.load(P, I64, bond), sums, bond)


def _for_each_width(write: Callable[..., None]) -> Any:
    """Kernels give the number of lanes as the first argument, and `write` gets a `_Code` in its place."""

    @wraps(write)
    def for_each(builder: Any, lanes: Any, *arguments: Any) -> None:
        for width in WIDTHS:
            with builder.if_then(builder.icmp_signed("==", lanes, I64(width))):
                write(builder, _Code(builder, width), *arguments)

    return emitted(for_each)


def _as_float(ticks: Lanes) -> Lanes:
    """AVX2 has no such conversion. This one is right up to an endless wait, and stays endless beyond."""
    double = (ticks + layout.MAGIC).view(F64) - _MAGIC_DOUBLE
    return double.to_single().smaller(2.0 ** (layout.ENDLESS_BITS + 2))


def _ticks(wait: Lanes) -> Lanes:
    """An endless wait gives between `NEVER` and twice that, from the bits of infinity."""
    double = wait.less_than(2.0**layout.ENDLESS_BITS).choose(wait, math.inf).to_double()
    return (double + _MAGIC_DOUBLE).view(I64) - layout.MAGIC


@_for_each_width
def sweep_right(
    builder: Any,
    code: _Code,
    count: Any,
    T: Memory,
    P: Memory,
    laws: Memory,
    logs: Memory,
    variates: Memory,
    gaps: Memory,
    twos: Memory,
    begins: Memory | None,
    first: Any,
    rows: Memory,
) -> None:
    """Turn the logarithms into variates, and find in `twos` how long each bond waits for its left 2.

    T gets the time at which a bond is ready, and `gaps` how much later that is than for the next.
    """
    delay = code.variable(code.load(twos, F32))
    ready = code.variable(code.ready(P, I64(0)))
    with loop(builder, I64(0), count) as bond:
        variate = code.variate(logs, begins, first, rows, bond)
        code.store(variate, variates, bond)
        code.store(code.get(ready), T, bond)
        next_ready = code.ready(P, builder.add(bond, I64(1)))
        gap = _as_float(code.get(ready) - next_ready)
        code.store(gap, gaps, bond)
        next_delay = (code.wait(laws, bond, variate, code.get(delay), layout.WAIT_21) + gap).larger(0.0)
        code.store(next_delay, twos, bond, 1)
        delay.set(next_delay.value)
        ready.set(next_ready.value)


@_for_each_width
def sweep_left(
    builder: Any,
    code: _Code,
    count: Any,
    T: Memory,
    P: Memory,
    laws: Memory,
    variates: Memory,
    gaps: Memory,
    twos: Memory,
    sums: Memory,
    carry: Memory,
    latest: Memory,
) -> None:
    """Find how long each bond waits for its right 0, and with that its time. Add the row P to the `sums`.

    `carry` has that wait of the last bond, and gets that of the bond before the chunk.
    """
    delay = code.variable(code.load(carry, F32))
    peak = code.variable(code.load(T, I64))
    with loop(builder, builder.sub(count, I64(1)), I64(-1), -1) as bond:

        def law(entry: int) -> Lanes:
            return code.law(laws, bond, entry)

        variate = code.load(variates, F32, bond)
        two = code.load(twos, F32, bond)
        zero = code.get(delay)
        gap = code.load(gaps, F32, bond, -1)
        delay.set((code.wait(laws, bond, variate, zero, layout.WAIT_10) - gap).larger(0.0).value)

        # What is left of the variate when the first neighbour crosses, and when the second does.
        two_is_first = two.less_than(zero)
        first = two.smaller(zero)
        second = two.larger(zero)
        left = (-law(layout.RATE_11)).fma(first, variate)
        rest = two_is_first.choose(law(layout.RATE_21), law(layout.RATE_10)).fma(first - second, left)
        wait = left.fma(two_is_first.choose(law(layout.WAIT_21), law(layout.WAIT_10)), first)
        wait = rest.like(0.0).less_than(rest).choose(rest.fma(law(layout.WAIT_20), second), wait)
        wait = left.like(0.0).less_than(left).choose(wait, variate * law(layout.WAIT_11))

        ready = code.load(T, I64, bond)
        time = (ready + _ticks(wait)).sooner(ready.like(layout.NEVER))
        code.store(time, T, bond)
        peak.set(time.later(code.get(peak)).value)
        code.add_to_sums(sums, P, bond)
    code.store(code.get(delay), carry)
    code.store(code.get(peak), latest)


@_for_each_width
def sweep_long_particles(
    builder: Any,
    code: _Code,
    count: Any,
    T: Memory,
    P: Memory,
    mean_waits: Memory,
    logs: Memory,
    sums: Memory,
    begins: Memory | None,
    first: Any,
    rows: Memory,
    footprint: Any,
    last: Any,
    latest: Memory,
) -> None:
    """A particle may cross a bond once the one before it has crossed the bond a footprint on, or the `last`.

    Also add the row P to the `sums`.
    """
    carry = code.variable(code.load(T, I64, offset=-1))
    with loop(builder, I64(0), count) as bond:
        ahead = builder.add(bond, footprint)
        ahead = builder.select(builder.icmp_signed("<", ahead, last), ahead, last)
        ready = code.get(carry).later(code.load(P, I64, ahead))
        wait = code.variate(logs, begins, first, rows, bond) * code.load(mean_waits, F32, bond)
        time = (ready + _ticks(wait)).sooner(ready.like(layout.NEVER))
        carry.set(time.value)
        code.store(time, T, bond)
        code.add_to_sums(sums, P, bond)
    code.store(code.load(T, I64, count, -1), latest)


@_for_each_width
def find_due(builder: Any, code: _Code, count: Any, times: Memory, dues: Memory, found: Memory) -> None:
    """List bond << 16 | lanes where the times of some lanes are past their dues. End with 0."""
    listed = Variable(builder, I64(0))
    with loop(builder, I64(0), count) as bond:
        is_past = code.load(dues, I64, bond).less_than(code.load(times, I64, bond))
        lanes = builder.zext(builder.bitcast(is_past.value, ir.IntType(code.lanes)), I64)
        builder.store(builder.or_(builder.shl(bond, I64(16)), lanes), found.address(listed.get()))
        listed.set(builder.add(listed.get(), builder.zext(builder.icmp_signed("!=", lanes, I64(0)), I64)))
    builder.store(I64(0), found.address(listed.get()))


@_for_each_width
def find_earliest(builder: Any, code: _Code, count: Any, times: Memory, earliest: Memory) -> None:
    least = code.variable(code.load(times, I64))
    with loop(builder, I64(1), count) as bond:
        least.set(code.get(least).sooner(code.load(times, I64, bond)).value)
    code.store(code.get(least), earliest)
