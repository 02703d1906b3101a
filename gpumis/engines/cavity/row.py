"""One row in eight replicas side by side. The twin of row.cuh.

Bond x is *ready* once it and its two neighbours have crossed the row before, and its sites then hold 1 and 1.
The crossing of bond x - 1 makes the left one a 2, and that of bond x + 1 makes the right one a 0. The bond
crosses when the integral of its rate reaches its variate. It affects its neighbours only afterwards, so it
may use the times at which they would cross if it never did. A sweep from each end finds those.

All arrays are [bond, lane]. Rows also have the bonds -1 and L, which always hold time 0.
"""

from typing import Any

from gpumis.backends.cpu.emitting import F32, F64, I32, I64, Memory, Variable, emitted, loop
from gpumis.backends.cpu.lanes import Lanes
from gpumis.engines.cavity import layout
from gpumis.engines.layout import LANES

_MAGIC_DOUBLE = 1.5 * 2.0**52


def _at(builder: Any, bond: Any, offset: int = 0) -> Any:
    return builder.mul(builder.add(bond, I64(offset)), I64(LANES))


def _law(builder: Any, laws: Memory, bond: Any, entry: int) -> Lanes:
    return Lanes.splat(builder, laws.load(builder.add(builder.mul(bond, I64(layout.LAW_FLOATS)), I64(entry))))


def _ready(builder: Any, P: Memory, bond: Any) -> Lanes:
    left, own, right = (Lanes.load(builder, P, _at(builder, bond, offset), I64) for offset in (-1, 0, 1))
    return left.later(own).later(right)


def _as_float(ticks: Lanes) -> Lanes:
    """AVX2 has no such conversion. This one is right up to an endless wait, and stays endless beyond."""
    double = (ticks + layout.MAGIC).view(F64) - _MAGIC_DOUBLE
    return double.to_single().smaller(2.0 ** (layout.ENDLESS_BITS + 2))


def _ticks(wait: Lanes) -> Lanes:
    double = wait.to_double()
    ticks = (double + _MAGIC_DOUBLE).view(I64) - layout.MAGIC
    return double.less_than(2.0**layout.ENDLESS_BITS).choose(ticks, layout.NEVER)


def _after(ready: Lanes, wait: Lanes) -> Lanes:
    return (ready + _ticks(wait)).sooner(ready.like(layout.NEVER))


def _variate(builder: Any, logs: Memory, begins: Memory | None, rows: Memory, at: Any) -> Lanes:
    variate = (-Lanes.load(builder, logs, at, F32)).larger(2.0**-layout.LEAST_VARIATE_BITS)
    if begins is None:
        return variate
    has_crossed = Lanes.load(builder, rows, I64(0), I32).less_than(Lanes.load(builder, begins, at, I32))
    return has_crossed.choose(variate.like(0.0), variate)


def _wait(builder: Any, laws: Memory, bond: Any, variate: Lanes, delay: Lanes, later_wait: int) -> Lanes:
    """For a bond whose rate changes once, after `delay`, to the one with this mean wait."""
    left = (-_law(builder, laws, bond, layout.RATE_11)).fma(delay, variate)
    changed = left.fma(_law(builder, laws, bond, later_wait), delay)
    return left.like(0.0).less_than(left).choose(changed, variate * _law(builder, laws, bond, layout.WAIT_11))


@emitted
def sweep_right(
    builder: Any,
    P: Memory,
    laws: Memory,
    variates: Memory,
    gaps: Memory,
    twos: Memory,
    begins: Memory | None,
    rows: Memory,
    begin: Any,
    end: Any,
) -> None:
    """Turn the logarithms into variates, and find in `twos` how long each bond waits for its left 2.

    `gaps` gets how much later a bond is ready than the next. A bond that has crossed this row by time 0,
    as `begins` may say, gets the variate 0.
    """
    delay = Variable(builder, Lanes.load(builder, twos, _at(builder, begin), F32).value)
    ready = Variable(builder, _ready(builder, P, begin).value)
    with loop(builder, begin, end) as bond:
        at = _at(builder, bond)
        variate = _variate(builder, variates, begins, rows, at)
        variate.store(variates, at)
        next_ready = _ready(builder, P, builder.add(bond, I64(1)))
        gap = _as_float(Lanes(builder, ready.get()) - next_ready)
        gap.store(gaps, at)
        wait = _wait(builder, laws, bond, variate, Lanes(builder, delay.get()), layout.WAIT_21)
        next_delay = (wait + gap).larger(0.0)
        next_delay.store(twos, _at(builder, bond, 1))
        delay.set(next_delay.value)
        ready.set(next_ready.value)


