"""The `passage` kernel: rows and their observers. The twin of kernel.cu.

A row rises to its peak and falls, so at any time the bonds that its pair has yet to cross form an
interval [a, b]. The 2 is then on site a, and the 0 on site b + 1.
"""

from gpumis.backends.cpu.compiling import helper, inlined
from gpumis.backends.cpu.lanes import add_row
from gpumis.backends.cpu.pointers import Pointer, bytes_at, floats_at, words_at
from gpumis.engines import layout as common
from gpumis.engines.passage import layout
from gpumis.engines.passage.row import next_row, slot, time_at

_FIXED_WORK = 100  # what a row or a search costs, in hops


@helper
def _uncrossed(plan: Pointer, T: Pointer, peak: int, time: int) -> tuple[int, int]:
    """The interval [a, b] at a time before the peak's."""
    plane = plan[common.PLAN_SPAN] >> 2
    a, b = peak, peak
    stride = 1
    while 2 * stride < plan[common.PLAN_SIZE]:
        stride *= 2
    while stride:
        left, right = max(a - stride, 0), min(b + stride, plan[common.PLAN_SIZE] - 1)
        a = left if T[slot(left, plane)] > time else a
        b = right if T[slot(right, plane)] > time else b
        stride >>= 1
    return a, b


@inlined
def _step_back(plan: Pointer, T: Pointer, a: int, b: int) -> tuple[int, int, int]:
    """When the interval became [a, b], and what it was before."""
    L, plane = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN] >> 2
    left, right = time_at(T, a - 1, L, plane), time_at(T, b + 1, L, plane)
    return max(left, right), a - (left > right), b + (left <= right)


@inlined
def _first_hit(plan: Pointer, T: Pointer, peak: int, since: int, until: int) -> int:
    """The first tick from `since` at which this pair is at the target or beyond it, or -1."""
    L, plane = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN] >> 2
    target, direction = plan[common.PLAN_TARGET], plan[common.PLAN_DIRECTION]
    # With the near end of the interval at the peak, the far end would have to be here.
    needed = target - peak - 1
    if direction * (needed - peak) > 0 and time_at(T, needed, L, plane) <= since:
        return -1
    a, b, hit = peak, peak, -1
    while until > since:
        began, earlier_a, earlier_b = _step_back(plan, T, a, b)
        if began < until and direction * (a + b + 1 - target) >= 0:
            hit = max(began, since)
        a, b, until = earlier_a, earlier_b, began
    return hit


@helper
def _count_shock(plan: Pointer, state: Pointer, T: Pointer, window: int, begin: int, end: int) -> None:
    """Add this pair's positions between two ticks to the histograms."""
    L, plane = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN] >> 2
    positions = words_at(state, plan[common.PLAN_POSITIONS_AT] + window * 2 * L)
    gaps = words_at(state, plan[common.PLAN_GAPS_AT] + window * (L + 1))
    a = b = state[layout.STATE_PEAK]
    until = T[slot(a, plane)]
    while until > begin:
        began, earlier_a, earlier_b = _step_back(plan, T, a, b)
        ticks = max(min(until, end) - max(began, begin), 0)
        positions[a + b + 1] += ticks
        gaps[b + 1 - a] += ticks
        a, b, until = earlier_a, earlier_b, began


@helper
def _average(plan: Pointer, state: Pointer, T: Pointer, window: int, earliest: int, until: int) -> None:
    """Add the row to a window. The sums wrap around, but their differences stay exact."""
    span, peak = plan[common.PLAN_SPAN], state[layout.STATE_PEAK]
    begin, end = plan[layout.PLAN_TICKS + window], plan[layout.PLAN_TICKS + window + 1]
    sums = words_at(state, plan[common.PLAN_DENSITY_AT] + window * span)
    if begin < earliest and until <= end:
        add_row(sums, T, span)
        hops = plan[common.PLAN_SIZE]
    else:
        for index in range(span):
            sums[index] += min(max(T[index], begin), end)
        a, b = _uncrossed(plan, T, peak, begin)
        hops = b + 1 - a
        if until > end:
            a, b = _uncrossed(plan, T, peak, end)
            hops -= b + 1 - a
    state[plan[common.PLAN_HOPS_AT] + window] += hops


