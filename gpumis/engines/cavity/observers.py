"""What `cavity` reads from its rows. The twin of observers.cuh.

`rows` are T and P, which point at one lane of a row and of the row before, and the number of lanes. Bond x
has crossed the same number of rows from P[x] to T[x], so it records the observation times between them.
"""

from gpumis.backends.cpu.emitting import Pointer, bytes_at, compiled, words_at
from gpumis.engines import layout as common
from gpumis.engines.cavity import layout

Rows = tuple[Pointer, Pointer, int]


@compiled
def _add_dwell_times(totals: Pointer, earlier: Pointer, rows: Rows, bond: int, until: int) -> None:
    """Set `totals` to the `earlier` ones, plus the dwell times of the bond up to `until`."""
    T, P, lanes = rows
    at = bond * lanes
    since = P[at]
    left_fills = min(max(P[at - lanes], since), until)
    left_doubles = min(max(T[at - lanes], since), until)
    right_frees = min(max(P[at + lanes], since), until)
    right_empties = min(max(T[at + lanes], since), until)
    totals[0] = earlier[0] + left_fills - since
    totals[1] = earlier[1] + until - left_doubles
    totals[2] = earlier[2] + min(left_fills, right_frees) - since
    totals[3] = earlier[3] + until - max(left_doubles, right_empties)
    totals[4] = earlier[4] + max(left_fills - right_empties, 0)
    totals[5] = earlier[5] + max(right_frees - left_doubles, 0)


@compiled
def add_dwell_times(plan: Pointer, state: Pointer, rows: Rows, begin: int, end: int) -> None:
    T, _, lanes = rows
    for bond in range(begin, end):
        dwell_times = words_at(state, plan[layout.PLAN_DWELL_AT] + bond * layout.DWELL_TIMES)
        _add_dwell_times(dwell_times, dwell_times, rows, bond, T[bond * lanes])


@compiled
def _leave_bookmark(plan: Pointer, state: Pointer, rows: Rows) -> None:
    """Only once, from the last row that lies wholly before the horizon at the observed bonds."""
    _, P, lanes = rows
    bookmark = words_at(state, plan[layout.PLAN_BOOKMARK_AT])
    if plan[layout.PLAN_BOOKMARK_AT] and not bookmark[common.STATE_HIT]:
        for word in (common.STATE_REPLICA, common.STATE_STEP, common.STATE_HIT, layout.STATE_PEAK):
            bookmark[word] = state[word]
        for bond in range(plan[common.PLAN_SIZE]):
            bookmark[common.HEADER_WORDS + bond] = P[bond * lanes]


@compiled
def next_due(plan: Pointer, state: Pointer, bond: int) -> int:
    """The first observation time or sample that the bond has yet to pass. Both end at the same tick."""
    due = plan[layout.PLAN_TICKS + state[plan[layout.PLAN_CURSORS_AT] + bond]]
    if plan[common.PLAN_SAMPLES]:
        return min(
            due, state[plan[common.PLAN_SAMPLES_AT] + state[plan[layout.PLAN_SAMPLE_CURSORS_AT] + bond]]
        )
    return due


@compiled
def record_times(plan: Pointer, state: Pointer, rows: Rows, bond: int, its_sum: int) -> int:
    """Record the times that the bond passes in this row, and return its `next_due`."""
    T, _, lanes = rows
    time = T[bond * lanes]
    ticks = words_at(plan, layout.PLAN_TICKS)
    cursor = words_at(state, plan[layout.PLAN_CURSORS_AT] + bond)
    while ticks[cursor[0]] < time:
        record = cursor[0] * plan[layout.PLAN_COLUMNS] + plan[plan[layout.PLAN_COLUMN_OF] + bond]
        state[plan[common.PLAN_CROSSINGS_AT] + record] = state[common.STATE_STEP]
        if plan[common.PLAN_DENSITY_AT]:
            state[plan[common.PLAN_DENSITY_AT] + record] = its_sum
        if plan[common.PLAN_PAIRS_AT]:
            totals = words_at(state, plan[common.PLAN_PAIRS_AT] + record * layout.DWELL_TIMES)
            dwell_times = words_at(state, plan[layout.PLAN_DWELL_AT] + bond * layout.DWELL_TIMES)
            _add_dwell_times(totals, dwell_times, rows, bond, ticks[cursor[0]])
        cursor[0] += 1
        if cursor[0] == plan[common.PLAN_TIMES]:
            _leave_bookmark(plan, state, rows)
    if plan[common.PLAN_SAMPLES]:
        sample = words_at(state, plan[layout.PLAN_SAMPLE_CURSORS_AT] + bond)
        while state[plan[common.PLAN_SAMPLES_AT] + sample[0]] < time:
            seen = bytes_at(state, plan[common.PLAN_SEEN_AT] + sample[0] * (plan[common.PLAN_SIZE] // 8 + 1))
            seen[bond] = state[common.STATE_STEP]
            sample[0] += 1
    return next_due(plan, state, bond)


@compiled
def count_shock(plan: Pointer, state: Pointer, rows: Rows) -> None:
    """Where there is a shock, a row rises to one peak. From the peak of P to its own, the bonds that have
    yet to cross it form an interval [a, b], with S2 = a and S0 = b + 1.
    """
    T, P, lanes = rows
    L = plan[common.PLAN_SIZE]
    ticks = words_at(plan, layout.PLAN_TICKS)
    peak = state[layout.STATE_PEAK]
    since = P[peak * lanes]
    while peak < L - 1 and T[(peak + 1) * lanes] >= T[peak * lanes]:
        peak += 1
    while peak > 0 and T[(peak - 1) * lanes] >= T[peak * lanes]:
        peak -= 1
    state[layout.STATE_PEAK] = peak
    block = state[common.STATE_REACHED]
    while block < plan[common.PLAN_TIMES] - 1 and ticks[block] < T[peak * lanes]:
        state[common.STATE_REACHED] = block
        a = peak
        b = peak
        until = T[peak * lanes]
        begin = max(since, ticks[block])
        while until > begin:
            left = T[(a - 1) * lanes]
            right = T[(b + 1) * lanes]
            spent = max(min(until, ticks[block + 1]) - max(left, right, begin), 0)
            state[plan[common.PLAN_POSITIONS_AT] + block * 2 * L + a + b + 1] += spent
            state[plan[common.PLAN_GAPS_AT] + block * (L + 1) + b + 1 - a] += spent
            a = a - (left > right)
            b = b + (left <= right)
            until = min(until, max(left, right))
        block += 1
