"""The `sequential` kernel: attempts and their observers. The twin of sequential.cu."""

import numpy as np
from numba import int64

from gpumis import layout
from gpumis.backends.cpu.attempts import (
    BUFFER,
    MAX_CLASSES,
    TABLE_WORDS,
    attempt_by_table,
    attempt_one,
    classify,
    draw_attempts,
    tabulate,
)
from gpumis.backends.cpu.compiling import helper, inlined
from gpumis.backends.cpu.pointers import Pointer, bytes_at, pointer_to, uint32s_at, words_at


@helper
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


@helper
def _jammed(plan: Pointer, tau: Pointer) -> bool:
    L = plan[layout.PLAN_SIZE]
    for bond in range(L):
        right = (bond + 1) % (L + 1 - plan[layout.PLAN_RING])
        if plan[layout.PLAN_EITHER_WAY + int64(tau[bond]) * layout.OCCUPATIONS + int64(tau[right])]:
            return False
    return True


@inlined
def _in_window(plan: Pointer, state: Pointer) -> bool:
    """Whether a snapshot comes before the next observation time."""
    return state[layout.STATE_REACHED] > 0 and state[layout.STATE_SNAPSHOT] < plan[layout.PLAN_SNAPSHOTS]


@inlined
def _next_stop(plan: Pointer, state: Pointer) -> int:
    """The number of attempts after which to look at the lattice again."""
    if plan[layout.PLAN_DIRECTION]:
        return plan[layout.PLAN_HORIZON]
    stops, reached = words_at(state, plan[layout.PLAN_STOPS_AT]), state[layout.STATE_REACHED]
    if not _in_window(plan, state):
        return stops[reached]
    # n attempts cut a window into n + 1 spells of equal mean length. Sample those evenly.
    spells, snapshots = stops[reached] - stops[reached - 1] + 1, plan[layout.PLAN_SNAPSHOTS]
    taken, phase = state[layout.STATE_SNAPSHOT], state[plan[layout.PLAN_PHASES_AT] + reached - 1]
    return (
        stops[reached - 1]
        + taken * (spells // snapshots)
        + (taken * (spells % snapshots) + phase) // snapshots
    )


@helper
def _snapshot(plan: Pointer, state: Pointer, tau: Pointer, weight: int, near: int) -> int:
    """Add the lattice to the open window `weight` times. Return a site near the shock."""
    L, window = plan[layout.PLAN_SIZE], state[layout.STATE_REACHED] - 1
    if plan[layout.PLAN_PAIRS_AT]:
        kinds = plan[layout.PLAN_RESERVOIR] + 1
        pairs = words_at(state, plan[layout.PLAN_PAIRS_AT] + window * L * kinds * kinds)
        m = int64(tau[0])
        for site in range(1, L):
            n = int64(tau[site])
            pairs[m * kinds + n] += weight
            m, pairs = n, words_at(pairs, kinds * kinds)
        pairs[m * kinds + int64(tau[0 if plan[layout.PLAN_RING] else L])] += weight
    else:
        sums = words_at(state, plan[layout.PLAN_DENSITY_AT] + window * plan[layout.PLAN_SPAN])
        for site in range(L):
            sums[site] += weight * int64(tau[site])
    if plan[layout.PLAN_POSITIONS_AT]:
        near, S0 = _locate_shock(tau, L, near)
        state[plan[layout.PLAN_POSITIONS_AT] + window * 2 * L + near + S0] += weight
        state[plan[layout.PLAN_GAPS_AT] + window * (L + 1) + S0 - near] += weight
    state[layout.STATE_SNAPSHOT] += weight
    return near


@helper
def _sample(plan: Pointer, state: Pointer, tau: Pointer, near: int) -> int:
    """Record the lattice at an observation time. Return a site near the shock."""
    L, sample = plan[layout.PLAN_SIZE], state[layout.STATE_REACHED]
    if plan[layout.PLAN_SHOCK_AT]:
        near, S0 = _locate_shock(tau, L, near)
        state[plan[layout.PLAN_SHOCK_AT] + sample] = near + S0
    if plan[layout.PLAN_TAU_AT]:
        copy = bytes_at(state, plan[layout.PLAN_TAU_AT] + sample * (L // 8 + 1))
        for site in range(L):
            copy[site] = tau[site]
    if plan[layout.PLAN_HOPS_AT] and sample > 0:
        state[plan[layout.PLAN_HOPS_AT] + sample - 1] = state[layout.STATE_HOPS]
    state[layout.STATE_HOPS] = state[layout.STATE_SNAPSHOT] = 0
    state[layout.STATE_REACHED] = sample + 1
    state[layout.STATE_FINISHED] = sample + 1 == plan[layout.PLAN_TIMES]
    return near


@helper
def _attempt_until_hit(
    plan: Pointer, tau: Pointer, bonds: Pointer, fractions: Pointer, begin: int, end: int, near: int
) -> tuple[int, int]:
    """Return the index of the attempt that reaches the target, or -1, and a site near the shock."""
    L = plan[layout.PLAN_SIZE]
    S2, S0 = _locate_shock(tau, L, near)
    for index in range(begin, end):
        bond = int64(bonds[index])
        step = attempt_one(plan, tau, bond, int64(fractions[index]))
        if (step != 0) & (bond >= S2 - 1) & (bond <= S0):
            S2, S0 = _locate_shock(tau, L, S2)
            if plan[layout.PLAN_DIRECTION] * (S2 + S0 - plan[layout.PLAN_TARGET]) >= 0:
                return index, S2
    return -1, S2


@helper
def _advance_replica(plan: Pointer, state: Pointer, scratch: Pointer, classes: int, budget: int) -> int:
    """Return what is left of the budget."""
    L, tau = plan[layout.PLAN_SIZE], bytes_at(state, plan[layout.PLAN_LATTICE_AT])
    bonds, fractions = uint32s_at(scratch, 0), uint32s_at(scratch, BUFFER // 2)
    thresholds, table = uint32s_at(scratch, BUFFER), words_at(scratch, BUFFER + MAX_CLASSES)
    # Skipping the attempts of a jammed lattice changes nothing, so it need not be noticed at once.
    jammed = _jammed(plan, tau)
    made, buffered, near = state[layout.STATE_STEP], -BUFFER, L // 2
    while budget > 0 and not state[layout.STATE_FINISHED]:
        stop = _next_stop(plan, state)
        if jammed:
            made = stop
        while made < stop and budget > 0:
            if made >= buffered + BUFFER:
                buffered = made & -BUFFER
                draw_attempts(plan, state[layout.STATE_REPLICA], buffered, bonds, fractions)
                if classes >= 0:
                    classify(fractions, thresholds, classes)
            begin, end = made - buffered, min(stop - buffered, BUFFER)
            if classes >= 0:
                state[layout.STATE_HOPS] += attempt_by_table(L, tau, table, bonds, fractions, begin, end)
            elif plan[layout.PLAN_DIRECTION]:
                hit, near = _attempt_until_hit(plan, tau, bonds, fractions, begin, end, near)
                if hit >= 0:
                    end = hit + 1
                    stop = state[layout.STATE_HIT] = buffered + end
            else:
                hops = 0
                for index in range(begin, end):
                    hops += attempt_one(plan, tau, int64(bonds[index]), int64(fractions[index]))
                state[layout.STATE_HOPS] += hops
            made += end - begin
            budget -= end - begin
        if made < stop:
            break
        if plan[layout.PLAN_DIRECTION]:
            state[layout.STATE_FINISHED] = 1
        elif _in_window(plan, state):
            weight = plan[layout.PLAN_SNAPSHOTS] - state[layout.STATE_SNAPSHOT] if jammed else 1
            near = _snapshot(plan, state, tau, weight, near)
        else:
            near = _sample(plan, state, tau, near)
        budget -= L
    state[layout.STATE_STEP] = made
    return budget


def scratch_words(plan: np.ndarray) -> int:
    return BUFFER + MAX_CLASSES + TABLE_WORDS


def advance(plan_array: np.ndarray, states: np.ndarray, scratch_array: np.ndarray, budget: int) -> int:
    """Advance replica after replica by about `budget` attempts in all. Return how many are finished."""
    plan, scratch = pointer_to(plan_array), pointer_to(scratch_array)
    classes = tabulate(plan, uint32s_at(scratch, BUFFER), words_at(scratch, BUFFER + MAX_CLASSES))
    for replica in range(len(states)):
        state = words_at(pointer_to(states), replica * states.shape[1])
        if not state[layout.STATE_FINISHED]:
            budget = _advance_replica(plan, state, scratch, classes, budget)
        if not state[layout.STATE_FINISHED]:
            return replica
    return len(states)
