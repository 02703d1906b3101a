"""The `passage` kernel for many replicas: eight side by side, and a lane refilled when its replica ends.

It gives the bits of the scan. The lanes may have any plans of one size, if all are uniform or none is.
`uneven` is None for uniform ones, which numba compiles by themselves.
"""

from gpumis.backends.cpu.emitting import (
    Pointer,
    compiled,
    floats_at,
    if_less,
    smaller,
    uint32s_at,
    words_at,
    words_from,
)
from gpumis.engines import layout as common
from gpumis.engines.layout import LANES
from gpumis.engines.passage import abreast, layout
from gpumis.engines.passage.abreast import narrow_lane
from gpumis.engines.passage.observers import FIXED_WORK, observe
from gpumis.engines.passage.row import crosses, finish_row, first_extra, next_walkers, pivot_of
from gpumis.engines.passage.slots import copy_row, log_at, slot
from gpumis.engines.variates import COUNTER_WORDS, DRAWN_AT_ONCE, draw_abreast, set_key
from gpumis.random import streams

_CHUNK = 128  # bonds whose variates are used while they are still in the nearest cache
_USUAL_EXTRAS = 8

# The scratch begins with a word for each lane of each of these, and then the counters.
(
    _PLANS,  # the address of the lane's plan, or 0
    _STATES,
    _PIVOTS,
    _FIRSTS,  # the bond at which the lane's 2 starts
    _LASTS,  # and that of its 0
    _SUMS_AT,  # where in the state the lane's sums belong, or 0
    _WANTED,  # all ones if this row is to be added to them
    _COUNTERS,
) = range(0, 8 * LANES, LANES)
_NEAR_LOGS = _COUNTERS + (COUNTER_WORDS + 1) // 2 * LANES
_ROWS = _NEAR_LOGS + _CHUNK * LANES // 2  # two rows, the sums, the laws of each walker, and the logs


@compiled
def _array(span: int, scratch: Pointer, index: int) -> Pointer:
    return words_at(scratch, _ROWS + index * LANES * span)


@compiled
def _sums(span: int, scratch: Pointer) -> Pointer:
    return _array(span, scratch, 2)


@compiled
def _laws(span: int, scratch: Pointer, of_holes: int) -> Pointer:
    return uint32s_at(_array(span, scratch, 3 + of_holes), 0)


@compiled
def _hand_in_sums(span: int, state: Pointer, scratch: Pointer, lane: int) -> None:
    if scratch[_SUMS_AT + lane]:
        sums = words_at(_sums(span, scratch), lane)
        for bond in range(span):
            state[scratch[_SUMS_AT + lane] + slot(bond, span >> 2)] += sums[bond * LANES]
            sums[bond * LANES] = 0
        scratch[_SUMS_AT + lane] = 0


@compiled
def _load(scratch: Pointer, lane: int, T: Pointer, P: Pointer) -> None:
    plan = words_from(scratch[_PLANS + lane])
    state = words_from(scratch[_STATES + lane])
    span = plan[common.PLAN_SPAN]
    copy_row(words_at(T, lane), None, words_at(state, common.HEADER_WORDS), span >> 2, span)
    for bond in range(span):  # a row is written only between its walkers' first bonds
        P[bond * LANES + lane] = T[bond * LANES + lane]
    counters = uint32s_at(scratch, _COUNTERS)
    counters[2 * LANES + narrow_lane(lane)] = state[common.STATE_REPLICA]
    set_key(plan, counters, narrow_lane(lane))
    for of_holes in range(2):
        laws = uint32s_at(_laws(span, scratch, of_holes), narrow_lane(lane))
        for bond in range(span if plan[layout.PLAN_TABLE] else 1):
            law = plan[layout.PLAN_LAWS + (layout.HOLE_HOPS if of_holes else layout.TWO_HOPS)]
            if plan[layout.PLAN_TABLE]:
                law = plan[plan[layout.PLAN_TABLE] + of_holes * span + slot(bond, span >> 2)]
            laws[2 * bond * LANES] = law
            laws[(2 * bond + 1) * LANES] = law >> 32


