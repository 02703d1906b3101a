"""Exact results for simple exclusion (k = 1) between any boundary rates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import checks, decimals, limits
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.model.boundary import Boundary
from gpumis.model.rates import Misanthrope

# The Tracy-Widom law of the Gaussian unitary ensemble.
TRACY_WIDOM_MEAN = -1.7710868
TRACY_WIDOM_VARIANCE = 0.8131948
TRACY_WIDOM_SKEWNESS = 0.2240842


def _balanced(drift: float, enters: np.ndarray, leaves: np.ndarray) -> np.ndarray:
    """The density at which an end passes the bulk's current: the root of a quadratic, between 0 and 1."""
    linear = enters + leaves + drift
    root = np.sqrt(np.maximum(linear**2 - 4 * drift * enters, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        density = np.where(linear > 0, 2 * enters / (linear + root), (linear - root) / np.float64(2 * drift))
    return density.clip(0, 1)


@documented
def effective_densities(
    model: Misanthrope, alpha: ArrayLike, beta: ArrayLike, gamma: ArrayLike = 0, delta: ArrayLike = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The rho0 and rhoL whose reservoirs give a long chain with k = 1 the same phase, current and bulk.

    Parameters
    ----------
    alpha
        The rate of entry on the left.

    Returns the left density, and the right one.
    """
    if model.k != 1:
        raise InputError("Theory for boundary rates needs k = 1, and k is {}.", model.k)
    cleaned = [np.asarray(decimals.round_noise(rate)) for rate in (alpha, gamma, beta, delta)]
    rates = np.broadcast_arrays(*cleaned)
    if any((rate < 0).any() for rate in rates):
        raise InputError("A boundary rate cannot be negative.")
    drift = (1 - model.q) * model.p[1, 0]
    left = _balanced(drift, *rates[:2])
    right = 1 - _balanced(drift, *rates[2:])
    return decimals.round_noise(left, 1), decimals.round_noise(right, 1)


class Bulk(NamedTuple):
    """That of a long chain."""

    phase: str
    current: float
    density: float  # NaN where two domains share the chain


def bulk_between(model: Misanthrope, ends: Boundary) -> Bulk:
    """For q other than 1. It works with the holes downstream, since 1 less a tiny number loses its digits."""
    drift = (1 - model.q) * model.p[1, 0]
    alpha, beta, gamma, delta = np.sum([ends.alpha, ends.beta, ends.gamma, ends.delta], axis=1)
    upstream, downstream = ((alpha, gamma), (beta, delta)) if drift > 0 else ((delta, beta), (gamma, alpha))
    particles = float(_balanced(abs(drift), *upstream))
    holes = float(_balanced(abs(drift), *downstream))
    if not drift or particles == holes == 0:
        can_pass = drift and model.q and alpha + gamma and beta + delta
        return Bulk("reverse-bias" if can_pass else "blocked", 0.0, math.nan)
    scarce = min(particles, holes)
    if scarce > 0.5 or math.isclose(scarce, 0.5):
        return Bulk("maximal-current", drift / 4, 0.5)
    current = drift * scarce * (1 - scarce) + 0.0
    if math.isclose(particles, holes):
        return Bulk("coexistence", current, math.nan)
    if particles < holes:
        return Bulk("low-density", current, particles)
    return Bulk("high-density", current, 1 - holes)


def _log_normalisation(sites: int, alpha: float, beta: float) -> float:
    from scipy.special import gammaln, logsumexp

    if sites == 0:
        return 0.0
    p = np.arange(1, sites + 1)
    paths = np.log(p) + gammaln(2 * sites - p) - gammaln(sites + 1) - gammaln(sites - p + 1)
    ends = np.logaddexp.accumulate(np.arange(sites + 1) * np.log(beta / alpha))[1:] - p * np.log(beta)
    return float(logsumexp(paths + ends))


@documented
def tasep_current(alpha: ArrayLike, beta: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The exact current of the TASEP on sites 1..L-1 at unit hop rate, by Derrida et al. (1993).

    Parameters
    ----------
    alpha
        The rate of entry on the left.
    """

    def one(entry: float, exit_: float, size: int) -> float:
        entry = checks.real("alpha", entry)
        exit_ = checks.real("beta", exit_)
        sites = checks.whole("L", size, 2, limits.MAX_SIZE) - 1
        if not entry * exit_:
            return 0.0
        return np.exp(_log_normalisation(sites - 1, entry, exit_) - _log_normalisation(sites, entry, exit_))

    return np.vectorize(one, otypes=[float])(*map(decimals.round_noise, (alpha, beta, L)))[()]


def tracy_widom_density(s: np.ndarray) -> np.ndarray:
    """From the Fredholm determinant of the Airy kernel, by Gauss quadrature (Bornemann, 2010)."""
    from scipy.special import airy

    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes = 7 * (nodes + 1)
    roots = np.sqrt(7 * weights)

    def below(edge: np.ndarray) -> np.ndarray:
        half = roots[:, None] * airy(edge[:, None, None] + nodes[:, None] + nodes)[0] * roots
        return np.linalg.det(np.eye(len(nodes)) - half @ half)

    return (below(s + 1e-4) - below(s - 1e-4)) / 2e-4
