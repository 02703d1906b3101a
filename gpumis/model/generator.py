"""The configurations of a short chain, and the rates between them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.model.chain import Chain
from gpumis.model.moves import Place

_MOST_SITES = 62  # a configuration is coded in 64 bits


def _configurations(chain: Chain) -> np.ndarray:
    """[configuration, site], in the order of their digits."""
    states = np.zeros((1, 0), dtype=int)
    covered = (chain.particle_length) - 1
    for site in range(chain.sites):
        added = np.tile(np.arange(chain.k + 1), len(states))
        states = np.c_[states.repeat(chain.k + 1, axis=0), added]
        states = states[(added == 0) | ~states[:, max(site - covered, 0) : site].any(axis=1)]
        if len(states) > limits.MAX_EXACT_STATES:
            text = "`L` = {} gives more than {} configurations, which is the limit."
            raise InputError(text, chain.L, limits.MAX_EXACT_STATES)
        if site == _MOST_SITES:
            raise InputError("The master equation needs `L` up to {}.", _MOST_SITES + 1)
    return states


class Transition(NamedTuple):
    bond: int | None  # None for a move of one site
    step: int  # the particles that it takes to the right
    rates: sparse.csr_array  # [from, to]


def _wherever(chain: Chain, place: Place) -> list[tuple[int | None, list[int]]]:
    """Each bond at which a move can be made, with its sites numbered from 0."""
    if place is Place.PAIR:
        return [(left + 1, [left, (left + 1) % chain.sites]) for left in range(chain.inner_bonds)]
    if place is Place.SITE:
        return [(None, [site]) for site in range(chain.sites)]
    return [(0, [0])] if place is Place.LEFT else [(chain.sites, [chain.sites - 1])]


def transitions(chain: Chain) -> tuple[np.ndarray, list[Transition]]:
    """The configurations, and each move at each of its places."""
    states = _configurations(chain)
    if chain.is_ring:
        states = states[chain.fits_the_ring(states)]
    weights = (chain.k + 1) ** np.arange(chain.sites)[::-1]
    codes = states @ weights
    factors = np.ones(chain.L) if chain.factors is None else chain.factors
    found = []
    for move, rate in chain.moves.items():
        step = move.carried(chain.amounts) if chain.amounts else 0
        for bond, sites in _wherever(chain, move.place):
            factor = 1 if bond is None else factors[bond - chain.first_bond]
            possible = (states[:, sites] == move.before).all(axis=1) & (factor > 0)
            # A long particle cannot arrive too near behind another.
            possible &= ~states[:, sites[-1] + 1 : sites[-1] + chain.particle_length].any(axis=1)
            sources = np.flatnonzero(possible)
            results = np.searchsorted(
                codes, codes[sources] + np.subtract(move.after, move.before) @ weights[sites]
            )
            values = np.full(len(sources), rate * factor)
            rates = sparse.csr_array((values, (sources, results)), shape=(len(states),) * 2)
            found.append(Transition(bond, step, rates))
    return states, found
