"""The bulk current, and the closed forms at q = 1, after Arita and Matsui."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import decimals, limits
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.model import measures
from gpumis.model.rates import Misanthrope


def as_densities(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(*(np.asarray(decimals.round_noise(value, 1)) for value in values))


def _is_gradient(model: Misanthrope, rho0: np.ndarray, rhoL: np.ndarray) -> bool:
    """Whether the closed forms at q = 1 hold. The weights alone need less there."""
    model._require_finite()
    model.weights([rho0, rhoL])
    both = np.append(rho0, rhoL)
    return not both.size or measures.broken_condition(model.p, both.min(), both.max(), True) is None


def _without_a_limit(model: Misanthrope, quantity: Callable[[float], float], rho: ArrayLike) -> np.ndarray:
    density = model._with_a_measure(np.asarray(decimals.widened(rho), dtype=float))
    return np.vectorize(quantity, otypes=[float])(density)[()]


@documented
def critical_density(model: Misanthrope) -> float:
    """The density beyond which all further particles gather on one site of a long ring.

    Returns inf where that never happens, and NaN where there is no product measure.

    Examples
    --------
    >>> gpumis.theory.critical_density(gpumis.Misanthrope(zero_range=4))
    0.5
    """
    if model.k < math.inf:
        return math.inf
    return math.nan if model._measure.broken_condition else model._measure.critical_density


def rightward_current(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    if model.k == math.inf:
        measure = model._measure
        return _without_a_limit(model, lambda density: measure.current(measure.decay_at(density)), rho)
    weights = model.weights(rho)
    return np.einsum("...m,mn,...n->...", weights, model.p, weights, optimize=model.k > limits.MAX_SMALL_K)


@documented
def current(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """The fundamental diagram J(rho).

    Examples
    --------
    >>> float(gpumis.theory.current(gpumis.Misanthrope(), 1.5))
    0.25
    """
    return (1 - model.q) * rightward_current(model, rho)


@documented
def compressibility(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """The variance of a site's occupation. It is NaN from the critical density on."""
    if model.k == math.inf:
        return _without_a_limit(model, model._measure.variance_at, rho)
    deviations = np.arange(model.k + 1) - np.asarray(decimals.widened(rho), dtype=float)[..., None]
    return (model.weights(rho) * deviations**2).sum(axis=-1)


@documented
def h(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """The function whose differences give the current at q = 1: the mean of p[tau, 0]."""
    p = model.p
    weights = model.weights(rho)
    heights = p[:, 0].copy()
    if measures.not_gradient(p, (0, model.k)) is not None:  # then it may still exist band by band
        for low, high in measures.bands(p):
            heights[low : high + 1] = heights[low] + p[low : high + 1, low]
    density = np.asarray(decimals.widened(rho), dtype=float).clip(0, model.k)
    return weights @ heights * (1 if _is_gradient(model, density, density) else np.nan)


@documented
def diffusivity(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """D = dh/drho at q = 1. At the extreme case's jump, rho = 1, it is the mean of the two sides."""
    (density,) = as_densities(rho)
    p = model.p
    if not _is_gradient(model, density, density):
        return np.full(density.shape, np.nan)[()]
    if model.extreme:
        return (p[1, 0] + (p[2, 1] - p[1, 0]) * np.heaviside(density - 1, 0.5))[()]
    # At the edge of a band both the current and the compressibility vanish, so look just inside.
    total = np.zeros(density.shape)
    sides = np.zeros(density.shape)
    for low, high in measures.bands(p):
        here = (low <= density) & (density <= high)
        if here.any() and measures.broken_condition(p, low, high, True) is None:
            inside = density.clip(low + 1e-9, high - 1e-9)
            total += here * rightward_current(model, inside) / compressibility(model, inside)
            sides += here
    return (total / np.where(sides, sides, np.nan))[()]


@documented
def symmetric_current(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The stationary current at q = 1, exact for every L."""
    left, right = as_densities(rho0, rhoL)
    drop = h(model, left) - h(model, right) if _is_gradient(model, left, right) else np.nan
    return np.where(left == right, 0.0, drop) / np.asarray(decimals.widened(L))


@documented
def x_star(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """Where the hydrodynamic profile of the symmetric extreme case crosses 1, and has its kink.

    Returns a fraction of L for each pair of densities.
    """
    left, right = as_densities(rho0, rhoL)
    if not (model.extreme and model.q == 1):
        return np.full(left.shape, np.nan)[()]
    drop = h(model, left) - h(model, right)
    crosses = ((left - 1) * (right - 1) <= 0) & (drop != 0)
    return np.where(crosses, (h(model, left) - h(model, 1)) / np.where(crosses, drop, 1), np.nan)[()]


@documented
def hydrodynamic_profile(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, x: ArrayLike) -> np.ndarray:
    """The density at x = site / L for q = 1 and large L: h falls linearly from end to end.

    Parameters
    ----------
    x
        Places along the chain, from 0 to 1.
    """
    left, right, x = as_densities(rho0, rhoL, x)
    if not np.all((x >= 0) & (x <= 1)):
        raise InputError("x must be between 0 and 1.")
    if not _is_gradient(model, left, right):
        return np.where(left == right, left, np.nan)[()]
    return profile_between(model, left, right, x)


def profile_between(model: Misanthrope, left: np.ndarray, right: np.ndarray, x: np.ndarray) -> np.ndarray:
    """That profile from every bit of its arguments, which a start needs to keep its numbers.

    Rates that have no h get a straight line.
    """
    p = model.p
    ends = (np.minimum(left, right), np.maximum(left, right))
    level = np.clip((1 - x) * h(model, left) + x * h(model, right), *(h(model, end) for end in ends))
    if model.k == 1 or not p.any() or not _is_gradient(model, left, right):
        return ((1 - x) * left + x * right)[()]
    if model.extreme:
        return np.clip(np.interp(level, p[:, 0], [0, 1, 2]), *ends)[()]
    from scipy.optimize.elementwise import find_root

    def miss(rho: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return h(model, rho) - wanted

    root = find_root(miss, ends, args=(level,))
    nearer_end = np.where(abs(miss(left, level)) < abs(miss(right, level)), left, right)
    return np.where(root.success, root.x, nearer_end)[()]


@documented
def sep_profile(rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike, site: ArrayLike) -> np.ndarray:
    """The exact density of the symmetric simple exclusion process."""
    left, right, size, i = as_densities(rho0, rhoL, L, site)
    return left + (right - left) * i / size


@documented
def sep_correlation(rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike, site: ArrayLike) -> np.ndarray:
    """The exact covariance of `site` and the next in the symmetric simple exclusion process."""
    left, right, size, i = as_densities(rho0, rhoL, L, site)
    return -i * (size - i - 1) * (left - right) ** 2 / (size**2 * (size - 1))
