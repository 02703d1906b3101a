"""The `bundle` kernel: attempts and their observers. The twin of kernel.cu."""

from gpumis.backends.cpu.emitting import Pointer, compiled, words_at
from gpumis.engines import layout as common
from gpumis.engines.bundle import layout
from gpumis.engines.bundle.attempts import copies_in_both, draw_attempts, make_attempts
from gpumis.engines.bundle.layout import BUFFER, PLANE_WORDS, SITE_WORDS
from gpumis.engines.schedule import in_block, next_stop

_ATTEMPT_WORK = 8  # in the units of a budget


@compiled
def _particles(site: Pointer) -> int:
    two = words_at(site, PLANE_WORDS)
    return copies_in_both(site, site) + 2 * copies_in_both(two, two)


@compiled
def _snapshot(plan: Pointer, state: Pointer, planes: Pointer) -> None:
    """Add all the copies to the open block."""
    L = plan[common.PLAN_SIZE]
    block = state[common.STATE_REACHED] - 1
    state[common.STATE_SNAPSHOT] += 1
    if not plan[common.PLAN_PAIRS_AT]:
        sums = words_at(state, plan[common.PLAN_DENSITY_AT] + block * plan[common.PLAN_SPAN])
        for site in range(L):
            sums[site] += _particles(words_at(planes, site * SITE_WORDS))
        return
    for site in range(L):
        counts = words_at(state, plan[common.PLAN_PAIRS_AT] + (block * L + site) * layout.PAIR_COUNTS)
        following = 0 if plan[common.PLAN_RING] and site == L - 1 else site + 1
        for m in range(2):
            own = words_at(planes, site * SITE_WORDS + m * PLANE_WORDS)
            counts[m] += copies_in_both(own, own)
            for n in range(2):
                counts[2 + 2 * m + n] += copies_in_both(
                    own, words_at(planes, following * SITE_WORDS + n * PLANE_WORDS)
                )


@compiled
def _sample(plan: Pointer, state: Pointer, planes: Pointer) -> None:
    """Close a block, and open the next."""
    L = plan[common.PLAN_SIZE]
    sample = state[common.STATE_REACHED]
    moment = 0
    for site in range(1, L):
        moment += (L - site) * _particles(words_at(planes, site * SITE_WORDS))
    if sample > 0:
        hops = L * state[common.STATE_HOPS] - (moment - state[layout.STATE_MOMENT])
        state[plan[common.PLAN_HOPS_AT] + sample - 1] = hops
    state[common.STATE_HOPS] = state[common.STATE_SNAPSHOT] = 0
    state[layout.STATE_MOMENT] = moment
    state[common.STATE_REACHED] = sample + 1
    state[common.STATE_FINISHED] = sample + 1 == plan[common.PLAN_TIMES]


@compiled
def _advance_replica(plan: Pointer, state: Pointer, scratch: Pointer, budget: int) -> int:
    """Return what is left of the budget."""
    planes = words_at(state, plan[common.PLAN_LATTICE_AT])
    made = state[common.STATE_STEP]
    buffered = -BUFFER
    while budget > 0 and not state[common.STATE_FINISHED]:
        stop = next_stop(plan, state)
        while made < stop and budget > 0:
            if made >= buffered + BUFFER:
                buffered = made & -BUFFER
                draw_attempts(plan, state[common.STATE_REPLICA], buffered, scratch)
            begin = made - buffered
            end = min(stop - buffered, BUFFER)
            state[common.STATE_HOPS] += make_attempts(plan, planes, scratch, begin, end)
            made += end - begin
            budget -= (end - begin) * _ATTEMPT_WORK
        if made < stop:
            break
        if in_block(plan, state):
            _snapshot(plan, state, planes)
        else:
            _sample(plan, state, planes)
        budget -= plan[common.PLAN_SIZE] * _ATTEMPT_WORK
    state[common.STATE_STEP] = made
    return budget


@compiled
def advance(plan: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int) -> int:
    """Advance bundle after bundle, by about `budget` units of work in all."""
    for word in range(layout.PLAN_ROWS - layout.PLAN_SIGNS):
        scratch[word] = plan[layout.PLAN_SIGNS + word]  # where whole cache lines hold them
    for replica in range(count):
        state = words_at(states, replica * width)
        if not state[common.STATE_FINISHED]:
            budget = _advance_replica(plan, state, scratch, budget)
        if not state[common.STATE_FINISHED]:
            break
    return budget