@helper
def _mark_walkers(plan: Pointer, state: Pointer, T: Pointer, closed: int, reached: int) -> None:
    """Put this pair into the snapshots that it lives through."""
    L, plane, peak = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN] >> 2, state[layout.STATE_PEAK]
    dense = 32 * (reached - closed) > L  # then one walk down the row is cheaper than a search for each
    a, b = peak, peak
    for sample in range(reached - 1, closed - 1, -1):
        time = plan[layout.PLAN_TICKS + sample]
        if dense:
            while time_at(T, a - 1, L, plane) > time:
                a -= 1
            while time_at(T, b + 1, L, plane) > time:
                b += 1
        else:
            a, b = _uncrossed(plan, T, peak, time)
        tau = bytes_at(state, plan[common.PLAN_TAU_AT] + sample * (L // 8 + 1))
        tau[a], tau[b + 1] = 2, 0


@helper
def _copy(destination: Pointer, source: Pointer, words: int) -> None:
    for index in range(words):
        destination[index] = source[index]


@inlined
def _observe(plan: Pointer, state: Pointer, T: Pointer) -> int:
    """Show the row to every observer, and decide whether it is the last. Return the work done."""
    L, span = plan[common.PLAN_SIZE], plan[common.PLAN_SPAN]
    peak, since, horizon = state[layout.STATE_PEAK], state[layout.STATE_SINCE], plan[common.PLAN_HORIZON]
    until = T[slot(peak, span >> 2)]
    if plan[common.PLAN_DIRECTION]:
        hit = _first_hit(plan, T, peak, since, until)
        state[common.STATE_HIT] = hit if hit <= horizon else -1
        state[common.STATE_FINISHED] = hit >= 0 or until > horizon
        return 0

    if plan[layout.PLAN_BOOKMARK_AT] and since <= horizon < until:
        _copy(words_at(state, plan[layout.PLAN_BOOKMARK_AT]), state, common.HEADER_WORDS)
        _copy(words_at(state, plan[layout.PLAN_BOOKMARK_AT] + common.HEADER_WORDS), T, span)

    ticks, times = words_at(plan, layout.PLAN_TICKS), plan[common.PLAN_TIMES]
    earliest = min(T[0], T[slot(L - 1, span >> 2)])
    reached, closed, work = state[common.STATE_REACHED], state[layout.STATE_CLOSED], 0
    first_window = max(reached - 1, 0)
    while reached < times and ticks[reached] < until:
        if plan[common.PLAN_SHOCK_AT]:
            a, b = _uncrossed(plan, T, peak, ticks[reached])
            state[plan[common.PLAN_SHOCK_AT] + reached] = a + b + 1
            work += _FIXED_WORK
        reached += 1
    while closed < times and ticks[closed] < earliest:
        closed += 1
    state[common.STATE_REACHED], state[layout.STATE_CLOSED] = reached, closed

    if plan[common.PLAN_TAU_AT] and closed < reached:
        _mark_walkers(plan, state, T, closed, reached)
        work += (reached - closed) * _FIXED_WORK
    if plan[common.PLAN_DENSITY_AT]:
        for window in range(max(closed - 1, 0), min(reached, times - 1)):
            _average(plan, state, T, window, earliest, until)
            work += span >> 2
    if plan[common.PLAN_POSITIONS_AT]:
        # A pair is the shock from `since` on, even while both still wait in the reservoirs.
        for window in range(first_window, min(reached, times - 1)):
            _count_shock(plan, state, T, window, max(since, ticks[window]), ticks[window + 1])
    needs_whole_row = plan[common.PLAN_TAU_AT] or plan[common.PLAN_DENSITY_AT]
    state[common.STATE_FINISHED] = (earliest if needs_whole_row else until) > horizon
    return work


def advance(plan: Pointer, states: Pointer, count: int, width: int, spare: Pointer, budget: int) -> int:
    """Advance replica after replica by about `budget` hops in all."""
    span = plan[common.PLAN_SPAN]
    logs = floats_at(spare, span)
    for replica in range(count):
        state = words_at(states, replica * width)
        if state[common.STATE_FINISHED]:
            continue
        kept = words_at(state, common.HEADER_WORDS)
        # A row is written only between its walkers' first bonds, and must hold time 0 elsewhere.
        _copy(spare, kept, span)
        T, P, in_spare = kept, spare, False
        while budget > 0:
            budget -= _observe(plan, state, T)
            if state[common.STATE_FINISHED]:
                break
            T, P, in_spare = P, T, not in_spare
            budget -= next_row(plan, state, T, P, logs) + _FIXED_WORK
        if in_spare:
            _copy(kept, spare, span)
        if not state[common.STATE_FINISHED]:
            break
    return budget
