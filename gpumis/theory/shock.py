"""How the shock of the extreme case moves, and where it settles."""

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common.docstrings import documented
from gpumis.model.rates import Misanthrope
from gpumis.theory.hydrodynamics import as_densities
from gpumis.theory.phases import current_tolerance, remembered


@documented
@remembered
def domain_densities(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The densities left and right of the shock, in the extreme case with q < 1 and rho0 >= 1 >= rhoL.

    Returns the left density, and the right one.
    """
    left, right = as_densities(rho0, rhoL)
    model.weights([left, right])
    exists = (left >= 1) & (right <= 1) & (left > right) & (model.extreme and model.q < 1)
    dense = np.where(exists, np.minimum(left, 1.5), np.nan)
    thin = np.where(exists, np.maximum(right, 0.5), np.nan)
    return dense[()], thin[()]


@documented
@remembered
def shock_velocity(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """The speed of the front that S follows.

    J has two humps, so the jump between the domains may split into a shock and fans. By the entropy
    condition the shock is the chord of J's upper concave hull that passes over density 1.

    Returns sites per unit time. It is positive toward the right.
    """
    left, right = domain_densities(model, rho0, rhoL)
    exists = np.isfinite(left)
    if not exists.any():
        return left
    left = np.where(exists, left, 1.5) - 1
    right = 1 - np.where(exists, right, 0.5)
    p21, p10 = (1 - model.q) * model.p[[2, 1], [1, 0]]

    def chord(speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The jumps of current and density between where a line of this slope touches the two humps."""
        twos, holes = (
            np.clip((1 + way * speed / rate) / 2, 0, most) if rate else most * (way * speed >= 0)
            for way, rate, most in ((-1, p21, left), (1, p10, right))
        )
        return p21 * twos * (1 - twos) - p10 * holes * (1 - holes), twos + holes

    slow = np.full(left.shape, -p10)
    fast = np.full(left.shape, p21)
    for _ in range(60):
        speed = (slow + fast) / 2
        flux, jump = chord(speed)
        faster = flux > speed * jump
        slow = np.where(faster, speed, slow)
        fast = np.where(faster, fast, speed)
    speed = np.where(jump > 1e-6, flux / np.maximum(jump, 1e-6), speed)
    at_rest = (abs(chord(np.zeros(left.shape))[0]) <= current_tolerance(model)) & (left > 0) & (right > 0)
    at_rest |= abs(speed) <= current_tolerance(model)
    speed = np.where(at_rest, 0.0, speed)
    return np.where(exists, speed, np.nan)[()]


@documented
def shock_diffusivity(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """For a shock at rest: the sum over both domains of abs(J') chi, over 2 (rho_left - rho_right)^2.

    Returns D, such that the MSD tends to 2 D t.
    """
    left, right = domain_densities(model, rho0, rhoL)
    if not model.extreme:
        return left
    noise = model.p[2, 1] * (3 - 2 * left) * (left - 1) * (2 - left)
    noise = noise + model.p[1, 0] * (2 * right - 1) * right * (1 - right)
    at_rest = shock_velocity(model, rho0, rhoL) == 0
    return np.where(at_rest, (1 - model.q) * noise / (2 * (left - right) ** 2), np.nan)[()]


@documented
@remembered
def stable_position(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """Where the shock settles, as a fraction of L. NaN on the coexistence line."""
    left, right = as_densities(rho0, rhoL)
    velocity = shock_velocity(model, left, right)
    maximal = (velocity == 0) & (left >= 1.5) & (right <= 0.5) & model.p.any()
    only_left_is_marginal = maximal & (left == 1.5) & (right < 0.5)
    only_right_is_marginal = maximal & (left > 1.5) & (right == 0.5)
    cases = [velocity < 0, velocity > 0, only_left_is_marginal, only_right_is_marginal, maximal]
    return np.select(cases, [0.0, 1.0, 0.25, 0.75, 0.5], np.nan)[()]