@compiled
def _unload(span: int, scratch: Pointer, lane: int, T: Pointer) -> None:
    state = words_from(scratch[_STATES + lane])
    copy_row(words_at(state, common.HEADER_WORDS), span >> 2, words_at(T, lane), None, span)
    _hand_in_sums(span, state, scratch, lane)
    scratch[_PLANS + lane] = 0


@compiled
def _sweep(
    plan: Pointer,
    uneven: Pointer,
    scratch: Pointer,
    T: Pointer,
    P: Pointer,
    logs: Pointer,
    bounds: tuple[int, int, int, int],
    firsts: Pointer,
    lasts: Pointer,
) -> None:
    """Sweep every lane to its pivot. Those lie from `low` to `high`, and both walkers cross that stretch.

    No walker starts outside `lowest` to `highest`. `firsts` and `lasts` are None if all start at the ends.
    """
    lowest, low, high, highest = bounds
    L = plan[common.PLAN_SIZE]
    span = plan[common.PLAN_SPAN]
    pivots = words_at(scratch, _PIVOTS)
    counters = uint32s_at(scratch, _COUNTERS)
    near = floats_at(scratch, _NEAR_LOGS)
    two = _laws(span, scratch, 0)
    hole = _laws(span, scratch, 1)
    unit = DRAWN_AT_ONCE
    middle = (high // unit + 1) * unit
    top = min(highest + 1, L - 1)
    for begin in range(lowest // unit * unit, middle, _CHUNK):
        end = min(begin + _CHUNK, middle)
        drawn = logs if end > low else floats_at(near, -begin * LANES)
        draw_abreast(counters, floats_at(drawn, begin * LANES), begin, end)
        abreast.sweep_right(T, P, drawn, max(begin, 1), min(end, high), pivots, firsts, two, uneven)
    for begin in range(middle + (top - 1 - middle) // _CHUNK * _CHUNK, middle - 1, -_CHUNK):
        end = min(begin + _CHUNK, top)
        draw_abreast(counters, near, begin, end)
        drawn = floats_at(near, -begin * LANES)
        abreast.sweep_left(T, P, drawn, end - 1, begin - 1, pivots, lasts, hole, uneven)
    abreast.sweep_left_to_pivots(T, P, logs, min(middle, L - 1) - 1, low, pivots, lasts, hole, uneven)


@compiled
def _enter(uneven: Pointer, scratch: Pointer, lane: int, T: Pointer, P: Pointer, logs: Pointer) -> None:
    """The walkers cross the two end bonds, unless they start on the lattice."""
    plan = words_from(scratch[_PLANS + lane])
    L = plan[common.PLAN_SIZE]
    extras = first_extra(plan)
    before = words_at(P, lane)
    own = floats_at(logs, narrow_lane(lane))
    end = slot(L - 1, None)
    two = crosses(
        plan, uneven, before, None, 1, 0, before[0], log_at(own, extras + layout.EXTRA_TWO_ENTERS, None)
    )
    log = log_at(own, extras + layout.EXTRA_HOLE_ENTERS, None)
    hole = crosses(plan, uneven, before, None, -1, L - 1, before[end], log)
    T[lane] = before[0] if scratch[_FIRSTS + lane] > 0 else two
    T[end + lane] = before[end] if scratch[_LASTS + lane] < L - 1 else hole


@compiled
def _next_rows(shape: Pointer, uneven: Pointer, scratch: Pointer, T: Pointer, P: Pointer) -> None:
    L = shape[common.PLAN_SIZE]
    extras = first_extra(shape)
    counters = uint32s_at(scratch, _COUNTERS)
    logs = floats_at(_array(shape[common.PLAN_SPAN], scratch, 5), 0)
    lowest = low = L
    highest = high = 0
    is_starting = False
    for lane in range(LANES):
        if scratch[_PLANS + lane]:
            plan = words_from(scratch[_PLANS + lane])
            state = words_from(scratch[_STATES + lane])
            scratch[_FIRSTS + lane], scratch[_LASTS + lane] = first, last = next_walkers(plan, state)
            scratch[_PIVOTS + lane] = pivot = pivot_of(plan, state[layout.STATE_PEAK], first, last)
            lowest = min(lowest, first)
            low = smaller(low, pivot)
            high = if_less(high, pivot, pivot, high)
            highest = max(highest, last)
            is_starting |= last - first < L - 1
            counters[narrow_lane(lane)] = row = state[common.STATE_STEP]
            counters[LANES + narrow_lane(lane)] = layout.PURPOSE_ROW << streams.PURPOSE_SHIFT | row >> 32
    drawn = draw_abreast(counters, floats_at(logs, extras * LANES), extras, extras + _USUAL_EXTRAS)
    for lane in range(LANES):
        if scratch[_PLANS + lane]:  # an entry that is a lane's pivot is written again by its walk
            _enter(uneven, scratch, lane, T, P, logs)
    bounds = lowest, low, high, highest
    if is_starting:
        _sweep(
            shape, uneven, scratch, T, P, logs, bounds, words_at(scratch, _FIRSTS), words_at(scratch, _LASTS)
        )
    else:
        _sweep(shape, uneven, scratch, T, P, logs, bounds, None, None)
    for lane in range(LANES):
        if scratch[_PLANS + lane]:
            plan = words_from(scratch[_PLANS + lane])
            state = words_from(scratch[_STATES + lane])
            rows = (words_at(T, lane), words_at(P, lane))
            variates = counters, logs, narrow_lane(lane), drawn
            drawn = finish_row(plan, uneven, state, rows, None, scratch[_PIVOTS + lane], variates)


@compiled
def _advance(
    shape: Pointer, uneven: Pointer, replicas: Pointer, count: int, width: int, scratch: Pointer, budget: int
) -> int:
    """Make about `budget` hops, or stop once too few replicas are left to fill the lanes.

    `shape` is any of the plans, and the `replicas` are the addresses of plans and states.
    """
    span = shape[common.PLAN_SPAN]
    T = _array(span, scratch, 0)
    P = _array(span, scratch, 1)
    taken = 0
    busy = LANES
    while budget > 0 and busy >= layout.FEWEST_LANES:
        busy = 0
        lane = 0
        has_sums = False
        while lane < LANES:
            scratch[_WANTED + lane] = 0
            if not scratch[_PLANS + lane] and taken < count:
                scratch[_PLANS + lane] = replicas[taken * width]
                scratch[_STATES + lane] = replicas[taken * width + 1]
                _load(scratch, lane, T, P)
                taken += 1
            if scratch[_PLANS + lane]:
                state = words_from(scratch[_STATES + lane])
                work, sums_at = observe(
                    words_from(scratch[_PLANS + lane]), state, words_at(T, lane), None, False
                )
                budget -= work + shape[common.PLAN_SIZE] + FIXED_WORK
                if state[common.STATE_FINISHED]:  # its last row lies past every block
                    _unload(span, scratch, lane, T)
                    continue
                if sums_at:
                    if sums_at != scratch[_SUMS_AT + lane]:
                        _hand_in_sums(span, state, scratch, lane)
                    scratch[_SUMS_AT + lane] = sums_at
                    scratch[_WANTED + lane] = -1
                    has_sums = True
                busy += 1
            lane += 1
        if has_sums:
            abreast.add_rows(_sums(span, scratch), T, span, words_at(scratch, _WANTED))
        if busy:
            T, P = P, T
            _next_rows(shape, uneven, scratch, T, P)
    for lane in range(LANES):
        if scratch[_PLANS + lane]:
            _unload(span, scratch, lane, T)
    return budget


@compiled
def advance(shape: Pointer, replicas: Pointer, count: int, width: int, scratch: Pointer, budget: int) -> int:
    return _advance(shape, None, replicas, count, width, scratch, budget)


@compiled
def advance_uneven(
    shape: Pointer, replicas: Pointer, count: int, width: int, scratch: Pointer, budget: int
) -> int:
    return _advance(shape, shape, replicas, count, width, scratch, budget)
