"""The `passage` kernel for one replica at a time, which scans along each row. The twin of kernel.cu."""

from gpumis.backends.cpu.emitting import Pointer, compiled, floats_at, words_at
from gpumis.backends.cpu.lanes import add_row
from gpumis.engines import layout as common
from gpumis.engines.passage import layout, tail
from gpumis.engines.passage.observers import FIXED_WORK, observe
from gpumis.engines.passage.row import crosses, finish_row, first_extra, next_walkers, pivot_of
from gpumis.engines.passage.slots import log_at, slot
from gpumis.engines.passage.sweep import draw_logs, sweep_left, sweep_right

_USUAL_EXTRAS = 16  # a longer walk draws more as it goes


@compiled
def _next_row(plan: Pointer, table: Pointer, state: Pointer, T: Pointer, P: Pointer, logs: Pointer) -> int:
    """Fill T from the row before, P. Return the number of bonds crossed."""
    L = plan[common.PLAN_SIZE]
    plane = plan[common.PLAN_SPAN] >> 2
    extras = first_extra(plan)
    first, last = next_walkers(plan, state)
    pivot = pivot_of(plan, state[layout.STATE_PEAK], first, last)

    whole_row = last + 128 >= extras
    drawn = draw_logs(plan, state, logs, first, extras + _USUAL_EXTRAS if whole_row else last + 1)
    if not whole_row:
        drawn = draw_logs(plan, state, logs, extras, extras + 1)

    # The entries have rates of their own, so they stay out of the sweeps.
    two = P[0]
    low = first
    if first == 0 and pivot > 0:
        log = log_at(logs, extras + layout.EXTRA_TWO_ENTERS)
        two = crosses(plan, table, P, plane, 1, 0, two, log)
        low = 1
    hole = P[slot(L - 1, plane)]
    high = last
    if last == L - 1 and pivot < L - 1:
        log = log_at(logs, extras + layout.EXTRA_HOLE_ENTERS)
        hole = crosses(plan, table, P, plane, -1, L - 1, hole, log)
        high = L - 2
    if low < pivot:
        sweep_right(T, P, plane, logs, low, pivot - 1, two, plan[layout.PLAN_LAWS + layout.TWO_HOPS], table)
    if high > pivot:
        sweep_left(T, P, plane, logs, pivot + 1, high, hole, plan[layout.PLAN_LAWS + layout.HOLE_HOPS], table)
    if low > first:
        T[0] = two
    if high < last:
        T[slot(L - 1, plane)] = hole
    finish_row(plan, table, state, T, P, pivot, logs, drawn)
    return last - first + 1


@compiled
def _copy(destination: Pointer, source: Pointer, words: int) -> None:
    for index in range(words):
        destination[index] = source[index]


@compiled
def _advance(
    plan: Pointer, table: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int
) -> int:
    """Advance replica after replica by about `budget` hops in all."""
    span = plan[common.PLAN_SPAN]
    spare = words_at(scratch, 8)
    for replica in range(count):
        state = words_at(states, replica * width)
        kept = words_at(state, common.HEADER_WORDS)
        T = kept
        P = spare
        rows = 0
        while budget > 0 and not state[common.STATE_FINISHED] and not tail.has_begun(plan, state):
            work, sums_at = observe(plan, state, T, span >> 2, False)
            if sums_at:
                add_row(words_at(state, sums_at), T, span)
            if not state[common.STATE_FINISHED]:
                if not rows:
                    # A row is written only between its walkers' first bonds, and must hold time 0 elsewhere.
                    _copy(spare, kept, span)
                T, P = P, T
                rows += 1
                work += _next_row(plan, table, state, T, P, floats_at(spare, span)) + FIXED_WORK
            budget -= work
        if rows & 1:
            _copy(kept, spare, span)
        if budget > 0 and not state[common.STATE_FINISHED]:
            budget = tail.advance_tail(plan, table, state, floats_at(spare, span), budget)
    return budget


@compiled
def advance(plan: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int) -> int:
    return _advance(plan, None, states, count, width, scratch, budget)


@compiled
def advance_uneven(
    plan: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int
) -> int:
    return _advance(plan, words_at(plan, plan[layout.PLAN_TABLE]), states, count, width, scratch, budget)
