"""The configurations of a short chain, and the rates between them. It shares no logic with the kernels."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.model.chain import Chain

_MOST_SITES = 62  # a configuration is coded in 64 bits


def _configurations(chain: Chain) -> np.ndarray:
    """[configuration, site], in the order of their digits."""
    states = np.zeros((1, 0), dtype=int)
    covered = (chain.particle_length) - 1
    for site in range(chain.sites):
        added = np.tile(np.arange(chain.model.k + 1), len(states))
        states = np.c_[states.repeat(chain.model.k + 1, axis=0), added]
        states = states[(added == 0) | ~states[:, max(site - covered, 0) : site].any(axis=1)]
        if len(states) > limits.MAX_EXACT_STATES:
            text = "`L` = {} gives more than {} configurations, which is the limit."
            raise InputError(text, chain.L, limits.MAX_EXACT_STATES)
        if site == _MOST_SITES:
            raise InputError("The master equation needs `L` up to {}.", _MOST_SITES + 1)
    return states


class Hop(NamedTuple):
    bond: int
    step: int  # +1 to the right
    rate: np.ndarray  # in every configuration, before the bond's factor
    change: int  # what it adds to the configuration's code


def _hops(chain: Chain, states: np.ndarray, places: np.ndarray) -> Iterator[Hop]:
    p = chain.model.p
    tau = states.T

    def has_room(site: int) -> Any:
        """Whether no particle is so near ahead of this site that one could not arrive there."""
        return ~tau[site + 1 : site + chain.particle_length].any(axis=0)

    for left in range(chain.inner_bonds):
        right = (left + 1) % chain.sites
        yield Hop(left + 1, 1, p[tau[left], tau[right]] * has_room(right), places[right] - places[left])
        yield Hop(left + 1, -1, chain.model.q * p[tau[right], tau[left]], places[left] - places[right])
    if not chain.is_ring:
        yield Hop(0, 1, np.take(chain.boundary.alpha, tau[0]) * has_room(0), places[0])
        yield Hop(0, -1, np.take(chain.boundary.gamma, tau[0]), -places[0])
        yield Hop(chain.sites, 1, np.take(chain.boundary.beta, tau[-1]), -places[-1])
        yield Hop(chain.sites, -1, np.take(chain.boundary.delta, tau[-1]), places[-1])


def transitions(chain: Chain) -> tuple[np.ndarray, dict[tuple[int, int], sparse.csr_array]]:
    """The configurations, and the rates [from, to] between them for each bond and step."""
    states = _configurations(chain)
    if chain.is_ring:
        states = states[states.sum(axis=1) == chain.particles]
    places = (chain.model.k + 1) ** np.arange(chain.sites)[::-1]
    codes = states @ places
    factors = np.ones(chain.L) if chain.factors is None else chain.factors
    rates = {}
    for hop in _hops(chain, states, places):
        rate = hop.rate * factors[hop.bond - chain.first_bond]
        possible = np.flatnonzero(rate)
        results = np.searchsorted(codes, codes[possible] + hop.change)
        rates[hop.bond, hop.step] = sparse.csr_array(
            (rate[possible], (possible, results)), shape=(len(states),) * 2
        )
    return states, rates
