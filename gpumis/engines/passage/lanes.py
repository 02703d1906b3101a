"""The `passage` kernel for many replicas: eight side by side, and a lane refilled when its replica ends.

It gives the bits of the scan.
"""

from gpumis.backends.cpu.emitting import Pointer, compiled, floats_at, uint32s_at, words_at
from gpumis.engines import layout as common
from gpumis.engines.layout import LANES
from gpumis.engines.passage import abreast, layout
from gpumis.engines.passage.abreast import narrow_lane
from gpumis.engines.passage.observers import FIXED_WORK, observe
from gpumis.engines.passage.row import crosses, finish_row, first_extra, next_walkers, pivot_of
from gpumis.engines.passage.slots import copy_row, log_at, slot
from gpumis.engines.variates import COUNTER_WORDS, DRAWN_AT_ONCE, draw_abreast, set_keys
from gpumis.random import streams

_CHUNK = 128  # bonds whose variates are used while they are still in the nearest cache
_USUAL_EXTRAS = 8

# The scratch begins with a word for each lane of each of these, and then the counters.
(
    _HELD,  # the offset of the lane's state, or -1
    _PIVOTS,
    _FIRSTS,  # the bond at which the lane's 2 starts
    _LASTS,  # and that of its 0
    _SUMS_AT,  # where in the state the lane's sums belong, or 0
    _WANTED,  # all ones if this row is to be added to them
    _COUNTERS,
) = range(0, 7 * LANES, LANES)
_NEAR_LOGS = _COUNTERS + (COUNTER_WORDS + 1) // 2 * LANES
_ROWS = _NEAR_LOGS + _CHUNK * LANES // 2  # two rows, the sums, and the logs of a row and of its walk


@compiled
def _sums(plan: Pointer, scratch: Pointer) -> Pointer:
    return words_at(scratch, _ROWS + 2 * LANES * plan[common.PLAN_SPAN])


@compiled
def _hand_in_sums(plan: Pointer, state: Pointer, scratch: Pointer, lane: int) -> None:
    if scratch[_SUMS_AT + lane]:
        span, sums = plan[common.PLAN_SPAN], words_at(_sums(plan, scratch), lane)
        for bond in range(span):
            state[scratch[_SUMS_AT + lane] + slot(bond, span >> 2)] += sums[bond * LANES]
            sums[bond * LANES] = 0
        scratch[_SUMS_AT + lane] = 0


@compiled
def _load(plan: Pointer, state: Pointer, scratch: Pointer, lane: int, T: Pointer, P: Pointer) -> None:
    span = plan[common.PLAN_SPAN]
    copy_row(words_at(T, lane), None, words_at(state, common.HEADER_WORDS), span >> 2, span)
    for bond in range(span):  # a row is written only between its walkers' first bonds
        P[bond * LANES + lane] = T[bond * LANES + lane]
    uint32s_at(scratch, _COUNTERS)[2 * LANES + narrow_lane(lane)] = state[common.STATE_REPLICA]


@compiled
def _unload(plan: Pointer, state: Pointer, scratch: Pointer, lane: int, T: Pointer) -> None:
    span = plan[common.PLAN_SPAN]
    copy_row(words_at(state, common.HEADER_WORDS), span >> 2, words_at(T, lane), None, span)
    _hand_in_sums(plan, state, scratch, lane)
    scratch[_HELD + lane] = -1


