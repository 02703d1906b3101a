"""A ring with a product measure, exactly: its sites are independent, but for their fixed sum."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.docstrings import documented
from gpumis.model.chain import rounded
from gpumis.model.rates import Misanthrope

_LEAST_PROBABILITY = 1e-280  # below which terms of a sum may have been lost


class ExactRing(NamedTuple):
    current: float
    distribution: np.ndarray  # of the occupation, from 0 to the fullest that a site can be


def _sum_of_sites(weights: np.ndarray, sites: int, particles: int) -> np.ndarray:
    """The probabilities that so many independent sites hold 0 to `particles` in all.

    A Fourier transform would drown those of a condensate in rounding errors.
    """
    total = np.eye(1, particles + 1)[0]
    for bit in bin(sites)[2:]:
        total = np.convolve(total, total)[: particles + 1]
        if bit == "1":
            total = np.convolve(total, weights)[: particles + 1]
        total[total < 1e-300] = 0  # which would be slow to multiply
    return total


@lru_cache(maxsize=256)
def exact_ring(model: Misanthrope, L: int, particles: int) -> ExactRing | None:
    """None where there is no product measure, or where it is out of reach."""
    density = particles / L
    if particles > limits.MAX_EXACT_PARTICLES or model._broken_condition(density) is not None:
        return None
    if model.k == math.inf:
        weights = model._measure.first_weights(model._measure.decay_at(density), particles + 1)
    else:
        weights = model.weights(density)[: particles + 1]
    beside_a_pair = _sum_of_sites(weights, L - 2, particles)
    occupations = np.arange(len(weights))

    def with_a_neighbour(its_weights: np.ndarray) -> np.ndarray:
        """For each occupation of a site, the probability that the ring then holds its particles."""
        return weights * np.convolve(beside_a_pair, its_weights)[particles - occupations]

    distribution = with_a_neighbour(weights)
    if not (total := distribution.sum()) > _LEAST_PROBABILITY:
        return None
    # The neighbours from the table's last column on all give one rate.
    last = min(len(model._table[0]) - 1 if model.k == math.inf else model.k, len(weights) - 1)
    hops = 0.0
    for n in range(last + 1):
        neighbours = weights * (occupations >= n) if n == last else np.append(np.zeros(n), weights[n])
        hops += model.rate(occupations, n) @ with_a_neighbour(neighbours)
    return ExactRing((1 - model.q) * hops / total, distribution / total)


def _ring_at(model: Misanthrope, rho: float, L: int) -> ExactRing | None:
    density = checks.fraction("rho", rho, min(model.k, limits.MAX_OCCUPATION))
    L = checks.whole("L", L, 2, limits.MAX_SIZE)
    return exact_ring(model, L, rounded(density * L))


@documented
def ring_current(model: Misanthrope, rho: float, L: int) -> float:
    """The exact current of a ring of L sites, which holds rho L particles, rounded.

    Parameters
    ----------
    rho
        The density.

    Returns NaN where there is no product measure, and beyond 20,000 particles.

    Examples
    --------
    >>> round(gpumis.theory.ring_current(gpumis.Misanthrope(zero_range=4), 2, 100), 4)
    1.0282
    """
    ring = _ring_at(model, rho, L)
    return math.nan if ring is None else float(ring.current)


@documented
def ring_distribution(model: Misanthrope, rho: float, L: int) -> np.ndarray:
    """The exact distribution of a site's occupation, on a ring of L sites with rho L particles, rounded.

    Parameters
    ----------
    rho
        The density.

    Returns the probabilities of 0, 1, ... particles, or a single NaN where `ring_current` is NaN.
    """
    ring = _ring_at(model, rho, L)
    return np.array([math.nan]) if ring is None else ring.distribution.copy()
