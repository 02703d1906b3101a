"""The fluctuations of the current of the open TASEP.

Lazarescu and Mallick (arXiv:1104.5089) give its cumulants as integrals around a circle. With
x = tan(theta / 2) on that circle, N sites, A = 2 alpha - 1 and B = 2 beta - 1, they are moments of

    f = x^2 / ((x^2 + A^2) (x^2 + B^2) (1 + x^2)^N)   under the measure   dx / (2 pi (1 + x^2)).

If C_k is the integral of f^k, and m_k the mean of x^2 under f^k, the current is (1 + m_1) / 4 and its
variance grows at C_2 (m_1 - m_2) / (4 C_1^2).
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from gpumis.common import checks, decimals, limits
from gpumis.common.docstrings import documented
from gpumis.theory.fokker_planck import grid

# Even steps in ln x resolve every scale of A, B and 1 / sqrt(N) alike, to about 1e-12.
_STEP = 1 / 8
_X = np.exp(np.arange(-48, 32, _STEP))
_LINE_WEIGHTS = _STEP * _X / (np.pi * (1 + _X**2))
_CIRCLE = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
_KNOTS = 32  # the cumulants are smooth in ln N, so they are interpolated between this many lengths
_NEGLIGIBLE = -200  # a logarithm. Far smaller numbers would be subnormal, and slow to multiply.
_LEAST_GAP = 1e-9  # at alpha + beta = 1 two poles pinch the contour, though the result is smooth there


def _log_f(alpha: float, beta: float, sites: ArrayLike) -> np.ndarray:
    """On the real line, which is the last axis."""
    squares = _X**2
    ends = squares / (squares + (2 * alpha - 1) ** 2) / (squares + (2 * beta - 1) ** 2)
    return np.log(ends) - np.multiply.outer(sites, np.log1p(squares))


def _moments(log_f: np.ndarray, weights: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """m_1 / 4, and the growth rate of the variance. The second allows `squares` any offset."""
    relative = log_f - log_f.real.max(axis=-1, keepdims=True)
    f = np.exp(np.maximum(relative, _NEGLIGIBLE))
    f_squared = f * f
    first = f @ weights
    second = f_squared @ weights
    mean = f @ (weights * squares) / first
    return mean.real / 4, ((second * mean - f_squared @ (weights * squares)) / first**2).real / 4


def _maximal_current_cumulants(alpha: float, sites: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The current less 1/4, and the growth rate of its variance, at alpha >= 1/2 and beta = 1.

    The number of sites need not be whole.
    """
    return _moments(_log_f(alpha, 1, sites), _LINE_WEIGHTS, _X**2)


@lru_cache(maxsize=16)
def _interpolation(L: int) -> tuple[np.ndarray, np.ndarray]:
    """The lengths at the knots, and the matrix that takes values there to values on the grid."""
    knots = chebyshev.chebpts1(_KNOTS)
    places = 2 * np.log1p(grid(L)) / math.log1p(L) - 1
    to_series = np.linalg.inv(chebyshev.chebvander(knots, _KNOTS - 1))
    to_grid = chebyshev.chebvander(places, _KNOTS - 1) @ to_series
    return np.expm1((knots + 1) / 2 * math.log1p(L)), to_grid.T


@lru_cache(maxsize=64)
def domain_cumulants(alpha: float, L: int) -> np.ndarray:
    """The current less 1/4, and the growth rate of its variance, for a domain that ends at each place."""
    lengths, to_grid = _interpolation(L)
    return np.exp(np.log(_maximal_current_cumulants(alpha, lengths)) @ to_grid)


def _loops(slow: float, fast: float, sites: int) -> list[tuple[float, float]]:
    """Circles around the poles that cross the real line as a rate falls below 1/2.

    Each is a centre and a radius in u, where x = i (1 - 2 u). The poles are at u = slow and u = fast. The
    circles keep clear of 0, 1 - slow and 1 - fast, and are so small that f hardly changes around them.
    """
    gap = fast - slow
    room = [min(rate / sites, abs(1 - rate - slow), abs(1 - rate - fast)) for rate in (slow, fast)]
    if gap < room[0] / 4:
        return [(slow, room[0] / 2)]
    return [(rate, min(free, gap) / 2) for rate, free in zip((slow, fast), room, strict=True) if rate < 0.5]


def _variance_rate(alpha: float, beta: float, sites: int) -> float:
    slow, fast = sorted((alpha, beta))
    if slow == 0:
        return 0.0
    if abs(1 - slow - fast) < _LEAST_GAP:
        fast = 1 - slow + _LEAST_GAP
    if slow >= 0.5:
        return float(_moments(_log_f(slow, fast, sites), _LINE_WEIGHTS, _X**2)[1])
    # x^2 is counted from the leading pole, whose share of m_1 and m_2 would otherwise have to cancel.
    log_f = [_log_f(slow, fast, sites)]
    weights = [_LINE_WEIGHTS]
    squares = [_X**2 + (1 - 2 * slow) ** 2]
    for centre, radius in _loops(slow, fast, sites):
        offset = radius * _CIRCLE
        u = centre + offset
        poles = [4 * (centre - rate + offset) * (1 - centre - rate - offset) for rate in (slow, fast)]
        log_f.append(np.log(-((1 - 2 * u) ** 2) / math.prod(poles)) - sites * np.log(4 * u * (1 - u)))
        weights.append(-offset / (len(offset) * u * (1 - u)))
        squares.append(poles[0])
    return float(_moments(*map(np.concatenate, (log_f, weights, squares)))[1])


@documented
def tasep_variance_rate(alpha: ArrayLike, beta: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The rate at which the variance of a bond's crossings grows, in the TASEP on sites 1..L-1.

    It is exact at unit hop rate and long times, for any alpha and beta.

    Parameters
    ----------
    alpha
        The rate of entry on the left.
    beta
        The rate of exit on the right.

    Examples
    --------
    >>> round(float(gpumis.theory.tasep_variance_rate(1, 1, 11)), 7)
    0.0439738
    """

    def one(entry: float, exit_: float, size: int) -> float:
        sites = checks.whole("L", size, 2, limits.MAX_SIZE) - 1
        return _variance_rate(checks.real("alpha", entry), checks.real("beta", exit_), sites)

    return np.vectorize(one, otypes=[float])(*map(decimals.round_noise, (alpha, beta, L)))[()]
