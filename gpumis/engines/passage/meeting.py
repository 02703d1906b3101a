"""The entries, the pivot and the walk of eight rows at once. They give the bits of row.py.

`walkers` is [field, lane], `shape` is any lane's plan, and the `laws` of the 0 lie one span after those of
the 2. Bonds and steps are mostly held as the logs are: in 32 bits, and in the order of `narrow_lane`.
"""

from collections.abc import Callable
from typing import Any

from gpumis.backends.cpu.emitting import F32, I32, I64, Variable, emitted, emitted_integer, loop
from gpumis.backends.cpu.lanes import Lanes
from gpumis.engines import layout as common
from gpumis.engines.layout import LANES
from gpumis.engines.passage import layout
from gpumis.engines.passage.abreast import narrow_lane, narrowed, widened

(
    PLANS,  # the address of the lane's plan, or 0 if the lane is idle
    FIRSTS,  # the bond at which the lane's 2 starts
    LASTS,  # and that of its 0
    PEAKS,  # the pivot, which the walk then moves
    _STEPS,  # of the walker that crossed the pivot first
    _TIMES,  # of its last step
    WALKER_WORDS,
) = range(0, 7 * LANES, LANES)


def _field(builder: Any, walkers: Any, field: int) -> Lanes:
    return Lanes.load(builder, walkers, I64(field), I64)


def _last_bond(builder: Any, shape: Any) -> Any:
    return builder.sub(shape.load(I64(common.PLAN_SIZE)), I64(1))


def _places(bonds: Lanes) -> Lanes:
    """Where a row keeps each lane's own bond."""
    in_order = bonds.pick(narrow_lane(lane) for lane in range(LANES))
    return in_order * LANES + Lanes.constant(bonds.builder, I32, range(LANES))


def _waiting(
    builder: Any, logs: Any, laws: Any, shape: Any, uneven: Any, steps: Lanes
) -> Callable[[Lanes, Lanes, Any], Lanes]:
    """Make the function that adds the wait at each lane's bond to a time, from one word of the logs."""
    is_hole = steps.less_than(0)
    holes_at = builder.mul(shape.load(I64(common.PLAN_SPAN)), I64(2 * LANES))
    far_end = Lanes.splat(builder, builder.trunc(_last_bond(builder, shape), I32))
    entry = is_hole.choose(far_end, 0)

    def of_walker(at: int) -> Lanes:
        hole = Lanes.load(builder, laws, builder.add(holes_at, I64(at)), I32)
        return is_hole.choose(hole, Lanes.load(builder, laws, I64(at), I32))

    uniform = [[of_walker((2 * move + half) * LANES) for move in range(3)] for half in (0, 1)]

    def law_at(bonds: Lanes, half: int) -> Lanes:
        """Half 0 is the scale, and half 1 the shift."""
        if uneven is None:
            enters, hops, leaves = uniform[half]
            return bonds.equals(entry).choose(enters, bonds.equals(far_end - entry).choose(leaves, hops))
        table = is_hole.choose(Lanes.splat(builder, builder.trunc(holes_at, I32)), 0)
        lanes = Lanes.constant(builder, I32, range(half * LANES, (half + 1) * LANES))
        return (table + lanes + bonds * (2 * LANES)).gather(laws)

    def after_wait(ready: Lanes, bonds: Lanes, word: Any) -> Lanes:
        scale, shift = (law_at(bonds, half) for half in (0, 1))
        log = Lanes.load(builder, logs, builder.mul(word, I64(LANES)), F32)
        endless = (shift.like(127 + layout.NEVER_BITS) - shift) << 23  # NEVER >> shift, as a float32
        ticks = log.fma(scale.view(F32), 1.0).smaller(endless.view(F32)).truncated()
        return (ready + (widened(ticks) << widened(shift))).sooner(ready.like(layout.NEVER))

    return after_wait


