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
from gpumis.engines.passage import abreast, layout, meeting
from gpumis.engines.passage.abreast import narrow_lane
from gpumis.engines.passage.meeting import FIRSTS, LASTS, PEAKS, PLANS, WALKER_WORDS
from gpumis.engines.passage.observers import FIXED_WORK, observe
from gpumis.engines.passage.row import close_row, first_extra, next_walkers, pivot_of
from gpumis.engines.passage.slots import copy_row, slot
from gpumis.engines.variates import COUNTER_WORDS, DRAWN_AT_ONCE, draw_abreast, set_key
from gpumis.random import streams

_CHUNK = 32  # bonds whose variates are drawn at once. The next draw then overlaps the latency of their sweep.
_SHORT_ROW = 256  # up to this length, a row is drawn in one piece with its extras
_USUAL_EXTRAS = 8

# The scratch begins with the walkers of meeting.py, a word for each lane of each of these, and the counters.
(
    _STATES,
    _SUMS_AT,  # where in the state the lane's sums belong, or 0
    _WANTED,  # all ones if this row is to be added to them
    _COUNTERS,
) = range(WALKER_WORDS, WALKER_WORDS + 4 * LANES, LANES)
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
    plan = words_from(scratch[PLANS + lane])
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
        for bond in range(span if plan[layout.PLAN_TABLE] else 3):
            if plan[layout.PLAN_TABLE]:
                law = plan[plan[layout.PLAN_TABLE] + of_holes * span + slot(bond, span >> 2)]
            else:
                law = plan[layout.PLAN_LAWS + of_holes * layout.HOLE_ENTERS + bond]
            laws[2 * bond * LANES] = law
            laws[(2 * bond + 1) * LANES] = law >> 32


@compiled
def _unload(span: int, scratch: Pointer, lane: int, T: Pointer) -> None:
    state = words_from(scratch[_STATES + lane])
    copy_row(words_at(state, common.HEADER_WORDS), span >> 2, words_at(T, lane), None, span)
    _hand_in_sums(span, state, scratch, lane)
    scratch[PLANS + lane] = 0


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
    pivots = words_at(scratch, PEAKS)
    counters = uint32s_at(scratch, _COUNTERS)
    near = floats_at(scratch, _NEAR_LOGS)
    two = _laws(span, scratch, 0)
    hole = _laws(span, scratch, 1)
    top = min(highest + 1, L - 1)
    if L <= _SHORT_ROW:
        abreast.sweep_right(T, P, logs, max(lowest, 1), high, pivots, firsts, two, uneven)
        abreast.sweep_left(T, P, logs, top - 1, high, pivots, lasts, hole, uneven)
        abreast.sweep_left_to_pivots(T, P, logs, min(high, L - 2), low, pivots, lasts, hole, uneven)
        return
    unit = DRAWN_AT_ONCE
    middle = (high // unit + 1) * unit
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
def _next_rows(shape: Pointer, uneven: Pointer, scratch: Pointer, T: Pointer, P: Pointer) -> None:
    L = shape[common.PLAN_SIZE]
    extras = first_extra(shape)
    counters = uint32s_at(scratch, _COUNTERS)
    span = shape[common.PLAN_SPAN]
    laws = _laws(span, scratch, 0)
    logs = floats_at(_array(span, scratch, 5), 0)
    lowest = low = L
    highest = high = 0
    is_starting = False
    for lane in range(LANES):
        if scratch[PLANS + lane]:
            plan = words_from(scratch[PLANS + lane])
            state = words_from(scratch[_STATES + lane])
            scratch[FIRSTS + lane], scratch[LASTS + lane] = first, last = next_walkers(plan, state)
            scratch[PEAKS + lane] = pivot = pivot_of(plan, state[layout.STATE_PEAK], first, last)
            lowest = min(lowest, first)
            low = smaller(low, pivot)
            high = if_less(high, pivot, pivot, high)
            highest = max(highest, last)
            is_starting |= last - first < L - 1
            counters[narrow_lane(lane)] = row = state[common.STATE_STEP]
            counters[LANES + narrow_lane(lane)] = layout.PURPOSE_ROW << streams.PURPOSE_SHIFT | row >> 32
    begin = 0 if L <= _SHORT_ROW else extras
    drawn = draw_abreast(counters, floats_at(logs, begin * LANES), begin, extras + _USUAL_EXTRAS)
    meeting.enter(T, P, logs, extras, scratch, laws, shape, uneven)  # a pivot at an end is written again
    bounds = lowest, low, high, highest
    if is_starting:
        _sweep(
            shape, uneven, scratch, T, P, logs, bounds, words_at(scratch, FIRSTS), words_at(scratch, LASTS)
        )
    else:
        _sweep(shape, uneven, scratch, T, P, logs, bounds, None, None)
    meeting.cross_pivots(T, P, logs, extras, scratch, laws, shape, uneven)
    word = extras + layout.EXTRA_WALK
    while meeting.walk(T, logs, word, drawn, scratch, laws, shape, uneven):
        word = drawn
        drawn = draw_abreast(counters, floats_at(logs, word * LANES), word, word + 1)
    for lane in range(LANES):
        if scratch[PLANS + lane]:
            close_row(words_from(scratch[_STATES + lane]), words_at(P, lane), None, scratch[PEAKS + lane])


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
            if not scratch[PLANS + lane] and taken < count:
                scratch[PLANS + lane] = replicas[taken * width]
                scratch[_STATES + lane] = replicas[taken * width + 1]
                _load(scratch, lane, T, P)
                taken += 1
            if scratch[PLANS + lane]:
                state = words_from(scratch[_STATES + lane])
                work, sums_at = observe(
                    words_from(scratch[PLANS + lane]), state, words_at(T, lane), None, False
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
        if scratch[PLANS + lane]:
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
