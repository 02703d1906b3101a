"""What `passage` reads from its rows. The twin of observers.cuh.

A row rises to its peak and falls, so at any time the bonds that its pair has yet to cross form an
interval [a, b]. The 2 is then on site a, and the 0 on site b + 1.
"""

from gpumis.backends.cpu.emitting import Pointer, bytes_at, compiled, if_less, smaller, words_at
from gpumis.engines import layout as common
from gpumis.engines.passage import layout
from gpumis.engines.passage.slots import Plane, copy_row, slot, time_at

FIXED_WORK = 100  # what a row or a search costs, in hops


@compiled
def uncrossed(plan: Pointer, T: Pointer, plane: Plane, peak: int, time: int) -> tuple[int, int]:
    """The interval [a, b] at a time before the peak's."""
    a = peak
    b = peak
    stride = 1
    while 2 * stride < plan[common.PLAN_SIZE]:
        stride *= 2
    while stride:
        left = a - smaller(stride, a)
        right = smaller(b + stride, plan[common.PLAN_SIZE] - 1)
        a = if_less(time, T[slot(left, plane)], left, a)
        b = if_less(time, T[slot(right, plane)], right, b)
        stride >>= 1
    return a, b


@compiled
def _step_back(plan: Pointer, T: Pointer, plane: Plane, a: int, b: int) -> tuple[int, int, int]:
    """When the interval became [a, b], and what it was before."""
    L = plan[common.PLAN_SIZE]
    left = time_at(T, a - 1, L, plane)
    right = time_at(T, b + 1, L, plane)
    return if_less(right, left, left, right), a - (left > right), b + (left <= right)


@compiled
def _first_hit(plan: Pointer, T: Pointer, plane: Plane, peak: int, since: int, until: int) -> int:
    """The first tick from `since` at which this pair is at the target or beyond it, or -1."""
    L = plan[common.PLAN_SIZE]
    target = plan[common.PLAN_TARGET]
    direction = plan[common.PLAN_DIRECTION]
    # With the near end of the interval at the peak, the far end would have to be here.
    needed = target - peak - 1
    if direction * (needed - peak) > 0 and time_at(T, needed, L, plane) <= since:
        return -1
    a = peak
    b = peak
    hit = -1
    while until > since:
        began, earlier_a, earlier_b = _step_back(plan, T, plane, a, b)
        if began < until and direction * (a + b + 1 - target) >= 0:
            hit = max(began, since)
        a = earlier_a
        b = earlier_b
        until = began
    return hit


@compiled
def _count_shock(
    plan: Pointer, state: Pointer, T: Pointer, plane: Plane, block: int, begin: int, end: int
) -> None:
    """Add this pair's positions between two ticks to the histograms."""
    L = plan[common.PLAN_SIZE]
    positions = words_at(state, plan[common.PLAN_POSITIONS_AT] + block * 2 * L)
    gaps = words_at(state, plan[common.PLAN_GAPS_AT] + block * (L + 1))
    a = b = state[layout.STATE_PEAK]
    until = T[slot(a, plane)]
    while until > begin:
        began, earlier_a, earlier_b = _step_back(plan, T, plane, a, b)
        ticks = max(min(until, end) - if_less(began, begin, begin, began), 0)
        positions[a + b + 1] += ticks
        gaps[b + 1 - a] += ticks
        a = earlier_a
        b = earlier_b
        until = began


@compiled
def _average(
    plan: Pointer, state: Pointer, T: Pointer, plane: Plane, block: int, earliest: int, until: int
) -> bool:
    """Add the row to a block. The sums wrap around, but their differences stay exact.

    Return whether it lies wholly inside. Then the caller adds it, with vectors.
    """
    span = plan[common.PLAN_SPAN]
    peak = state[layout.STATE_PEAK]
    begin = plan[layout.PLAN_TICKS + block]
    end = plan[layout.PLAN_TICKS + block + 1]
    inside = begin < earliest and until <= end
    hops = plan[common.PLAN_SIZE]
    if not inside:
        sums = words_at(state, plan[common.PLAN_DENSITY_AT] + block * span)
        if plane is None:
            for bond in range(span):
                sums[slot(bond, span >> 2)] += min(max(T[slot(bond, plane)], begin), end)
        else:
            for index in range(span):
                sums[index] += min(max(T[index], begin), end)
        a, b = uncrossed(plan, T, plane, peak, begin)
        hops = b + 1 - a
        if until > end:
            a, b = uncrossed(plan, T, plane, peak, end)
            hops -= b + 1 - a
    state[plan[common.PLAN_HOPS_AT] + block] += hops
    return inside