@compiled
def _sweep(
    plan: Pointer,
    table: Pointer,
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
    two = plan[layout.PLAN_LAWS + layout.TWO_HOPS]
    hole = plan[layout.PLAN_LAWS + layout.HOLE_HOPS]
    unit = DRAWN_AT_ONCE
    middle, top = (high // unit + 1) * unit, min(highest + 1, L - 1)
    for begin in range(lowest // unit * unit, middle, _CHUNK):
        end = min(begin + _CHUNK, middle)
        drawn = logs if end > low else floats_at(near, -begin * LANES)
        draw_abreast(counters, floats_at(drawn, begin * LANES), begin, end)
        abreast.sweep_right(T, P, drawn, max(begin, 1), min(end, high), pivots, firsts, two, table, span)
    for begin in range(middle + (top - 1 - middle) // _CHUNK * _CHUNK, middle - 1, -_CHUNK):
        end = min(begin + _CHUNK, top)
        draw_abreast(counters, near, begin, end)
        drawn = floats_at(near, -begin * LANES)
        abreast.sweep_left(T, P, drawn, end - 1, begin - 1, pivots, lasts, hole, table, span)
    abreast.sweep_left_to_pivots(T, P, logs, min(middle, L - 1) - 1, low, pivots, lasts, hole, table, span)


@compiled
def _next_rows(
    plan: Pointer, table: Pointer, states: Pointer, scratch: Pointer, T: Pointer, P: Pointer
) -> None:
    L = plan[common.PLAN_SIZE]
    extras = first_extra(plan)
    counters = uint32s_at(scratch, _COUNTERS)
    logs = floats_at(_sums(plan, scratch), LANES * plan[common.PLAN_SPAN])
    lowest, low, high, highest, is_starting = L, L, 0, 0, False
    for lane in range(LANES):
        if scratch[_HELD + lane] >= 0:
            state = words_at(states, scratch[_HELD + lane])
            scratch[_FIRSTS + lane], scratch[_LASTS + lane] = first, last = next_walkers(plan, state)
            scratch[_PIVOTS + lane] = pivot = pivot_of(plan, state[layout.STATE_PEAK], first, last)
            lowest = min(lowest, first)
            low = min(low, pivot)
            high = max(high, pivot)
            highest = max(highest, last)
            is_starting |= last - first < L - 1
            counters[narrow_lane(lane)] = row = state[common.STATE_STEP]
            counters[LANES + narrow_lane(lane)] = layout.PURPOSE_ROW << streams.PURPOSE_SHIFT | row >> 32
    drawn = draw_abreast(counters, floats_at(logs, extras * LANES), extras, extras + _USUAL_EXTRAS)
    # An entry that is a lane's pivot is written again by its walk.
    for lane in range(LANES):
        before = words_at(P, lane)
        own = floats_at(logs, narrow_lane(lane))
        end = slot(L - 1, None)
        log = log_at(own, extras + layout.EXTRA_TWO_ENTERS, None)
        T[lane] = crosses(plan, table, before, None, 1, 0, before[0], log)
        log = log_at(own, extras + layout.EXTRA_HOLE_ENTERS, None)
        T[end + lane] = crosses(plan, table, before, None, -1, L - 1, before[end], log)
    bounds = lowest, low, high, highest
    if is_starting:
        for lane in range(LANES):
            T[lane] = P[lane] if scratch[_FIRSTS + lane] > 0 else T[lane]
            end = slot(L - 1, None) + lane
            T[end] = P[end] if scratch[_LASTS + lane] < L - 1 else T[end]
        _sweep(
            plan, table, scratch, T, P, logs, bounds, words_at(scratch, _FIRSTS), words_at(scratch, _LASTS)
        )
    else:
        _sweep(plan, table, scratch, T, P, logs, bounds, None, None)
    for lane in range(LANES):
        if scratch[_HELD + lane] >= 0:
            state = words_at(states, scratch[_HELD + lane])
            rows = (words_at(T, lane), words_at(P, lane))
            variates = counters, logs, narrow_lane(lane), drawn
            drawn = finish_row(plan, table, state, rows, None, scratch[_PIVOTS + lane], variates)


@compiled
def _advance(
    plan: Pointer, table: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int
) -> int:
    """Make about `budget` hops, or stop once too few replicas are left to fill the lanes."""
    span, counters = plan[common.PLAN_SPAN], uint32s_at(scratch, _COUNTERS)
    for lane in range(LANES):
        scratch[_HELD + lane] = -1
    set_keys(plan, counters)
    T, P = words_at(scratch, _ROWS), words_at(scratch, _ROWS + LANES * span)
    waiting, busy = 0, LANES
    while budget > 0 and busy >= layout.FEWEST_LANES:
        busy, lane, wanted = 0, 0, 0
        while lane < LANES:
            scratch[_WANTED + lane] = 0
            while scratch[_HELD + lane] < 0 and waiting < count:
                if not states[waiting * width + common.STATE_FINISHED]:
                    scratch[_HELD + lane] = waiting * width
                    _load(plan, words_at(states, waiting * width), scratch, lane, T, P)
                waiting += 1
            if scratch[_HELD + lane] >= 0:
                state = words_at(states, scratch[_HELD + lane])
                work, sums_at = observe(plan, state, words_at(T, lane), None)
                budget -= work + plan[common.PLAN_SIZE] + FIXED_WORK
                if state[common.STATE_FINISHED]:  # its last row lies past every block
                    _unload(plan, state, scratch, lane, T)
                    continue
                if sums_at:
                    if sums_at != scratch[_SUMS_AT + lane]:
                        _hand_in_sums(plan, state, scratch, lane)
                    scratch[_SUMS_AT + lane], scratch[_WANTED + lane], wanted = sums_at, -1, 1
                busy += 1
            lane += 1
        if wanted:
            abreast.add_rows(_sums(plan, scratch), T, span, words_at(scratch, _WANTED))
        if busy:
            T, P = P, T
            _next_rows(plan, table, states, scratch, T, P)
    for lane in range(LANES):
        if scratch[_HELD + lane] >= 0:
            _unload(plan, words_at(states, scratch[_HELD + lane]), scratch, lane, T)
    return budget


@compiled
def advance(plan: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int) -> int:
    return _advance(plan, None, states, count, width, scratch, budget)


@compiled
def advance_uneven(
    plan: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int
) -> int:
    return _advance(plan, words_at(plan, plan[layout.PLAN_TABLE]), states, count, width, scratch, budget)
