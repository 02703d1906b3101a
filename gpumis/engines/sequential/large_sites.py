"""The look-up of `sequential` where a site holds more than a byte can. The twin of large_sites.cuh."""

from typing import Any

from numba import int64

from gpumis.backends.cpu.emitting import Pointer, compiled, smaller, uint32s_at, words_at
from gpumis.engines import layout as common
from gpumis.engines.schedule import bond_of
from gpumis.engines.sequential import layout
from gpumis.engines.sequential.attempts import count_step, right_of
from gpumis.engines.sequential.layout import BUFFER


@compiled
def _is_under(entry: int, m: int, fraction: int) -> int:
    """1 if the fraction is below a + b / m. It needs no division."""
    return int64((fraction - (entry & 0xFFFFFFFF)) * m < entry >> 32)


@compiled
def _can_hop(plan: Pointer, table: int, m: int, n: int, fraction: int) -> int:
    moves = words_at(plan, plan[layout.PLAN_MOVES])
    shape = words_at(moves, table * layout.SHAPE_WORDS)
    row = min(m, shape[layout.SHAPE_LAST_ROW])
    column = min(n, shape[layout.SHAPE_LAST_COLUMN])
    entry = moves[shape[layout.SHAPE_FIRST] + row * (shape[layout.SHAPE_LAST_COLUMN] + 1) + column]
    return _is_under(entry, m, fraction)


@compiled
def _place_of(plan: Pointer, bond: int) -> int:
    """0 for an inner bond, 1 for the first of an open chain, and 2 for its last."""
    if plan[common.PLAN_RING]:
        return 0
    return int64(bond == 0) + 2 * int64(bond == plan[common.PLAN_SIZE] - 1)


@compiled
def _site_gain(plan: Pointer, n: int, fraction: int) -> int:
    if fraction < plan[layout.PLAN_ATTACH]:
        return int64(n + 1 < plan[layout.PLAN_RESERVOIR])
    return -int64(fraction - plan[layout.PLAN_ATTACH] < n * plan[layout.PLAN_DETACH])


@compiled
def _attempt_one(plan: Pointer, state: Pointer, bond: int, fraction: int) -> int:
    """Make any attempt, and return its step."""
    tau = uint32s_at(state, plan[common.PLAN_LATTICE_AT])
    right = right_of(plan, bond)
    place = _place_of(plan, bond)
    m = int64(tau[bond])
    n = int64(tau[right])
    if fraction < plan[common.PLAN_SITE_SHARE]:
        gain = _site_gain(plan, n, fraction) if place != 2 else 0
        tau[right] = n + gain
        state[layout.STATE_MOVED] += abs(gain)
        return 0
    if fraction < plan[layout.PLAN_LEFTWARD]:
        step = _can_hop(plan, 2 * place, m, n, fraction - plan[common.PLAN_SITE_SHARE])
    else:
        step = -_can_hop(plan, 2 * place + 1, n, m, fraction - plan[layout.PLAN_LEFTWARD])
    tau[bond] = m - step * (place != 1)
    tau[right] = n + step * (place != 2)
    state[layout.STATE_MOVED] += abs(step)
    return step


def _hop_loop(by_target: bool, both_ways: bool) -> Any:
    """Each kind of table gets a loop of its own, with no work for what it lacks."""

    @compiled
    def hop(plan: Pointer, tau: Pointer, bonds: Pointer, index: int, end: int) -> tuple[int, int, int]:
        """Stop at a site beyond the listed rows. Return that index, the hops and the leftward ones."""
        thresholds = uint32s_at(plan, plan[layout.PLAN_LISTED])
        rows = plan[layout.PLAN_LISTED_ROWS]
        last_column = plan[plan[layout.PLAN_MOVES] + layout.SHAPE_LAST_COLUMN]
        leftward = plan[layout.PLAN_LEFTWARD]
        moved = 0
        moved_left = 0
        while index < end:
            bond = int64(bonds[index])
            fraction = int64(bonds[BUFFER + index])
            left = (leftward - 1 - fraction) >> 63 if both_ways else 0  # -1 for a leftward hop
            source = bond - left
            target = bond + 1 + left
            m = int64(tau[source])
            n = int64(tau[target])
            # The sites 0 and L, where they are no real ones, are marked as fuller than any other.
            if m >= rows or n >= rows:
                break
            place = (m + (rows & left)) * (last_column + 1) + smaller(n, last_column) if by_target else m
            hops = int64(fraction < thresholds[place])
            tau[source] = m - hops
            tau[target] = n + hops
            moved += hops
            moved_left += hops & left
            index += 1
        return index, moved, moved_left

    return hop


