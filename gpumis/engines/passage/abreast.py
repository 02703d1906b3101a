"""The vector code for eight replicas side by side, one to a lane: the plain recurrence.

A row is [bond, lane], and so are its logs. A walker's laws are [bond, scale or shift, lane] in 32 bits. If
`uneven` is None, it has only three: to enter, to hop and to leave.
"""

from typing import Any

from gpumis.backends.cpu.emitting import F32, I32, I64, Variable, compiled, emitted, loop
from gpumis.backends.cpu.lanes import Lanes
from gpumis.engines.layout import LANES
from gpumis.engines.passage import layout

_WIDEN = [source for lane in (*range(0, LANES, 2), *range(1, LANES, 2)) for source in (lane, LANES)]


@compiled
def narrow_lane(lane: int) -> int:
    """Where the counters and the logs keep a lane of the rows. In this order, no shuffle widens them."""
    return lane % (LANES // 2) * 2 + lane // (LANES // 2)


def widened(narrow: Lanes) -> Lanes:
    return narrow.pick(_WIDEN).view(I64)


def narrowed(wide: Lanes) -> Lanes:
    return wide.view(I32).pick(lane + source for lane in range(0, LANES, 2) for source in (0, LANES))


def _sweeper(step: int, masked: bool) -> Any:
    @emitted
    def sweep(
        builder: Any,
        T: Any,
        P: Any,
        logs: Any,
        begin: Any,
        end: Any,
        pivots: Any,
        starts: Any,
        laws: Any,
        uneven: Any,
    ) -> None:
        """Cross the bonds from `begin` to short of `end`. If `masked`, each lane stops short of its pivot.

        Unless `starts` is None, it has the bond at which each lane's walker starts. The bonds behind it take
        no wait, and so keep time 0.
        """

        def place(bond: Any, offset: int = 0) -> Any:
            return builder.mul(builder.add(bond, I64(offset)), I64(LANES))

        def law_of(bond: Any) -> tuple[Lanes, Lanes]:
            at = builder.mul(bond, I64(2 * LANES))
            shifts = Lanes.load(builder, laws, builder.add(at, I64(LANES)), I32)
            return Lanes.load(builder, laws, at, F32), widened(shifts)

        uniform = law_of(I64(layout.TWO_HOPS))  # the 0's laws are in the same order
        carry = Variable(builder, Lanes.load(builder, T, place(begin, -step), I64).value)
        limits = Lanes.load(builder, pivots, I64(0), I64)
        if starts is not None:
            start = narrowed(Lanes.load(builder, starts, I64(0), I64))
        with loop(builder, begin, end, step) as bond:
            scale, shift = uniform if uneven is None else law_of(bond)
            ticks = Lanes.load(builder, logs, place(bond), F32).fma(scale, 1.0).truncated()
            if starts is not None:
                here = Lanes.splat(builder, builder.trunc(bond, I32))
                is_behind = here.less_than(start) if step > 0 else start.less_than(here)
                ticks = is_behind.choose(ticks.like(0), ticks)
            free = Lanes.load(builder, P, place(bond, step), I64)
            time = Lanes(builder, carry.get()).later(free) + (widened(ticks) << shift)
            carry.set(time.value)
            if masked:
                time = limits.less_than(Lanes.splat(builder, bond)).choose(
                    time, Lanes.load(builder, T, place(bond), I64)
                )
            time.store(T, place(bond))

    return sweep


sweep_right = _sweeper(1, False)
sweep_left = _sweeper(-1, False)
sweep_left_to_pivots = _sweeper(-1, True)


@emitted
def add_rows(builder: Any, sums: Any, T: Any, span: Any, wanted: Any) -> None:
    """Add the lanes in which `wanted` is all ones."""
    mask = Lanes.load(builder, wanted, I64(0), I64)
    with loop(builder, I64(0), builder.mul(span, I64(LANES)), LANES) as at:
        (Lanes.load(builder, sums, at, I64) + (Lanes.load(builder, T, at, I64) & mask)).store(sums, at)
