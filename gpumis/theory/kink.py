"""The wandering front between the 2s and the 0s of a symmetric chain, from fluctuating hydrodynamics."""

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common.docstrings import documented
from gpumis.model.rates import Misanthrope
from gpumis.theory.hydrodynamics import symmetric_current, x_star


def front_spread(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """The standard deviation of the front's place, over sqrt(L ln L). NaN where there is no kink."""
    kink = x_star(model, rho0, rhoL)
    if not (model.extreme and model.q == 1 and model.p[1, 0] * model.p[2, 1] > 0):
        return kink * np.nan
    flow = np.where((kink > 0) & (kink < 1), abs(symmetric_current(model, rho0, rhoL, 1)), np.nan)
    diffusivity = 4 / (model.p[1, 0] ** -0.5 + model.p[2, 1] ** -0.5) ** 2
    return np.sqrt(diffusivity / (2 * np.pi * flow))[()]


@documented
def kink_amplitude(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """A in A sqrt(ln L / L): the leading order of the excess density at `x_star`.

    It is NaN unless p11 = 0, q = 1, and the reservoirs lie on either side of density 1.

    Returns one value for each pair of densities. It is negative where p10 is below p21.

    Examples
    --------
    >>> round(float(gpumis.theory.kink_amplitude(gpumis.Misanthrope(p10=3, q=1), 2, 0)), 4)
    0.2691
    """
    spread = front_spread(model, rho0, rhoL)
    if np.isnan(spread).all():
        return spread
    # A Gaussian wander rounds a corner by its change of slope, times its spread over sqrt(2 pi).
    corner = abs(symmetric_current(model, rho0, rhoL, 1)) * (1 / model.p[2, 1] - 1 / model.p[1, 0])
    return corner * spread / np.sqrt(2 * np.pi)
