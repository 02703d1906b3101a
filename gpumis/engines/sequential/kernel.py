"""The `sequential` kernel: attempts and their observers. The twin of kernel.cu."""

from numba import int64

from gpumis.backends.cpu.emitting import Pointer, bytes_at, compiled, uint32s_at, words_at
from gpumis.engines import layout as common
from gpumis.engines.schedule import bond_of, in_block, next_stop
from gpumis.engines.sequential import large_sites, layout
from gpumis.engines.sequential.attempts import (
    attempt_and_note,
    attempt_by_table,
    attempt_each,
    attempt_one,
    classify,
    count_step,
    draw_attempts,
    look_up_one,
    next_between,
    right_of,
    row_of,
    tabulate,
)
from gpumis.engines.sequential.layout import BUFFER, MAX_CLASSES


@compiled
def _locate_shock(tau: Pointer, L: int, near: int) -> tuple[int, int]:
    """S2 and S0, found from any site: every 2 lies left of every 0."""
    site = max(near, 1)
    while site < L and tau[site] != 0:
        site += 1
    S2 = site - 1
    while S2 > 0 and tau[S2] != 2:
        S2 -= 1
    S0 = S2 + 1
    while S0 < L and tau[S0] != 0:
        S0 += 1
    return S2, S0


@compiled
def _jammed(plan: Pointer, state: Pointer) -> bool:
    if plan[layout.PLAN_SITE_BYTES] > 1:
        return large_sites.is_over(plan, state)
    tau = bytes_at(state, plan[common.PLAN_LATTICE_AT])
    for choice in range(plan[common.PLAN_CHOICES]):
        bond, is_open = bond_of(plan, choice)
        flag = layout.ENTRY_CAN_MOVE if is_open else layout.ENTRY_SITE_CAN_MOVE
        if row_of(plan, int64(tau[bond]), int64(tau[right_of(plan, bond)]))[0] >> flag & 1:
            return False
    return True


@compiled
def _add_sites(plan: Pointer, state: Pointer, tau: Pointer, block: int, weight: int) -> None:
    L = plan[common.PLAN_SIZE]
    if plan[common.PLAN_PAIRS_AT]:
        kinds = plan[layout.PLAN_RESERVOIR] + 1
        pairs = words_at(state, plan[common.PLAN_PAIRS_AT] + block * L * kinds * kinds)
        m = int64(tau[0])
        for site in range(1, L):
            n = int64(tau[site])
            pairs[m * kinds + n] += weight
            m = n
            pairs = words_at(pairs, kinds * kinds)
        pairs[m * kinds + int64(tau[0 if plan[common.PLAN_RING] else L])] += weight
    else:
        sums = words_at(state, plan[common.PLAN_DENSITY_AT] + block * plan[common.PLAN_SPAN])
        for site in range(L):
            sums[site] += weight * int64(tau[site])


@compiled
def _snapshot(plan: Pointer, state: Pointer, tau: Pointer, weight: int, near: int) -> int:
    """Add the lattice to the open block `weight` times. Return a site near the shock."""
    L = plan[common.PLAN_SIZE]
    block = state[common.STATE_REACHED] - 1
    if plan[layout.PLAN_SITE_BYTES] > 1:
        _add_sites(plan, state, uint32s_at(tau, 0), block, weight)
        large_sites.count_occupations(plan, state, block, weight)
    else:
        _add_sites(plan, state, tau, block, weight)
    if plan[common.PLAN_POSITIONS_AT]:
        near, S0 = _locate_shock(tau, L, near)
        state[plan[common.PLAN_POSITIONS_AT] + block * 2 * L + near + S0] += weight
        state[plan[common.PLAN_GAPS_AT] + block * (L + 1) + S0 - near] += weight
    state[common.STATE_SNAPSHOT] += weight
    return near