@emitted
def enter(
    builder: Any, T: Any, P: Any, logs: Any, word: Any, walkers: Any, laws: Any, shape: Any, uneven: Any
) -> None:
    """The walkers cross the two end bonds, unless they start on the lattice. The extras begin at `word`."""
    for step, bond, starts, extra in (
        (1, I64(0), FIRSTS, layout.EXTRA_TWO_ENTERS),
        (-1, _last_bond(builder, shape), LASTS, layout.EXTRA_HOLE_ENTERS),
    ):
        after_wait = _waiting(builder, logs, laws, shape, uneven, Lanes.splat(builder, I32(step)))
        at = builder.mul(bond, I64(LANES))
        before = Lanes.load(builder, P, at, I64)
        free = Lanes.load(builder, P, builder.add(at, I64(step * LANES)), I64)
        bonds = Lanes.splat(builder, bond)
        time = after_wait(before.later(free), narrowed(bonds), builder.add(word, I64(extra)))
        _field(builder, walkers, starts).equals(bonds).choose(time, before).store(T, at)


@emitted
def cross_pivots(
    builder: Any, T: Any, P: Any, logs: Any, word: Any, walkers: Any, laws: Any, shape: Any, uneven: Any
) -> None:
    """Join the two sweeps. What is read just beyond the ends of a row is not used."""
    pivots = _field(builder, walkers, PEAKS)
    bonds = narrowed(pivots)
    places = _places(bonds)
    far_end = _last_bond(builder, shape)
    times = []
    for step, entry, exit_, starts, extra in (
        (1, I64(0), far_end, FIRSTS, layout.EXTRA_TWO_PIVOT),
        (-1, far_end, I64(0), LASTS, layout.EXTRA_HOLE_PIVOT),
    ):
        after_wait = _waiting(builder, logs, laws, shape, uneven, bonds.like(step))
        outside = Lanes.load(builder, P, builder.mul(entry, I64(LANES)), I64)
        starts_here = pivots.equals(_field(builder, walkers, starts))
        arrives = starts_here.choose(outside, (places - step * LANES).gather(T))
        leaves = pivots.equals(Lanes.splat(builder, exit_))
        ready = leaves.choose(arrives, arrives.later((places + step * LANES).gather(P)))
        times.append(after_wait(ready, bonds, builder.add(word, I64(extra))))
    two, hole = times
    two.less_than(hole).choose(two.like(1), -1).store(walkers, I64(_STEPS))
    time = two.sooner(hole)
    time.store(walkers, I64(_TIMES))
    places.scatter(T, time)


@emitted_integer
def walk(
    builder: Any, T: Any, logs: Any, begin: Any, end: Any, walkers: Any, laws: Any, shape: Any, uneven: Any
) -> Any:
    """Walk on with the words from `begin` to `end`. Return whether some lane needs more.

    A lane whose walkers have met goes on with the others. Its time only rises and the rival's only falls,
    so it changes nothing, and one branch serves all eight.
    """
    is_busy = ~_field(builder, walkers, PLANS).equals(0)
    # An idle lane holds rubbish, which could lead it off the row.
    wide_steps = is_busy.choose(_field(builder, walkers, _STEPS), 0)
    steps = narrowed(wide_steps)
    firsts, lasts = (narrowed(_field(builder, walkers, field)) for field in (FIRSTS, LASTS))
    ends = steps.less_than(0).choose(firsts, lasts)
    after_wait = _waiting(builder, logs, laws, shape, uneven, steps)
    reached = Variable(builder, narrowed(_field(builder, walkers, PEAKS)).value)
    goes_on = Variable(builder, I64(1))
    done = builder.append_basic_block()
    with loop(builder, begin, end) as word:
        bonds = Lanes(builder, reached.get())
        bonds += bonds.equals(ends).choose(steps.like(0), steps)
        reached.set(bonds.value)
        time = _field(builder, walkers, _TIMES)
        onward = after_wait(time, bonds, word)
        onward.store(walkers, I64(_TIMES))
        places = _places(bonds)
        rival = places.gather(T)
        places.scatter(T, onward.sooner(rival))
        peaks = _field(builder, walkers, PEAKS) + time.less_than(rival).choose(wide_steps, 0)
        peaks.store(walkers, I64(PEAKS))
        with builder.if_then(builder.not_((onward.less_than(rival) & is_busy).any())):
            goes_on.set(I64(0))
            builder.branch(done)
    builder.branch(done)
    builder.position_at_end(done)
    return goes_on.get()
