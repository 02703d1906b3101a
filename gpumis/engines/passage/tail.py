"""The last rows of a short run on a long chain, for which a CPU follows each walker only up to the end.

Once a row's peak lies beyond the cutoff, no later pair crosses that bond in time. So the 2 and the 0 no
longer meet, and each takes the variates of its own bonds. A bond that neither reaches keeps some time beyond
the cutoff.
"""

from gpumis.backends.cpu.emitting import Pointer, compiled, words_at
from gpumis.engines import layout as common
from gpumis.engines.passage import layout
from gpumis.engines.passage.observers import FIXED_WORK, observe, uncrossed
from gpumis.engines.passage.row import crosses, first_extra, next_walkers, pivot_of
from gpumis.engines.passage.slots import log_at, slot
from gpumis.engines.passage.sweep import draw_logs

_DRAWN = 32  # variates at a time


@compiled
def has_begun(plan: Pointer, state: Pointer) -> bool:
    """Whether the peak of the row before is beyond the cutoff."""
    return 0 < plan[common.PLAN_CUTOFF] < state[layout.STATE_SINCE]


@compiled
def _walk(
    plan: Pointer, uneven: Pointer, state: Pointer, T: Pointer, logs: Pointer, step: int, bond: int
) -> int:
    """Write one walker's times over those of the row before. Return the number of its hops."""
    L = plan[common.PLAN_SIZE]
    plane = plan[common.PLAN_SPAN] >> 2
    cutoff = plan[common.PLAN_CUTOFF]
    entry = 0 if step > 0 else L - 1
    time = T[slot(entry, plane)]
    pivot = pivot_of(plan, state[layout.STATE_PEAK], state[layout.STATE_FIRST], state[layout.STATE_LAST])
    drawn = -1
    hops = 0
    while T[slot(bond, plane)] <= cutoff:
        if time <= cutoff:
            word = bond
            if bond == pivot:  # of a walker that cannot hop, and can only enter
                word = first_extra(plan) + (layout.EXTRA_TWO_PIVOT if step > 0 else layout.EXTRA_HOLE_PIVOT)
            elif bond == entry:
                word = first_extra(plan) + (layout.EXTRA_TWO_ENTERS if step > 0 else layout.EXTRA_HOLE_ENTERS)
            if word // _DRAWN != drawn:
                drawn = word // _DRAWN
                draw_logs(plan, state, logs, word, word + 1)
            time = crosses(plan, uneven, T, plane, step, bond, time, log_at(logs, word))
        T[slot(bond, plane)] = time
        bond += step
        hops += 1
    return hops


@compiled
def _as_differences(plan: Pointer, state: Pointer, forward: bool) -> None:
    """Turn the sums of each block into the differences between neighbouring bonds, or back."""
    span = plan[common.PLAN_SPAN]
    for block in range(plan[common.PLAN_TIMES] - 1 if plan[common.PLAN_DENSITY_AT] else 0):
        sums = words_at(state, plan[common.PLAN_DENSITY_AT] + block * span)
        before = 0
        for bond in range(plan[common.PLAN_SIZE]):
            own = sums[slot(bond, span >> 2)]
            sums[slot(bond, span >> 2)] = own - before if forward else own + before
            before = own if forward else own + before


@compiled
def _average(plan: Pointer, state: Pointer, T: Pointer) -> None:
    """Add the row to the differences, which it changes only at the bonds that it crosses within a block."""
    span = plan[common.PLAN_SPAN]
    plane = span >> 2
    peak = state[layout.STATE_PEAK]
    ticks = words_at(plan, layout.PLAN_TICKS)
    a, b = uncrossed(plan, T, plane, peak, ticks[0])
    for block in range(plan[common.PLAN_TIMES] - 1):
        sums = words_at(state, plan[common.PLAN_DENSITY_AT] + block * span)
        before_a = a
        before_b = b
        # The 2 holds site a, and the 0 site b + 1, until they cross the next bond.
        since = ticks[block]
        while since < ticks[block + 1]:
            until = min(T[slot(a, plane)], ticks[block + 1])
            sums[slot(a, plane)] += until - since
            a += T[slot(a, plane)] <= ticks[block + 1]
            since = until
        since = ticks[block]
        while since < ticks[block + 1]:
            until = min(T[slot(b, plane)], ticks[block + 1])
            if b + 1 < plan[common.PLAN_SIZE]:
                sums[slot(b + 1, plane)] -= until - since
            b -= T[slot(b, plane)] <= ticks[block + 1]
            since = until
        state[plan[common.PLAN_HOPS_AT] + block] += a - before_a + before_b - b


@compiled
def advance_tail(plan: Pointer, uneven: Pointer, state: Pointer, logs: Pointer, budget: int) -> int:
    """Return what is left of the budget."""
    T = words_at(state, common.HEADER_WORDS)
    _as_differences(plan, state, True)
    while budget > 0 and not state[common.STATE_FINISHED]:
        work, _ = observe(plan, state, T, plan[common.PLAN_SPAN] >> 2, True)
        if plan[common.PLAN_DENSITY_AT]:
            _average(plan, state, T)
        if not state[common.STATE_FINISHED]:
            first, last = next_walkers(plan, state)
            work += _walk(plan, uneven, state, T, logs, 1, first) + _walk(
                plan, uneven, state, T, logs, -1, last
            )
            state[common.STATE_STEP] += 1
        budget -= work + FIXED_WORK
    _as_differences(plan, state, False)
    return budget