@compiled
def _copy_lattice(plan: Pointer, copies: Pointer, index: int, tau: Pointer) -> None:
    size = plan[common.PLAN_SIZE] * plan[layout.PLAN_SITE_BYTES]
    copy = bytes_at(copies, index * (size // 8 + 1))
    for byte in range(size):
        copy[byte] = tau[byte]


@compiled
def _next_sample(plan: Pointer, state: Pointer) -> int:
    if not plan[common.PLAN_SAMPLES]:
        return common.NO_SAMPLE
    return state[plan[common.PLAN_SAMPLES_AT] + state[common.STATE_SAMPLES_DONE]]


@compiled
def _has_times_left(plan: Pointer, state: Pointer) -> bool:
    return plan[common.PLAN_DIRECTION] != 0 or state[common.STATE_REACHED] < plan[common.PLAN_TIMES]


@compiled
def _sample(plan: Pointer, state: Pointer, tau: Pointer, near: int) -> int:
    """Record the lattice at an observation time. Return a site near the shock."""
    L = plan[common.PLAN_SIZE]
    sample = state[common.STATE_REACHED]
    if plan[common.PLAN_SHOCK_AT]:
        near, S0 = _locate_shock(tau, L, near)
        state[plan[common.PLAN_SHOCK_AT] + sample] = near + S0
    if plan[common.PLAN_TAU_AT]:
        _copy_lattice(plan, words_at(state, plan[common.PLAN_TAU_AT]), sample, tau)
    if sample > 0 or not plan[common.PLAN_SNAPSHOTS]:
        state[layout.STATE_MOVED_IN_ALL] += state[layout.STATE_MOVED]
    state[layout.STATE_MOVED] = 0
    if plan[common.PLAN_HOPS_AT] and sample > 0:
        state[plan[common.PLAN_HOPS_AT] + sample - 1] = state[common.STATE_HOPS]
    if plan[layout.PLAN_COUNTERS_AT]:
        count = plan[layout.PLAN_WATCHED_COUNT]
        crossings = words_at(state, plan[common.PLAN_CROSSINGS_AT] + sample * count)
        for index in range(count):
            crossings[index] = state[plan[layout.PLAN_COUNTERS_AT] + plan[plan[layout.PLAN_WATCHED] + index]]
        state[common.STATE_HOPS] = 0
    elif plan[common.PLAN_CROSSINGS_AT]:  # then the hops count from time 0
        state[plan[common.PLAN_CROSSINGS_AT] + sample] = state[common.STATE_HOPS]
    else:
        state[common.STATE_HOPS] = 0
    state[common.STATE_SNAPSHOT] = 0
    state[common.STATE_REACHED] = sample + 1
    return near


@compiled
def _attempt_until_hit(
    plan: Pointer, tau: Pointer, bonds: Pointer, fractions: Pointer, begin: int, end: int, near: int
) -> tuple[int, int]:
    """Return the index of the attempt that reaches the target, or -1, and a site near the shock."""
    L = plan[common.PLAN_SIZE]
    S2, S0 = _locate_shock(tau, L, near)
    for index in range(begin, end):
        bond = int64(bonds[index])
        step = attempt_one(plan, tau, bond, int64(fractions[index]))
        if (step != 0) & (bond >= S2 - 1) & (bond <= S0):
            S2, S0 = _locate_shock(tau, L, S2)
            if plan[common.PLAN_DIRECTION] * (S2 + S0 - plan[common.PLAN_TARGET]) >= 0:
                return index, S2
    return -1, S2


@compiled
def _look_up_until_hit(
    plan: Pointer,
    tau: Pointer,
    table: Pointer,
    bonds: Pointer,
    begin: int,
    end: int,
    near: int,
) -> tuple[int, int]:
    """As `_attempt_until_hit`, but by the table between the attempts that could bring the shock there."""
    L = plan[common.PLAN_SIZE]
    target = plan[common.PLAN_TARGET]
    direction = plan[common.PLAN_DIRECTION]
    S2, S0 = _locate_shock(tau, L, near)
    while begin < end:
        # A 0 short of a target on the right, or a 2 short of one on the left, holds it back by itself.
        low = S0 - 1 if direction > 0 and target >= 2 * S0 else S2 - 1
        high = S2 if direction < 0 and target <= 2 * S2 else S0
        index = next_between(bonds, begin, end, low, high)
        attempt_by_table(L, tau, table, bonds, begin, min(index + 1, end))
        S2, S0 = _locate_shock(tau, L, S2)
        if direction * (S2 + S0 - target) >= 0:
            return index, S2
        begin = index + 1
    return -1, S2


@compiled
def _look_up_on_a_ring(
    plan: Pointer, tau: Pointer, table: Pointer, bonds: Pointer, begin: int, end: int
) -> int:
    """Return the sum of the steps. Only the last bond's two sites do not lie side by side."""
    L = plan[common.PLAN_SIZE]
    hops = 0
    while begin < end:
        index = next_between(bonds, begin, end, L - 1, L - 1)
        hops += attempt_by_table(L, tau, table, bonds, begin, index)
        if index < end:
            hops += look_up_one(plan, tau, table, L - 1, int64(bonds[BUFFER + index]))
        begin = index + 1
    return hops


@compiled
def _attempt_and_count(
    plan: Pointer, state: Pointer, table: Pointer, bonds: Pointer, begin: int, end: int, by_table: bool
) -> int:
    """Return the sum of the steps."""
    tau = bytes_at(state, plan[common.PLAN_LATTICE_AT])
    hops = 0
    for index in range(begin, end):
        bond = int64(bonds[index])
        drawn = int64(bonds[BUFFER + index])  # a class, or else a fraction
        step = look_up_one(plan, tau, table, bond, drawn) if by_table else attempt_one(plan, tau, bond, drawn)
        count_step(plan, state, bond, step)
        hops += step
    return hops


@compiled
def _advance_replica(plan: Pointer, state: Pointer, scratch: Pointer, classes: int, budget: int) -> int:
    """Return what is left of the budget."""
    L = plan[common.PLAN_SIZE]
    tau = bytes_at(state, plan[common.PLAN_LATTICE_AT])
    bonds = uint32s_at(scratch, 0)
    fractions = uint32s_at(scratch, BUFFER // 2)
    thresholds = uint32s_at(scratch, BUFFER)
    table = words_at(scratch, BUFFER + MAX_CLASSES)
    # Skipping the attempts of a jammed lattice changes nothing, so it need not be noticed at once.
    jammed = _jammed(plan, state)
    made = state[common.STATE_STEP]
    buffered = -BUFFER
    near = L // 2
    checked = made
    while budget > 0 and not state[common.STATE_FINISHED]:
        sample = _next_sample(plan, state)
        stop = min(next_stop(plan, state), sample) if _has_times_left(plan, state) else sample
        if jammed:
            made = stop
        while made < stop and budget > 0:
            if made >= buffered + BUFFER:
                if made >= checked + layout.JAM_SWEEPS * L:
                    checked = made
                    jammed = _jammed(plan, state)
                    if jammed:
                        made = stop
                        break
                buffered = made & -BUFFER
                draw_attempts(plan, state[common.STATE_REPLICA], buffered, bonds, fractions)
                if classes >= 0:
                    classify(fractions, thresholds, classes)
            begin = made - buffered
            end = min(stop - buffered, BUFFER)
            if plan[common.PLAN_DIRECTION]:
                if classes >= 0:
                    hit, near = _look_up_until_hit(plan, tau, table, bonds, begin, end, near)
                else:
                    hit, near = _attempt_until_hit(plan, tau, bonds, fractions, begin, end, near)
                if hit >= 0:
                    end = hit + 1
                    stop = state[common.STATE_HIT] = buffered + end
            elif plan[layout.PLAN_FREEZES]:
                if plan[layout.PLAN_SITE_BYTES] > 1:
                    last = large_sites.attempt_and_note(plan, state, bonds, begin, end)
                else:
                    last = attempt_and_note(plan, state, table, bonds, begin, end, classes >= 0)
                if last >= 0:
                    state[layout.STATE_LAST_CHANGE] = buffered + last + 1
            elif plan[layout.PLAN_SITE_BYTES] > 1:
                state[common.STATE_HOPS] += large_sites.attempt_all(plan, state, bonds, begin, end)
            elif plan[layout.PLAN_COUNTERS_AT]:
                state[common.STATE_HOPS] += _attempt_and_count(
                    plan, state, table, bonds, begin, end, classes >= 0
                )
            elif classes >= 0 and plan[common.PLAN_RING]:
                state[common.STATE_HOPS] += _look_up_on_a_ring(plan, tau, table, bonds, begin, end)
            elif classes >= 0:
                state[common.STATE_HOPS] += attempt_by_table(L, tau, table, bonds, begin, end)
            else:
                state[common.STATE_HOPS] += attempt_each(plan, tau, bonds, begin, end)
            made += end - begin
            budget -= end - begin
        if made < stop:
            break
        if plan[common.PLAN_DIRECTION]:
            state[common.STATE_FINISHED] = 1
            break
        if stop == sample:
            _copy_lattice(
                plan, words_at(state, plan[common.PLAN_SEEN_AT]), state[common.STATE_SAMPLES_DONE], tau
            )
            state[common.STATE_SAMPLES_DONE] += 1
        elif in_block(plan, state):
            weight = plan[common.PLAN_SNAPSHOTS] - state[common.STATE_SNAPSHOT] if jammed else 1
            near = _snapshot(plan, state, tau, weight, near)
        else:
            near = _sample(plan, state, tau, near)
        state[common.STATE_FINISHED] = (
            not _has_times_left(plan, state) and _next_sample(plan, state) == common.NO_SAMPLE
        )
        budget -= L
    state[common.STATE_STEP] = made
    return budget


@compiled
def advance(plan: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int) -> int:
    """Advance replica after replica by about `budget` attempts in all."""
    classes = tabulate(plan, uint32s_at(scratch, BUFFER), words_at(scratch, BUFFER + MAX_CLASSES))
    for replica in range(count):
        state = words_at(states, replica * width)
        if not state[common.STATE_FINISHED]:
            budget = _advance_replica(plan, state, scratch, classes, budget)
        if not state[common.STATE_FINISHED]:
            break
    return budget