@compiled
def _mark_walkers(
    plan: Pointer,
    T: Pointer,
    plane: Plane,
    peak: int,
    ticks: Pointer,
    lattices: Pointer,
    count: int,
    code: int,
) -> None:
    """Put this pair into the snapshots that it lives through. They hold each occupation ^ `code`."""
    L = plan[common.PLAN_SIZE]
    dense = 32 * count > L  # then one walk down the row is cheaper than a search for each
    a = b = peak
    for sample in range(count - 1, -1, -1):
        time = ticks[sample]
        if dense:
            while time_at(T, a - 1, L, plane) > time:
                a -= 1
            while time_at(T, b + 1, L, plane) > time:
                b += 1
        else:
            a, b = uncrossed(plan, T, plane, peak, time)
        tau = bytes_at(lattices, sample * (L // 8 + 1))
        tau[a] = 2 ^ code
        tau[b + 1] = code


@compiled
def _take_samples(plan: Pointer, state: Pointer, T: Pointer, plane: Plane, earliest: int, until: int) -> int:
    """Return the work done."""
    samples = words_at(state, plan[common.PLAN_SAMPLES_AT])
    begun = state[common.STATE_SAMPLES_BEGUN]
    done = state[common.STATE_SAMPLES_DONE]
    while samples[begun] < until:
        begun += 1
    while samples[done] < earliest:
        done += 1
    state[common.STATE_SAMPLES_BEGUN] = begun
    state[common.STATE_SAMPLES_DONE] = done
    if done < begun:
        lattices = words_at(state, plan[common.PLAN_SEEN_AT] + done * (plan[common.PLAN_SIZE] // 8 + 1))
        _mark_walkers(
            plan, T, plane, state[layout.STATE_PEAK], words_at(samples, done), lattices, begun - done, 1
        )
    return (begun - done) * FIXED_WORK


@compiled
def _count_crossings(plan: Pointer, state: Pointer, T: Pointer, plane: Plane) -> bool:
    """At the times that this pair is the first not to have crossed a bond, all the rows before it have.

    Return whether every time has been reached at every watched bond.
    """
    count = plan[layout.PLAN_WATCHED_COUNT]
    times = plan[common.PLAN_TIMES]
    complete = True
    cursors = words_at(state, plan[layout.PLAN_CURSORS_AT])
    for index in range(count):
        crossed = T[slot(plan[plan[layout.PLAN_WATCHED] + index], plane)]
        while cursors[index] < times and plan[layout.PLAN_TICKS + cursors[index]] < crossed:
            state[plan[common.PLAN_CROSSINGS_AT] + cursors[index] * count + index] = (
                state[common.STATE_STEP] - 1
            )
            cursors[index] += 1
        complete &= cursors[index] == times
    return complete


@compiled
def _leave_bookmark(plan: Pointer, state: Pointer, T: Pointer, plane: Plane) -> None:
    bookmark = words_at(state, plan[layout.PLAN_BOOKMARK_AT])
    span = plan[common.PLAN_SPAN]
    for word in range(common.HEADER_WORDS):
        bookmark[word] = state[word]
    bookmark[common.STATE_SAMPLES_BEGUN] = bookmark[common.STATE_SAMPLES_DONE] = 0
    copy_row(words_at(bookmark, common.HEADER_WORDS), span >> 2, T, plane, span)


@compiled
def observe(plan: Pointer, state: Pointer, T: Pointer, plane: Plane, is_tail: bool) -> tuple[int, int]:
    """Show the row to every observer, and decide whether it is the last.

    Return the work done, and where in the state the caller must add the whole row, or 0. The rows of tail.py
    are not averaged here.
    """
    L = plan[common.PLAN_SIZE]
    span = plan[common.PLAN_SPAN]
    peak = state[layout.STATE_PEAK]
    since = state[layout.STATE_SINCE]
    horizon = plan[common.PLAN_HORIZON]
    until = T[slot(peak, plane)]
    if plan[common.PLAN_DIRECTION]:
        hit = _first_hit(plan, T, plane, peak, since, until)
        state[common.STATE_HIT] = hit if hit <= horizon else -1
        state[common.STATE_FINISHED] = hit >= 0 or until > horizon
        return 0, 0

    if plan[layout.PLAN_BOOKMARK_AT] and since <= horizon < until:
        _leave_bookmark(plan, state, T, plane)
    if plan[common.PLAN_CROSSINGS_AT]:
        state[common.STATE_FINISHED] = _count_crossings(plan, state, T, plane)
        if not plan[common.PLAN_TAU_AT]:
            return plan[layout.PLAN_WATCHED_COUNT], 0

    ticks = words_at(plan, layout.PLAN_TICKS)
    times = plan[common.PLAN_TIMES]
    earliest = min(T[0], T[slot(L - 1, plane)])
    reached = state[common.STATE_REACHED]
    closed = state[layout.STATE_CLOSED]
    work = 0
    first_block = max(reached - 1, 0)
    sums_at = 0
    while reached < times and ticks[reached] < until:
        if plan[common.PLAN_SHOCK_AT]:
            a, b = uncrossed(plan, T, plane, peak, ticks[reached])
            state[plan[common.PLAN_SHOCK_AT] + reached] = a + b + 1
            work += FIXED_WORK
        reached += 1
    while closed < times and ticks[closed] < earliest:
        closed += 1
    state[common.STATE_REACHED] = reached
    state[layout.STATE_CLOSED] = closed

    if plan[common.PLAN_TAU_AT] and closed < reached:
        lattices = words_at(state, plan[common.PLAN_TAU_AT] + closed * (L // 8 + 1))
        _mark_walkers(plan, T, plane, peak, words_at(ticks, closed), lattices, reached - closed, 0)
        work += (reached - closed) * FIXED_WORK
    if plan[common.PLAN_SAMPLES]:
        work += _take_samples(plan, state, T, plane, earliest, until)
    if plan[common.PLAN_DENSITY_AT] and not is_tail:
        for block in range(max(closed - 1, 0), min(reached, times - 1)):
            if _average(plan, state, T, plane, block, earliest, until):
                sums_at = plan[common.PLAN_DENSITY_AT] + block * span
            work += span >> 2
    if plan[common.PLAN_POSITIONS_AT]:
        # A pair is the shock from `since` on, even while both still wait in the reservoirs.
        for block in range(first_block, min(reached, times - 1)):
            _count_shock(plan, state, T, plane, block, max(since, ticks[block]), ticks[block + 1])
    needs_whole_row = plan[common.PLAN_TAU_AT] or plan[common.PLAN_DENSITY_AT]
    state[common.STATE_FINISHED] = (earliest if needs_whole_row else until) > horizon
    return work, sums_at
