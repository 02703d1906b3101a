"""What `cavity` reads from its rows. The twin of observers.cuh.

T and P point at one lane of a row and of the row before. Bond x has crossed the same number of rows from P[x]
to T[x], so that is the interval in which it records whatever observation times fall there.
"""

from gpumis.backends.cpu.emitting import Pointer, compiled, words_at
from gpumis.engines import layout as common
from gpumis.engines.cavity import layout
from gpumis.engines.layout import LANES


@compiled
def _add_dwell_times(totals: Pointer, earlier: Pointer, T: Pointer, P: Pointer, until: int) -> None:
    """Set `totals` to the `earlier` ones, plus the dwell times up to `until` of the bond at T and P."""
    since = P[0]
    left_fills = min(max(P[-LANES], since), until)
    left_doubles = min(max(T[-LANES], since), until)
    right_frees = min(max(P[LANES], since), until)
    right_empties = min(max(T[LANES], since), until)
    totals[0] = earlier[0] + left_fills - since
    totals[1] = earlier[1] + until - left_doubles
    totals[2] = earlier[2] + min(left_fills, right_frees) - since
    totals[3] = earlier[3] + until - max(left_doubles, right_empties)
    totals[4] = earlier[4] + max(left_fills - right_empties, 0)
    totals[5] = earlier[5] + max(right_frees - left_doubles, 0)


@compiled
def add_all_dwell_times(plan: Pointer, state: Pointer, T: Pointer, P: Pointer) -> None:
    for bond in range(plan[common.PLAN_SIZE]):
        dwell_times = words_at(state, plan[layout.PLAN_DWELL_AT] + bond * layout.DWELL_TIMES)
        at = bond * LANES
        _add_dwell_times(dwell_times, dwell_times, words_at(T, at), words_at(P, at), T[at])


@compiled
def _leave_bookmark(plan: Pointer, state: Pointer, P: Pointer) -> None:
    """Only once, from the last row that lies wholly before the horizon at the observed bonds."""
    bookmark = words_at(state, plan[layout.PLAN_BOOKMARK_AT])
    if plan[layout.PLAN_BOOKMARK_AT] and not bookmark[common.STATE_HIT]:
        for word in (common.STATE_REPLICA, common.STATE_STEP, common.STATE_HIT, layout.STATE_PEAK):
            bookmark[word] = state[word]
        for bond in range(plan[common.PLAN_SIZE]):
            bookmark[common.HEADER_WORDS + bond] = P[bond * LANES]


@compiled
def record_times(plan: Pointer, state: Pointer, T: Pointer, P: Pointer, sums: Pointer) -> int:
    """Record the times that this row passes. Return the earliest that some bond has yet to pass."""
    ticks = words_at(plan, layout.PLAN_TICKS)
    cursors = words_at(state, plan[layout.PLAN_CURSORS_AT])
    least_cursor = plan[common.PLAN_TIMES]
    for bond in range(plan[common.PLAN_SIZE]):
        at, cursor = bond * LANES, cursors[bond]
        while ticks[cursor] < T[at]:
            record = cursor * plan[layout.PLAN_COLUMNS] + plan[plan[layout.PLAN_COLUMN_OF] + bond]
            state[plan[common.PLAN_CROSSINGS_AT] + record] = state[common.STATE_STEP]
            if plan[common.PLAN_DENSITY_AT]:
                state[plan[common.PLAN_DENSITY_AT] + record] = sums[at]
            if plan[common.PLAN_PAIRS_AT]:
                totals = words_at(state, plan[common.PLAN_PAIRS_AT] + record * layout.DWELL_TIMES)
                dwell_times = words_at(state, plan[layout.PLAN_DWELL_AT] + bond * layout.DWELL_TIMES)
                _add_dwell_times(totals, dwell_times, words_at(T, at), words_at(P, at), ticks[cursor])
            cursors[bond] = cursor = cursor + 1
            if cursor == plan[common.PLAN_TIMES]:
                _leave_bookmark(plan, state, P)
        least_cursor = min(least_cursor, cursor)
    return ticks[least_cursor]


@compiled
def count_shock(plan: Pointer, state: Pointer, T: Pointer, P: Pointer) -> None:
    """Where there is a shock, a row rises to one peak. From the peak of P to its own, the bonds that have
    yet to cross it form an interval [a, b], with S2 = a and S0 = b + 1.
    """
    L = plan[common.PLAN_SIZE]
    ticks = words_at(plan, layout.PLAN_TICKS)
    peak = state[layout.STATE_PEAK]
    since = P[peak * LANES]
    while peak < L - 1 and T[(peak + 1) * LANES] >= T[peak * LANES]:
        peak += 1
    while peak > 0 and T[(peak - 1) * LANES] >= T[peak * LANES]:
        peak -= 1
    state[layout.STATE_PEAK] = peak
    block = state[common.STATE_REACHED]
    while block < plan[common.PLAN_TIMES] - 1 and ticks[block] < T[peak * LANES]:
        state[common.STATE_REACHED] = block
        a, b, until, begin = peak, peak, T[peak * LANES], max(since, ticks[block])
        while until > begin:
            left, right = T[(a - 1) * LANES], T[(b + 1) * LANES]
            spent = max(min(until, ticks[block + 1]) - max(left, right, begin), 0)
            state[plan[common.PLAN_POSITIONS_AT] + block * 2 * L + a + b + 1] += spent
            state[plan[common.PLAN_GAPS_AT] + block * (L + 1) + b + 1 - a] += spent
            a = a - (left > right)
            b = b + (left <= right)
            until = min(until, max(left, right))
        block += 1
