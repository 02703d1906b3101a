"""Closed forms and hydrodynamic predictions, after Arita and Matsui.

Densities may be arrays, and broadcast. Where a quantity does not exist it is NaN.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import decimals
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.physics import measures
from gpumis.physics.model import Misanthrope

_Function = TypeVar("_Function", bound=Callable[..., Any])
_TIE = 1e-12  # currents that differ by less than this fraction of the largest rate are equal


def _arrays(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(*(np.asarray(decimals.meant(value, 1)) for value in values))


def _remembered(function: _Function) -> _Function:
    """For single densities. A run asks the same of each chain for its start, its times and its warnings."""
    cached = lru_cache(maxsize=2**14)(function)

    @wraps(function)
    def remembering(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> Any:
        ends: list[Any] = [rho[()] if type(rho) is np.ndarray else rho for rho in (rho0, rhoL)]
        return (cached if all(isinstance(rho, float) for rho in ends) else function)(model, *ends)

    return cast(_Function, remembering)


def _is_gradient(model: Misanthrope, rho0: np.ndarray, rhoL: np.ndarray) -> bool:
    """Whether the closed forms at q = 1 hold. The weights alone need less there."""
    model.weights([rho0, rhoL])
    both = np.append(rho0, rhoL)
    return not both.size or measures.broken_condition(model.p, both.min(), both.max(), True) is None


def _rightward_current(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    weights = model.weights(rho)
    return np.einsum("...m,mn,...n->...", weights, model.p, weights)


def _tolerance(model: Misanthrope) -> float:
    return _TIE * model.p.max() * abs(1 - model.q)


@documented
def current(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """The fundamental diagram J(rho).

    Returns
    -------
    numpy.ndarray
        One value for each density.

    Examples
    --------
    >>> float(gpumis.theory.current(gpumis.Misanthrope(), 1.5))
    0.25
    """
    return (1 - model.q) * _rightward_current(model, rho)


@documented
def compressibility(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """The variance of a site's occupation.

    Returns
    -------
    numpy.ndarray
        One value for each density.
    """
    deviations = np.arange(model.k + 1) - np.asarray(decimals.widened(rho), dtype=float)[..., None]
    return (model.weights(rho) * deviations**2).sum(axis=-1)


@documented
def h(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """The function whose differences give the current at q = 1: the mean of p[tau, 0].

    Returns
    -------
    numpy.ndarray
        One value for each density.
    """
    p, weights = model.p, model.weights(rho)
    heights = p[:, 0].copy()
    if measures.not_gradient(p, (0, model.k)) is not None:  # then it may still exist band by band
        for low, high in measures.bands(p):
            heights[low : high + 1] = heights[low] + p[low : high + 1, low]
    density = np.asarray(decimals.widened(rho), dtype=float).clip(0, model.k)
    return weights @ heights * (1 if _is_gradient(model, density, density) else np.nan)


@documented
def diffusivity(model: Misanthrope, rho: ArrayLike) -> np.ndarray:
    """D = dh/drho at q = 1. At the extreme case's jump, rho = 1, it is the mean of the two sides.

    Returns
    -------
    numpy.ndarray
        One value for each density.
    """
    (density,), p = _arrays(rho), model.p
    if not _is_gradient(model, density, density):
        return np.full(density.shape, np.nan)[()]
    if model.extreme:
        return (p[1, 0] + (p[2, 1] - p[1, 0]) * np.heaviside(density - 1, 0.5))[()]
    # At the edge of a band both the current and the compressibility vanish, so look just inside.
    total, sides = np.zeros(density.shape), np.zeros(density.shape)
    for low, high in measures.bands(p):
        here = (low <= density) & (density <= high)
        if here.any() and measures.broken_condition(p, low, high, True) is None:
            inside = density.clip(low + 1e-9, high - 1e-9)
            total += here * _rightward_current(model, inside) / compressibility(model, inside)
            sides += here
    return (total / np.where(sides, sides, np.nan))[()]


@documented
def symmetric_current(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The stationary current at q = 1, exact for every L.

    Returns
    -------
    numpy.ndarray
        One value for each pair of densities.
    """
    left, right = _arrays(rho0, rhoL)
    drop = h(model, left) - h(model, right) if _is_gradient(model, left, right) else np.nan
    return np.where(left == right, 0.0, drop) / np.asarray(decimals.widened(L))


