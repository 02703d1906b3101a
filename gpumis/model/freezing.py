"""A configuration is *frozen* if no move applies to it."""

import itertools
from typing import NamedTuple

import numpy as np

from gpumis.model.chain import Chain
from gpumis.model.moves import Move, Place


class _Piece(NamedTuple):
    """The sites between two closed bonds, or between one and an end of the chain."""

    sites: int
    has_left_end: bool
    has_right_end: bool


def _closed_bonds(chain: Chain) -> np.ndarray:
    factors = chain.factors
    return np.zeros(0, dtype=int) if factors is None else np.flatnonzero(factors == 0) + chain.first_bond


def is_frozen(chain: Chain, tau: np.ndarray) -> np.ndarray:
    """For each configuration [..., site]."""
    applies = chain.applies
    highest = len(applies[Place.SITE]) - 1
    tau = np.minimum(tau, highest).astype(np.min_scalar_type(highest))
    across = applies[Place.PAIR][tau, np.roll(tau, -1, axis=-1)]
    if not chain.is_ring:
        ends = applies[Place.LEFT][tau[..., :1]], applies[Place.RIGHT][tau[..., -1:]]
        across = np.concatenate([ends[0], across[..., :-1], ends[1]], axis=-1)
    across[..., _closed_bonds(chain) - chain.first_bond] = False
    return ~across.any(axis=-1) & ~applies[Place.SITE][tau].any(axis=-1)


def _pieces(chain: Chain, closed: list[int]) -> set[_Piece]:
    if chain.is_ring:
        return {_Piece(b - a, False, False) for a, b in itertools.pairwise([*closed, closed[0] + chain.L])}
    ends = {0, chain.sites} - set(closed)
    edges = sorted({*ends, *closed})
    return {_Piece(b - a, a in ends, b in ends) for a, b in itertools.pairwise(edges)}


def _resting_states(chain: Chain, keeps_its_ring: bool) -> np.ndarray:
    """Which states a frozen configuration may have. It is a walk from state to state, by pairs at rest."""
    applies = chain.applies
    rests = ~applies[Place.SITE]
    pairs = ~applies[Place.PAIR] & np.outer(rests, rests)
    closed = _closed_bonds(chain).tolist()
    if chain.is_ring and not closed:
        # A walk that comes back to its first state stays among those that lead to each other.
        leads_to = np.linalg.matrix_power(pairs | np.diag(rests), len(rests))
        comes_back = np.linalg.matrix_power(pairs, chain.L).diagonal().copy()
        groups = leads_to & leads_to.T
        if not keeps_its_ring:
            return comes_back
        for state in np.flatnonzero(comes_back):
            comes_back[state] = chain.ring_may_consist_of(np.flatnonzero(groups[state]))
        return comes_back
    for piece in _pieces(chain, closed):
        first = rests & ~(applies[Place.LEFT] & piece.has_left_end)
        last = rests & ~(applies[Place.RIGHT] & piece.has_right_end)
        if not first @ np.linalg.matrix_power(pairs, piece.sites - 1) @ last:
            return np.zeros_like(rests)
    return rests


def can_freeze(chain: Chain, starts: np.ndarray | None = None) -> bool:
    """False if it can be seen never to freeze: in any run, or from these `starts` [replica, site].

    Their sites may be in any order. A chain may pass this test and still never freeze.
    """
    keeps_its_ring = starts is None or not chain.is_ring or bool(chain.fits_the_ring(starts).all())
    rests = _resting_states(chain, keeps_its_ring)
    if not rests.any() or starts is None or chain.has_large_sites:
        return bool(rests.any())

    def may_be_the_last(move: Move) -> bool:
        return bool(rests[list(move.after)].all()) and not chain.applies[move.place][move.after]

    return any(map(may_be_the_last, chain.moves)) or bool(rests[starts].all(axis=-1).any())