_hop_by_source = _hop_loop(by_target=False, both_ways=False)
_hop_rightward = _hop_loop(by_target=True, both_ways=False)
_hop_both_ways = _hop_loop(by_target=True, both_ways=True)


@compiled
def _hop(plan: Pointer, tau: Pointer, bonds: Pointer, index: int, end: int) -> tuple[int, int, int]:
    if plan[common.PLAN_SITE_SHARE] or plan[layout.PLAN_COUNTERS_AT]:
        return index, 0, 0
    if plan[layout.PLAN_LEFTWARD] < 1 << common.FRACTION_BITS:
        return _hop_both_ways(plan, tau, bonds, index, end)
    if plan[plan[layout.PLAN_MOVES] + layout.SHAPE_LAST_COLUMN]:
        return _hop_rightward(plan, tau, bonds, index, end)
    return _hop_by_source(plan, tau, bonds, index, end)


@compiled
def attempt_all(plan: Pointer, state: Pointer, bonds: Pointer, begin: int, end: int) -> int:
    """Make the buffered attempts, and return the sum of their steps."""
    tau = uint32s_at(state, plan[common.PLAN_LATTICE_AT])
    total = 0
    while begin < end:
        index, moved, moved_left = _hop(plan, tau, bonds, begin, end)
        state[layout.STATE_MOVED] += moved
        total += moved - 2 * moved_left
        if index < end:
            step = _attempt_one(plan, state, int64(bonds[index]), int64(bonds[BUFFER + index]))
            total += step
            if plan[layout.PLAN_COUNTERS_AT]:
                count_step(plan, state, int64(bonds[index]), step)
        begin = index + 1
    return total


@compiled
def attempt_and_note(plan: Pointer, state: Pointer, bonds: Pointer, begin: int, end: int) -> int:
    """Make the buffered attempts, and return the index of the last that changes a site, or -1."""
    last = -1
    for index in range(begin, end):
        moved = state[layout.STATE_MOVED]
        state[common.STATE_HOPS] += attempt_all(plan, state, bonds, index, index + 1)
        if state[layout.STATE_MOVED] != moved:
            last = index
    return last


@compiled
def is_over(plan: Pointer, state: Pointer) -> bool:
    """Whether nothing can move, or a site has overflowed."""
    tau = uint32s_at(state, plan[common.PLAN_LATTICE_AT])
    L = plan[common.PLAN_SIZE]
    fullest = 0
    for site in range(1 - plan[common.PLAN_RING], L):
        fullest = max(fullest, int64(tau[site]))
    if fullest > layout.MOST_PARTICLES:
        state[layout.STATE_OVERFLOWED] = 1
        return True
    for choice in range(plan[common.PLAN_CHOICES]):
        bond, is_open = bond_of(plan, choice)
        place = _place_of(plan, bond)
        m = int64(tau[bond])
        n = int64(tau[right_of(plan, bond)])
        if is_open and (_can_hop(plan, 2 * place, m, n, 0) or _can_hop(plan, 2 * place + 1, n, m, 0)):
            return False
        if place != 2 and (_site_gain(plan, n, 0) or _site_gain(plan, n, plan[layout.PLAN_ATTACH])):
            return False
    return True


@compiled
def count_occupations(plan: Pointer, state: Pointer, block: int, weight: int) -> None:
    tau = uint32s_at(state, plan[common.PLAN_LATTICE_AT])
    last = plan[layout.PLAN_LAST_BIN]
    counts = words_at(state, plan[layout.PLAN_OCCUPATIONS_AT] + block * (last + 1))
    for site in range(1 - plan[common.PLAN_RING], plan[common.PLAN_SIZE]):
        counts[smaller(int64(tau[site]), last)] += weight
