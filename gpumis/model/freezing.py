"""A configuration is *frozen* if no move applies to it."""

import itertools
import math

import numpy as np

from gpumis.model.chain import Chain
from gpumis.model.moves import Move, Place, can_bring_about


def is_frozen(chain: Chain, tau: np.ndarray) -> np.ndarray:
    """For each configuration [..., site]."""
    applies = chain.applies
    highest = len(applies[Place.SITE]) - 1
    tau = np.minimum(tau, highest).astype(np.min_scalar_type(highest))
    across = applies[Place.PAIR][tau, np.roll(tau, -1, axis=-1)]
    if not chain.is_ring:
        ends = applies[Place.LEFT][tau[..., :1]], applies[Place.RIGHT][tau[..., -1:]]
        across = np.concatenate([ends[0], across[..., :-1], ends[1]], axis=-1)
    if chain.factors is not None:
        across &= chain.factors > 0
    return ~across.any(axis=-1) & ~applies[Place.SITE][tau].any(axis=-1)


def _resting_states(chain: Chain, keeps_its_ring: bool) -> np.ndarray:
    """Which states a frozen configuration may have. It is a walk from state to state, by pairs at rest."""
    applies = chain.applies
    rests = ~applies[Place.SITE]
    pairs = ~applies[Place.PAIR] & np.outer(rests, rests)
    closed = [] if chain.factors is None else (np.flatnonzero(chain.factors == 0) + chain.first_bond).tolist()
    if chain.is_ring and not closed:
        # A walk that comes back to its first state stays among those that lead to each other.
        leads_to = np.linalg.matrix_power(pairs | np.diag(rests), len(rests))
        comes_back = np.linalg.matrix_power(pairs, chain.L).diagonal().copy()
        groups = leads_to & leads_to.T
        for state in np.flatnonzero(comes_back & keeps_its_ring):
            comes_back[state] = chain.ring_may_consist_of(np.flatnonzero(groups[state]))
        return comes_back
    ends = set() if chain.is_ring else {0, chain.sites} - set(closed)
    edges = [*closed, closed[0] + chain.L] if chain.is_ring else sorted({*ends, *closed})
    pieces = {(b - a, a in ends, b in ends) for a, b in itertools.pairwise(edges)}
    occurs = pairs.any(axis=0) | pairs.any(axis=1)
    for sites, has_left_end, has_right_end in pieces:
        first = rests & ~(applies[Place.LEFT] & has_left_end)
        last = rests & ~(applies[Place.RIGHT] & has_right_end)
        if not first @ np.linalg.matrix_power(pairs, sites - 1) @ last:
            return np.zeros_like(rests)
        occurs |= first & last & (sites == 1)
    return occurs


def _may_all_go(chain: Chain, states: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each start, whether the moves' steps add up to its sites in the states that this mask marks."""
    step = math.gcd(*(move.gain(states.tolist()) for move in chain.moves))
    return np.gcd(states[starts].sum(axis=-1), step) == step


def _rests_only_when_uniform(chain: Chain, rests: np.ndarray) -> bool:
    are_unlike = np.outer(rests, rests) & ~np.diag(rests)
    is_in_one_piece = chain.factors is None or chain.factors.all()
    return bool(is_in_one_piece and chain.applies[Place.PAIR][are_unlike].all())


def _may_become_uniform(chain: Chain, rests: np.ndarray, starts: np.ndarray) -> bool:
    """As far as the conservation laws tell, which rule it out for a closed box that is partly filled."""
    counts = chain.sites_in_each_state(starts)
    uniform = chain.sites * np.diag(rests)[rests]
    return bool(can_bring_about(chain.moves, counts[:, None] - uniform).any())


def can_freeze(chain: Chain, starts: np.ndarray | None = None) -> bool:
    """False if it can be seen never to freeze: in any run, or from these `starts` [replica, site].

    Their sites may be in any order. A chain may pass this test and still never freeze.
    """
    keeps_its_ring = starts is None or not chain.is_ring or bool(chain.fits_the_ring(starts).all())
    rests = _resting_states(chain, keeps_its_ring)
    if not rests.any() or starts is None or chain.has_large_sites:
        return bool(rests.any())
    if _rests_only_when_uniform(chain, rests) and not _may_become_uniform(chain, rests, starts):
        return False

    def may_be_the_last(move: Move) -> bool:
        return bool(rests[list(move.after)].all()) and not chain.applies[move.place][move.after]

    if not any(map(may_be_the_last, chain.moves)):
        return bool(rests[starts].all(axis=-1).any())
    # Every other state must go, as an odd number that annihilates in pairs cannot.
    sets = [~rests, *np.diag(~rests)]
    return bool(np.all([_may_all_go(chain, states, starts) for states in sets], axis=0).any())
