"""What the kernels with a Poisson clock share: their stops, and thinning. The twin of schedule.cuh."""

from numba import int64

from gpumis.backends.cpu.compiling import compiled
from gpumis.backends.cpu.pointers import Pointer, words_at
from gpumis.engines import layout


@compiled
def in_window(plan: Pointer, state: Pointer) -> bool:
    """Whether a snapshot comes before the next observation time."""
    return state[layout.STATE_REACHED] > 0 and state[layout.STATE_SNAPSHOT] < plan[layout.PLAN_SNAPSHOTS]


@compiled
def next_stop(plan: Pointer, state: Pointer) -> int:
    """The number of attempts after which to look at the lattice again."""
    if plan[layout.PLAN_DIRECTION]:
        return plan[layout.PLAN_HORIZON]
    stops, reached = words_at(state, plan[layout.PLAN_STOPS_AT]), state[layout.STATE_REACHED]
    if not in_window(plan, state):
        return stops[reached]
    # n attempts cut a window into n + 1 spells of equal mean length. Sample those evenly.
    spells, snapshots = stops[reached] - stops[reached - 1] + 1, plan[layout.PLAN_SNAPSHOTS]
    taken, phase = state[layout.STATE_SNAPSHOT], state[plan[layout.PLAN_PHASES_AT] + reached - 1]
    return (
        stops[reached - 1]
        + taken * (spells // snapshots)
        + (taken * (spells % snapshots) + phase) // snapshots
    )


@compiled
def thin(plan: Pointer, bonds: Pointer, fractions: Pointer, count: int) -> None:
    """Turn the attempts' choices into bonds, and stretch their fractions. thinning.py has the words."""
    choices = words_at(plan, plan[layout.PLAN_THINNING])
    for index in range(count):
        word = choices[int64(bonds[index])]
        stretched = int64(fractions[index]) * (word >> 32 & 0xFFFFFFFF) >> (word >> 24 & 63)
        bonds[index], fractions[index] = word & 0xFFFFFF, min(stretched, (1 << layout.FRACTION_BITS) - 1)
