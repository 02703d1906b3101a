"""The configurations of a short chain, and the rates between them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.model.chain import Chain
from gpumis.model.moves import Place

_MOST_SITES = 62


def _configurations(chain: Chain) -> np.ndarray:
    """[configuration, site], in the order of their digits."""
    if chain.fullest > limits.MAX_K:
        text = "With `k` inf, the master equation needs a `ring` of up to {} particles."
        raise InputError(text, limits.MAX_K)
    is_conserved = chain.is_ring and chain.only_hops
    states = np.zeros((1, 0), dtype=int)
    covered = chain.particle_length - 1
    for site in range(chain.sites):
        added = np.tile(np.arange(chain.fullest + 1), len(states))
        states = np.c_[states.repeat(chain.fullest + 1, axis=0), added]
        states = states[(added == 0) | ~states[:, max(site - covered, 0) : site].any(axis=1)]
        if is_conserved:
            missing = chain.particles - states.sum(axis=1)
            states = states[(missing >= 0) & (missing <= chain.fullest * (chain.sites - site - 1))]
        if len(states) > limits.MAX_EXACT_STATES:
            text = "`L` = {} gives more than {} configurations, which is the limit."
            raise InputError(text, chain.L, limits.MAX_EXACT_STATES)
        if site == _MOST_SITES:
            raise InputError("The master equation needs `L` up to {}.", _MOST_SITES + 1)
    return states[chain.fits_the_ring(states)] if chain.is_ring else states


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


class _Change(NamedTuple):
    """What some moves have in common, whatever the states that they begin from."""

    place: Place
    gains: tuple[int, ...]  # of each site
    step: int


def _rates_by_change(chain: Chain) -> dict[_Change, np.ndarray]:
    """For each, the rates by the states before it."""
    tables: dict[_Change, np.ndarray] = {}
    for move, rate in chain.moves.items():
        gains = tuple(new - old for old, new in zip(move.before, move.after, strict=True))
        change = _Change(move.place, gains, move.carried(chain.counted) if chain.counted else 0)
        if change not in tables:
            tables[change] = np.zeros([chain.fullest + 1] * len(gains))
        tables[change][move.before] = rate
    return tables


def transitions(chain: Chain) -> tuple[np.ndarray, list[Transition]]:
    """The configurations, and each change at each of its places."""
    states = _configurations(chain)
    # A configuration is coded as one number, which may need Python's long integers.
    base = chain.fullest + 1
    code_type = int if base**chain.sites < 2**63 else object
    weights = np.array([base**power for power in reversed(range(chain.sites))], dtype=code_type)
    codes = states @ weights
    factors = np.ones(chain.L) if chain.factors is None else chain.factors
    listed = []
    for change, table in _rates_by_change(chain).items():
        for bond, sites in _wherever(chain, change.place):
            factor = 1 if bond is None else factors[bond - chain.first_bond]
            rates = factor * table[tuple(states[:, sites].T)]
            # A long particle cannot arrive too near behind another.
            is_blocked = states[:, sites[-1] + 1 : sites[-1] + chain.particle_length].any(axis=1)
            sources = np.flatnonzero((rates > 0) & ~is_blocked)
            results = np.searchsorted(codes, codes[sources] + np.array(change.gains) @ weights[sites])
            matrix = sparse.csr_array((rates[sources], (sources, results)), shape=(len(states),) * 2)
            listed.append(Transition(bond, change.step, matrix))
    return states, listed
