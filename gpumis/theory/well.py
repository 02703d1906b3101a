"""The shock between two maximal currents, as a particle that diffuses in a well.

The 2s left of the shock and the 0s right of it form two open TASEPs, of S and L - S sites. The shorter
carries more current, which pushes S back, and the noise of both currents shakes it. The argument is
heuristic, and is meant for the leading order in L.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import checks, decimals, limits
from gpumis.common.docstrings import documented
from gpumis.model.chain import Chain
from gpumis.model.rates import Misanthrope
from gpumis.theory.fokker_planck import Well
from gpumis.theory.of_chain import Theory, theory_for
from gpumis.theory.shock import stable_position
from gpumis.theory.tasep_noise import domain_cumulants


@lru_cache(maxsize=256)
def _well(theory: Theory, L: int) -> Well | None:
    model = theory.model
    if not 0 < theory.stable_position < 1 or model.p[1, 0] != model.p[2, 1]:
        return None
    rate = (1 - model.q) * model.p[1, 0]
    left_current, left_noise = rate * domain_cumulants(theory.rho0 - 1, L)
    right_current, right_noise = rate * domain_cumulants(1 - theory.rhoL, L)[:, ::-1]
    return Well(L, left_current - right_current, (left_noise + right_noise) / 2)


def rough_well(chain: Chain) -> Well | None:
    """For warnings and estimates of work. At q > 0, slowing it by 1 - q gives the order of magnitude."""
    theory = theory_for(chain)
    return None if theory is None or not theory.model.extreme else _well(theory, chain.L)


def predicted_well(chain: Chain) -> Well | None:
    """None where the theory does not apply."""
    return rough_well(chain) if chain.q == 0 else None


def _for_each(
    quantity: Callable[..., float], model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, *others: ArrayLike
) -> np.ndarray:
    """`others` are L, and then the quantity's own arguments."""

    def one(left: float, right: float, size: int, *positions: float) -> float:
        well = _well(Theory(model, float(left), float(right)), checks.whole("L", size, 2, limits.MAX_SIZE))
        return math.nan if well is None or model.q != 0 else quantity(well, *positions)

    ends = (decimals.round_noise(rho, 1) for rho in (rho0, rhoL))
    with np.errstate(invalid="ignore"):  # `vectorize` would report each comparison with a NaN
        return np.vectorize(one, otypes=[float])(*ends, *map(decimals.round_noise, others))[()]


@documented
def shock_width(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The standard deviation of S between two maximal currents, which grows as L^(3/4).

    This is the leading order in L. It is NaN unless p11 = 0, p10 = p21, q = 0, rho0 >= 1.5 and rhoL <= 0.5.

    Returns a number of sites for each set of arguments.

    Examples
    --------
    >>> round(float(gpumis.theory.shock_width(gpumis.Misanthrope(), 1.7, 0.2, 400)))
    21
    """
    return _for_each(Well.width, model, rho0, rhoL, L)


@documented
def mean_shock_position(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The mean of s = S / L, which tends to `stable_position`. It applies where `shock_width` does.

    Returns a fraction of L for each set of arguments.
    """
    return _for_each(lambda well: well.mean() / well.L, model, rho0, rhoL, L)


@documented
def shock_relaxation_time(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The decay time of the autocorrelation of S, which grows as L^2. It applies where `shock_width` does."""
    return _for_each(Well.relaxation_time, model, rho0, rhoL, L)


@documented
def mean_first_passage(
    model: Misanthrope,
    rho0: ArrayLike,
    rhoL: ArrayLike,
    L: ArrayLike,
    start: ArrayLike = 0.75,
    target: ArrayLike | None = None,
) -> np.ndarray:
    """The mean time that S takes to reach a target. It applies where `shock_width` does.

    To the stable position it grows as L^2 ln L. This leading order lies well above simulations at small L.

    Parameters
    ----------
    start
        Where the shock begins, as a fraction of L.
    target
        Where it must arrive, as a fraction of L. By default, its stable position.
    """

    def time(well: Well, origin: float, goal: float) -> float:
        return well.passage_time(checks.fraction("start", origin), checks.fraction("target", goal))

    target = stable_position(model, rho0, rhoL) if target is None else target
    return _for_each(time, model, rho0, rhoL, L, start, target)