@emitted
def sweep_left(
    builder: Any,
    T: Memory,
    P: Memory,
    laws: Memory,
    variates: Memory,
    gaps: Memory,
    twos: Memory,
    sums: Memory,
    latest: Memory,
    L: Any,
) -> None:
    """Find how long each bond waits for its right 0, and with that its time. Add the row P to the `sums`."""
    delay = Variable(builder, Lanes.constant(builder, F32, [0.0] * LANES).value)
    peak = Variable(builder, Lanes.constant(builder, I64, [layout.ORIGIN] * LANES).value)
    with loop(builder, builder.sub(L, I64(1)), I64(-1), -1) as bond:
        at = _at(builder, bond)

        def law(entry: int) -> Lanes:
            return _law(builder, laws, bond, entry)

        variate = Lanes.load(builder, variates, at, F32)
        two = Lanes.load(builder, twos, at, F32)
        zero = Lanes(builder, delay.get())
        gap = Lanes.load(builder, gaps, _at(builder, bond, -1), F32)
        delay.set((_wait(builder, laws, bond, variate, zero, layout.WAIT_10) - gap).larger(0.0).value)

        # What is left of the variate when the first neighbour crosses, and when the second does.
        two_is_first = two.less_than(zero)
        first = two.smaller(zero)
        second = two.larger(zero)
        left = (-law(layout.RATE_11)).fma(first, variate)
        rest = two_is_first.choose(law(layout.RATE_21), law(layout.RATE_10)).fma(first - second, left)
        wait = left.fma(two_is_first.choose(law(layout.WAIT_21), law(layout.WAIT_10)), first)
        wait = rest.like(0.0).less_than(rest).choose(rest.fma(law(layout.WAIT_20), second), wait)
        wait = left.like(0.0).less_than(left).choose(wait, variate * law(layout.WAIT_11))

        time = _after(_ready(builder, P, bond), wait)
        time.store(T, at)
        peak.set(time.later(Lanes(builder, peak.get())).value)
        (Lanes.load(builder, sums, at, I64) + Lanes.load(builder, P, at, I64)).store(sums, at)
    Lanes(builder, peak.get()).store(latest, I64(0))


@emitted
def sweep_long_particles(
    builder: Any,
    T: Memory,
    P: Memory,
    laws: Memory,
    logs: Memory,
    sums: Memory,
    begins: Memory | None,
    rows: Memory,
    begin: Any,
    end: Any,
    footprint: Any,
    L: Any,
) -> None:
    """A particle may cross a bond once the one before it has crossed the bond a footprint on, or has left.

    Also add the row P to the `sums`. `begins` is as in `sweep_right`.
    """
    carry = Variable(builder, Lanes.load(builder, T, _at(builder, begin, -1), I64).value)
    last = builder.sub(L, I64(1))
    with loop(builder, begin, end) as bond:
        at, ahead = _at(builder, bond), builder.add(bond, footprint)
        variate = _variate(builder, logs, begins, rows, at)
        ahead = builder.select(builder.icmp_signed("<", ahead, last), ahead, last)
        ready = Lanes(builder, carry.get()).later(Lanes.load(builder, P, _at(builder, ahead), I64))
        wait = _ticks(variate * _law(builder, laws, bond, layout.WAIT_10))
        carry.set((ready + wait).value)  # only the ends can be closed, so this does not overflow
        (ready + wait).sooner(ready.like(layout.NEVER)).store(T, at)
        (Lanes.load(builder, sums, at, I64) + Lanes.load(builder, P, at, I64)).store(sums, at)
