"""What a row does one bond at a time: its entries, its pivot and its walk. The twin of row.cuh.

The lanes do the same in meeting.py. `uneven` is None on a uniform chain, which numba then compiles by itself.
"""

from gpumis.backends.cpu.emitting import (
    Pointer,
    bytes_at,
    compiled,
    floats_at,
    fused_to_integer,
    if_less,
    smaller,
    words_at,
)
from gpumis.engines import layout as common
from gpumis.engines.passage import layout
from gpumis.engines.passage.slots import Plane, log_at, slot, time_at
from gpumis.engines.passage.sweep import draw_logs


@compiled
def _after_wait(plan: Pointer, uneven: Pointer, step: int, bond: int, ready: int, log: float) -> int:
    L = plan[common.PLAN_SIZE]
    span = plan[common.PLAN_SPAN]
    if uneven is None:
        hops = if_less(0, step, layout.TWO_HOPS, layout.HOLE_HOPS)
        move = hops + step * ((bond == L - 1) - (bond == 0))
        law = words_at(plan, layout.PLAN_LAWS + move)
    else:
        law = words_at(plan, plan[layout.PLAN_TABLE] + (step < 0) * span + slot(bond, span >> 2))
    ticks = fused_to_integer(log, floats_at(law, 0)[0])
    shift = law[0] >> 32
    if ticks >> (layout.NEVER_BITS - shift):
        return layout.NEVER
    return min(ready + (ticks << shift), layout.NEVER)


@compiled
def crosses(
    plan: Pointer, uneven: Pointer, P: Pointer, plane: int, step: int, bond: int, arrives: int, log: float
) -> int:
    """The 2 crosses with step +1, and the 0 with step -1."""
    free = time_at(P, bond + step, plan[common.PLAN_SIZE], plane)
    ready = if_less(arrives, free, free, arrives)
    return _after_wait(plan, uneven, step, bond, ready, log)


@compiled
def next_walkers(plan: Pointer, state: Pointer) -> tuple[int, int]:
    """Find the first bonds of the next 2 and 0: on the starting lattice, or else at its ends."""
    L = plan[common.PLAN_SIZE]
    start = bytes_at(state, plan[common.PLAN_LATTICE_AT])
    first = state[layout.STATE_FIRST]
    last = state[layout.STATE_LAST]
    while first > 0:
        first -= 1
        if start[first] == 2:
            break
    while last < L - 1:
        last += 1
        if start[last + 1] == 0:
            break
    state[layout.STATE_FIRST] = first
    state[layout.STATE_LAST] = last
    return first, last


@compiled
def pivot_of(plan: Pointer, peak: int, first: int, last: int) -> int:
    """Where the two sweeps meet. A walker that cannot hop gets no sweep."""
    if plan[layout.PLAN_LAWS + layout.TWO_HOPS] >> 32 == layout.NEVER_BITS:
        return first
    if plan[layout.PLAN_LAWS + layout.HOLE_HOPS] >> 32 == layout.NEVER_BITS:
        return last
    return min(max(peak, first), last)


@compiled
def first_extra(plan: Pointer) -> int:
    return (plan[common.PLAN_SIZE] + 3) & -4


@compiled
def finish_row(
    plan: Pointer,
    uneven: Pointer,
    state: Pointer,
    T: Pointer,
    P: Pointer,
    pivot: int,
    logs: Pointer,
    drawn: int,
) -> None:
    """Join the two sweeps, and close the row. The `logs` end at the word `drawn`."""
    plane = plan[common.PLAN_SPAN] >> 2
    first = state[layout.STATE_FIRST]
    last = state[layout.STATE_LAST]
    extras = first_extra(plan)
    two = T[slot(pivot - 1, plane)] if pivot > first else P[0]
    hole = T[slot(pivot + 1, plane)] if pivot < last else P[slot(plan[common.PLAN_SIZE] - 1, plane)]
    two = crosses(plan, uneven, P, plane, 1, pivot, two, log_at(logs, extras + layout.EXTRA_TWO_PIVOT))
    hole = crosses(plan, uneven, P, plane, -1, pivot, hole, log_at(logs, extras + layout.EXTRA_HOLE_PIVOT))

    # Whichever crosses the pivot first walks on, until it meets a bond that the other crossed sooner.
    # Past its own peak the row before only falls, so it holds up no step of the walk.
    step = if_less(two, hole, 1, -1)
    end = if_less(two, hole, last, first)
    bond = pivot
    time = smaller(two, hole)
    word = extras + layout.EXTRA_WALK
    T[slot(bond, plane)] = time
    while bond != end:
        if word >= drawn:
            drawn = draw_logs(plan, state, logs, drawn, drawn + 1)
        rival = T[slot(bond + step, plane)]
        onward = _after_wait(plan, uneven, step, bond + step, time, log_at(logs, word))
        if onward >= rival:
            bond += step * (rival > time)
            break
        bond += step
        time = onward
        word += 1
        T[slot(bond, plane)] = time
    close_row(state, P, plane, bond)


@compiled
def close_row(state: Pointer, P: Pointer, plane: Plane, peak: int) -> None:
    """Move the header on from the row before, P."""
    state[layout.STATE_SINCE] = P[slot(state[layout.STATE_PEAK], plane)]
    state[layout.STATE_PEAK] = peak
    state[common.STATE_STEP] += 1
