"""What the kernels with a Poisson clock share: their stops, and thinning. The twin of schedule.cuh."""

from numba import int64

from gpumis.backends.cpu.emitting import Pointer, compiled, words_at
from gpumis.engines import layout


@compiled
def in_block(plan: Pointer, state: Pointer) -> bool:
    """Whether a snapshot comes before the next observation time."""
    return state[layout.STATE_REACHED] > 0 and state[layout.STATE_SNAPSHOT] < plan[layout.PLAN_SNAPSHOTS]


@compiled
def next_stop(plan: Pointer, state: Pointer) -> int:
    """The number of attempts after which to look at the lattice again."""
    if plan[layout.PLAN_DIRECTION]:
        return plan[layout.PLAN_HORIZON]
    stops = words_at(state, plan[layout.PLAN_STOPS_AT])
    reached = state[layout.STATE_REACHED]
    if not in_block(plan, state):
        return stops[reached]
    # n attempts cut a block into n + 1 dwell times of equal mean length. Sample those evenly.
    dwell_times = stops[reached] - stops[reached - 1] + 1
    snapshots = plan[layout.PLAN_SNAPSHOTS]
    taken = state[layout.STATE_SNAPSHOT]
    phase = state[plan[layout.PLAN_PHASES_AT] + reached - 1]
    whole = dwell_times // snapshots  # apart from the rest, so that no product overflows
    rest = dwell_times % snapshots
    return stops[reached - 1] + taken * whole + (taken * rest + phase) // snapshots


@compiled
def bond_of(plan: Pointer, choice: int) -> tuple[int, bool]:
    """And whether it is open. A closed bond has no choice, unless it needs one for the moves of its site."""
    if not plan[layout.PLAN_THINNING]:
        return choice, True
    word = plan[plan[layout.PLAN_THINNING] + choice]
    return word & 0xFFFFFF, word >> 32 != 0


@compiled
def thin(plan: Pointer, bonds: Pointer, fractions: Pointer, count: int) -> None:
    """Turn the attempts' choices into bonds, and stretch their fractions. clock.py has the words."""
    choices = words_at(plan, plan[layout.PLAN_THINNING])
    for index in range(count):
        word = choices[int64(bonds[index])]
        stretched = int64(fractions[index]) * (word >> 32 & 0xFFFFFFFF) >> (word >> 24 & 63)
        bonds[index] = word & 0xFFFFFF
        fractions[index] = min(stretched, (1 << layout.FRACTION_BITS) - 1)


@compiled
def thin_above_sites(plan: Pointer, bonds: Pointer, fractions: Pointer, count: int) -> None:
    """As `thin`, on a chain with moves of one site."""
    choices = words_at(plan, plan[layout.PLAN_THINNING])
    share = plan[layout.PLAN_SITE_SHARE]
    nothing = (1 << layout.FRACTION_BITS) - 1
    for index in range(count):
        word = choices[int64(bonds[index])]
        fraction = int64(fractions[index])
        multiplier = word >> 32 & 0xFFFFFFFF
        stretched = share + ((fraction - share) * multiplier >> (word >> 24 & 63))
        at_the_site = fraction if word & layout.CHOICE_HAS_SITE else nothing
        across_the_bond = min(stretched, nothing) if multiplier else nothing
        bonds[index] = word & 0xFFFFFF
        fractions[index] = at_the_site if fraction < share else across_the_bond
