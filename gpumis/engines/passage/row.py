"""One row of the passage recursion: when a 2 and its 0 cross each bond. The twin of row.cuh."""

from gpumis.backends.cpu.compiling import helper, inlined
from gpumis.backends.cpu.pointers import Pointer, bytes_at, floats_at
from gpumis.engines import layout as common
from gpumis.engines.passage import layout
from gpumis.engines.passage.sweep import draw_logs, log_at, sweep_left, sweep_right, whole_ticks

_USUAL_EXTRAS = 16  # a longer walk draws more as it goes


@inlined
def slot(bond: int, plane: int) -> int:
    return (bond & 3) * plane + (bond >> 2)


@inlined
def time_at(row: Pointer, bond: int, L: int, plane: int) -> int:
    return row[slot(bond, plane)] if 0 <= bond < L else layout.ORIGIN


@inlined
def _scale(plan: Pointer, move: int) -> float:
    return floats_at(plan, layout.PLAN_SCALES + move)[0]


@inlined
def _after_wait(plan: Pointer, move: int, ready: int, log: float) -> int:
    ticks, shift = whole_ticks(log, _scale(plan, move)), plan[layout.PLAN_SHIFTS + move]
    if ticks >> (layout.NEVER_BITS - shift):
        return layout.NEVER
    return min(ready + (ticks << shift), layout.NEVER)


@inlined
def _two_crosses(plan: Pointer, P: Pointer, bond: int, arrives: int, log: float) -> int:
    L, plane = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN] >> 2
    move = layout.TWO_HOPS - (bond == 0) + (bond == L - 1)
    return _after_wait(plan, move, max(arrives, time_at(P, bond + 1, L, plane)), log)


@inlined
def _hole_crosses(plan: Pointer, P: Pointer, bond: int, arrives: int, log: float) -> int:
    L, plane = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN] >> 2
    move = layout.HOLE_HOPS - (bond == L - 1) + (bond == 0)
    return _after_wait(plan, move, max(arrives, time_at(P, bond - 1, L, plane)), log)


@inlined
def _next_walkers(plan: Pointer, state: Pointer) -> tuple[int, int]:
    """Find the first bonds of the next 2 and 0: on the starting lattice, or else at its ends."""
    L, start = plan[common.PLAN_SIZE], bytes_at(state, plan[common.PLAN_LATTICE_AT])
    first, last = state[layout.STATE_FIRST], state[layout.STATE_LAST]
    while first > 0:
        first -= 1
        if start[first] == 2:
            break
    while last < L - 1:
        last += 1
        if start[last + 1] == 0:
            break
    return first, last


@inlined
def _pivot(plan: Pointer, peak: int, first: int, last: int) -> int:
    """Where the two sweeps meet. A walker that cannot hop gets no sweep."""
    if plan[layout.PLAN_SHIFTS + layout.TWO_HOPS] == layout.NEVER_BITS:
        return first
    if plan[layout.PLAN_SHIFTS + layout.HOLE_HOPS] == layout.NEVER_BITS:
        return last
    return min(max(peak, first), last)


@helper
def _draw_more(plan: Pointer, state: Pointer, logs: Pointer, drawn: int) -> int:
    return draw_logs(plan, state, logs, drawn, drawn + 1)


@inlined
def next_row(plan: Pointer, state: Pointer, T: Pointer, P: Pointer, logs: Pointer) -> int:
    """Fill T from the row before, P, and move the header on. Return the number of bonds crossed."""
    L, plane = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN] >> 2
    first, last = _next_walkers(plan, state)
    pivot = _pivot(plan, state[layout.STATE_PEAK], first, last)

    extras = (L + 3) & -4
    whole_row = last + 128 >= extras
    drawn = draw_logs(plan, state, logs, first, extras + _USUAL_EXTRAS if whole_row else last + 1)
    if not whole_row:
        drawn = _draw_more(plan, state, logs, extras)

    # The entries have rates of their own, so they stay out of the sweeps.
    two, low = P[0], first
    if first == 0 and pivot > 0:
        two, low = _two_crosses(plan, P, 0, two, log_at(logs, extras + layout.EXTRA_TWO_ENTERS)), 1
    hole, high = P[slot(L - 1, plane)], last
    if last == L - 1 and pivot < L - 1:
        log = log_at(logs, extras + layout.EXTRA_HOLE_ENTERS)
        hole, high = _hole_crosses(plan, P, L - 1, hole, log), L - 2
    if low < pivot:
        shift = plan[layout.PLAN_SHIFTS + layout.TWO_HOPS]
        sweep_right(T, P, plane, logs, low, pivot - 1, two, _scale(plan, layout.TWO_HOPS), shift)
    if high > pivot:
        shift = plan[layout.PLAN_SHIFTS + layout.HOLE_HOPS]
        sweep_left(T, P, plane, logs, pivot + 1, high, hole, _scale(plan, layout.HOLE_HOPS), shift)
    if low > first:
        T[0] = two
    if high < last:
        T[slot(L - 1, plane)] = hole

    two = T[slot(pivot - 1, plane)] if pivot > first else two
    hole = T[slot(pivot + 1, plane)] if pivot < last else hole
    two = _two_crosses(plan, P, pivot, two, log_at(logs, extras + layout.EXTRA_TWO_PIVOT))
    hole = _hole_crosses(plan, P, pivot, hole, log_at(logs, extras + layout.EXTRA_HOLE_PIVOT))

    # Whichever crosses the pivot first walks on, until it meets a bond that the other crossed sooner.
    step, end = (1, last) if two < hole else (-1, first)
    bond, time, word = pivot, min(two, hole), extras + layout.EXTRA_WALK
    T[slot(bond, plane)] = time
    while bond != end:
        if word >= drawn:
            drawn = _draw_more(plan, state, logs, drawn)
        log, rival = log_at(logs, word), T[slot(bond + step, plane)]
        if step > 0:
            onward = _two_crosses(plan, P, bond + 1, time, log)
        else:
            onward = _hole_crosses(plan, P, bond - 1, time, log)
        if onward >= rival:
            bond += step * (rival > time)
            break
        bond, time, word = bond + step, onward, word + 1
        T[slot(bond, plane)] = time

    state[layout.STATE_SINCE] = P[slot(state[layout.STATE_PEAK], plane)]
    state[layout.STATE_FIRST], state[layout.STATE_LAST], state[layout.STATE_PEAK] = first, last, bond
    state[common.STATE_STEP] += 1
    return last - first + 1