@documented
def x_star(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """Where the hydrodynamic profile of the symmetric extreme case crosses 1, and has its kink.

    Returns
    -------
    numpy.ndarray
        A fraction of L for each pair of densities.
    """
    left, right = _arrays(rho0, rhoL)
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

    Returns
    -------
    numpy.ndarray
        The density at each x.
    """
    left, right, x = _arrays(rho0, rhoL, x)
    if not np.all((x >= 0) & (x <= 1)):
        raise InputError("x must be between 0 and 1.")
    if not _is_gradient(model, left, right):
        return np.where(left == right, left, np.nan)[()]
    return profile_between(model, left, right, x)


def profile_between(model: Misanthrope, left: np.ndarray, right: np.ndarray, x: np.ndarray) -> np.ndarray:
    """That profile from every bit of its arguments, which a start needs to keep its numbers.

    Rates that have no h get a straight line.
    """
    p, ends = model.p, (np.minimum(left, right), np.maximum(left, right))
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
    """The exact density of the symmetric simple exclusion process.

    Returns
    -------
    numpy.ndarray
        The density at each site.
    """
    left, right, size, i = _arrays(rho0, rhoL, L, site)
    return left + (right - left) * i / size


@documented
def sep_correlation(rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike, site: ArrayLike) -> np.ndarray:
    """The exact covariance of `site` and the next in the symmetric simple exclusion process.

    Returns
    -------
    numpy.ndarray
        The covariance at each site.
    """
    left, right, size, i = _arrays(rho0, rhoL, L, site)
    return -i * (size - i - 1) * (left - right) ** 2 / (size**2 * (size - 1))


@lru_cache(maxsize=256)
def _turning_points(model: Misanthrope, low: int, high: int) -> tuple[float, ...]:
    """The densities inside a band at which the fundamental diagram has a local extremum."""
    if high == low + 1:
        return (low + 0.5,)
    from scipy.optimize.elementwise import find_minimum

    grid = np.linspace(low, high, 400 * (high - low) + 1)
    slope = np.sign(np.diff(_rightward_current(model, grid)))
    turns = np.flatnonzero((slope[:-1] != slope[1:]) & (slope[:-1] != 0))
    found = find_minimum(
        lambda rho, sign: sign * _rightward_current(model, rho),
        (grid[turns], grid[turns + 1], grid[turns + 2]),
        args=(-slope[turns],),
    )
    return tuple(np.where(found.success, found.x, grid[turns + 1]).round(7).tolist())


@_remembered
def _extremal_current(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> tuple[np.ndarray, ...]:
    """The current, bulk density and phase: J is largest between rho0 > rhoL, and else least."""
    left, right = _arrays(rho0, rhoL)
    model.weights([left, right])
    both = np.append(left, right)
    bands = measures.spanned(model.p, both.min(initial=model.k), both.max(initial=0))
    turns = [turn for band in bands for turn in _turning_points(model, *band)]
    turns += [low for low, _ in bands[1:]]
    candidates = np.stack(np.broadcast_arrays(*turns, left, right))
    sign = np.where(left >= right, 1.0, -1.0)
    between = (candidates >= np.minimum(left, right)) & (candidates <= np.maximum(left, right))
    merit = np.where(between, sign * current(model, candidates), -np.inf)
    best = merit.max(axis=0)
    ties = merit >= best - _tolerance(model)
    at_turn = ties[: len(turns)].any(axis=0)
    names = np.select(
        [
            left == right,
            np.full(left.shape, model.q == 1),
            at_turn & (sign * (1 - model.q) > 0),  # the names go by the size of the current
            at_turn,
            ties[-2] & ties[-1] & (best == 0),  # neither domain carries a current, so no wall wanders
            ties[-2] & ties[-1],
            ties[-2],
        ],
        [
            "uniform",
            "diffusive",
            "maximal-current",
            "minimal-current",
            "reverse-bias",
            "coexistence",
            "left-reservoir",
        ],
        "right-reservoir",
    )
    low = np.where(ties, candidates, np.inf).min(axis=0)
    high = np.where(ties, candidates, -np.inf).max(axis=0)
    return (sign * best + 0.0)[()], np.where(high - low < 1e-5, low, np.nan)[()], names[()]


@documented
def stationary_current(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """The current of a long open chain, from the extremal-current principle.

    Returns
    -------
    numpy.ndarray
        One value for each pair of densities.
    """
    return _extremal_current(model, rho0, rhoL)[0]


@documented
def bulk_density(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """The density far from the ends. NaN where two domains share the chain, and at q = 1.

    Returns
    -------
    numpy.ndarray
        One value for each pair of densities.
    """
    return _extremal_current(model, rho0, rhoL)[1]


@documented
def phase(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """What sets the current.

    One of left-reservoir, right-reservoir, maximal-current, minimal-current, coexistence, uniform
    (rho0 = rhoL), diffusive (q = 1) and reverse-bias, in which the ends push against the drift of the bulk.

    Returns
    -------
    numpy.ndarray
        A name for each pair of densities.
    """
    return _extremal_current(model, rho0, rhoL)[2]


@documented
@_remembered
def domain_densities(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The densities left and right of the shock, in the extreme case with q < 1 and rho0 >= 1 >= rhoL.

    Returns
    -------
    tuple[numpy.ndarray, numpy.ndarray]
        The left density, and the right one.
    """
    left, right = _arrays(rho0, rhoL)
    model.weights([left, right])
    exists = (left >= 1) & (right <= 1) & (left > right) & (model.extreme and model.q < 1)
    return np.where(exists, np.minimum(left, 1.5), np.nan)[()], np.where(
        exists, np.maximum(right, 0.5), np.nan
    )[()]


@documented
@_remembered
def shock_velocity(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """The speed of the front that S follows.

    J has two humps, so the jump between the domains may split into a shock and fans. By the entropy
    condition the shock is the chord of J's upper concave hull that passes over density 1.

    Returns
    -------
    numpy.ndarray
        Sites per unit time. It is positive toward the right.
    """
    left, right = domain_densities(model, rho0, rhoL)
    exists = np.isfinite(left)
    if not exists.any():
        return left
    left, right = np.where(exists, left, 1.5) - 1, 1 - np.where(exists, right, 0.5)
    p21, p10 = (1 - model.q) * model.p[[2, 1], [1, 0]]

    def chord(speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The jumps of current and density between where a line of this slope touches the two humps."""
        twos, holes = (
            np.clip((1 + way * speed / rate) / 2, 0, most) if rate else most * (way * speed >= 0)
            for way, rate, most in ((-1, p21, left), (1, p10, right))
        )
        return p21 * twos * (1 - twos) - p10 * holes * (1 - holes), twos + holes

    slow, fast = np.full(left.shape, -p10), np.full(left.shape, p21)
    for _ in range(60):
        speed = (slow + fast) / 2
        flux, jump = chord(speed)
        faster = flux > speed * jump
        slow, fast = np.where(faster, speed, slow), np.where(faster, fast, speed)
    speed = np.where(jump > 1e-6, flux / np.maximum(jump, 1e-6), speed)
    at_rest = (abs(chord(np.zeros(left.shape))[0]) <= _tolerance(model)) & (left > 0) & (right > 0)
    return np.where(exists, np.where(at_rest | (abs(speed) <= _tolerance(model)), 0.0, speed), np.nan)[()]


@documented
def shock_diffusivity(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """For a shock at rest: the sum over both domains of abs(J') chi, over 2 (rho_left - rho_right)^2.

    Returns
    -------
    numpy.ndarray
        D, such that the MSD tends to 2 D t.
    """
    left, right = domain_densities(model, rho0, rhoL)
    if not model.extreme:
        return left
    noise = model.p[2, 1] * (3 - 2 * left) * (left - 1) * (2 - left)
    noise = noise + model.p[1, 0] * (2 * right - 1) * right * (1 - right)
    at_rest = shock_velocity(model, rho0, rhoL) == 0
    return np.where(at_rest, (1 - model.q) * noise / (2 * (left - right) ** 2), np.nan)[()]


@documented
@_remembered
def stable_position(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """Where the shock settles, as a fraction of L. NaN on the coexistence line.

    Returns
    -------
    numpy.ndarray
        One value for each pair of densities.
    """
    left, right = _arrays(rho0, rhoL)
    velocity = shock_velocity(model, left, right)
    maximal = (velocity == 0) & (left >= 1.5) & (right <= 0.5) & model.p.any()
    return np.select(
        [
            velocity < 0,
            velocity > 0,
            maximal & (left == 1.5) & (right < 0.5),
            maximal & (left > 1.5) & (right == 0.5),
            maximal,
        ],
        [0.0, 1.0, 0.25, 0.75, 0.5],
        np.nan,
    )[()]
