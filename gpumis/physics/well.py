"""The shock between two maximal currents, as a particle that diffuses in a well.

The 2s left of the shock and the 0s right of it form two open TASEPs, of S and L - S sites. The shorter
carries more current, which pushes S back, and the noise of both currents shakes it. The argument is
heuristic, and is meant for the leading order in L.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from gpumis.common import checks, decimals, limits
from gpumis.common.docstrings import documented
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope
from gpumis.physics.tasep_noise import maximal_current_cumulants
from gpumis.physics.theory import stable_position

_CELLS = 1024
_KNOTS = 32  # the cumulants are smooth in ln N, so they are interpolated between this many lengths
_DEEPEST = 40  # a place whose probability is below e^-40 of the largest does not affect the relaxation


def _places(L: int) -> np.ndarray:
    return (np.arange(_CELLS) + 0.5) * L / _CELLS


@lru_cache(maxsize=64)
def _domain(alpha: float, L: int) -> np.ndarray:
    """The current less 1/4, and the growth rate of its variance, for a domain that ends at each place."""
    knots = chebyshev.chebpts1(_KNOTS)
    logarithms = np.log(maximal_current_cumulants(alpha, np.expm1((knots + 1) / 2 * math.log1p(L))))
    series = chebyshev.chebfit(knots, logarithms.T, _KNOTS - 1)
    return np.exp(chebyshev.chebval(2 * np.log1p(_places(L)) / math.log1p(L) - 1, series))


class Well:
    """The Fokker-Planck equation dP/dt = -(drift P)' + (diffusivity P)'' between walls at 0 and L."""

    def __init__(self, rate: float, rho0: float, rhoL: float, L: int) -> None:
        self.L, self.step = L, L / _CELLS
        self.places = _places(L)
        left, right = rate * _domain(rho0 - 1, L), rate * _domain(1 - rhoL, L)[:, ::-1]
        drift, self.diffusivity = left[0] - right[0], (left[1] + right[1]) / 2
        force = drift / self.diffusivity
        # How far the potential falls from each place to the next.
        self.falls = (force[1:] + force[:-1]) / 2 * self.step
        log_weights = np.append(0, self.falls.cumsum()) - np.log(self.diffusivity)
        self.log_weights = log_weights - np.logaddexp.reduce(log_weights)

    def mean(self) -> float:
        return float(np.exp(self.log_weights) @ self.places)

    def width(self) -> float:
        return math.sqrt(np.exp(self.log_weights) @ (self.places - self.mean()) ** 2)

    def _hop_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Rightward and leftward between neighbouring places. They keep both the drift and the weights."""
        from scipy.special import exprel

        rates = self.diffusivity / self.step**2
        return rates[:-1] / exprel(-self.falls), rates[1:] / exprel(self.falls)

    def relaxation_time(self) -> float:
        from scipy.linalg import eigvalsh_tridiagonal

        likely = self.log_weights > self.log_weights.max() - _DEEPEST
        right, left = (rates[likely[1:] & likely[:-1]] for rates in self._hop_rates())
        leaving = np.append(right, 0) + np.append(0, left)
        (gap,) = eigvalsh_tridiagonal(leaving, np.sqrt(right * left), select="i", select_range=(1, 1))
        return float(1 / gap)

    def passage_time(self, start: float, target: float) -> float:
        """The mean time between two fractions of L. It is inf where it is too long for a float."""
        right, left = self._hop_rates()
        weights, ends = self.log_weights, np.array([start, target]) * self.L
        if start < target:
            hops = np.logaddexp.accumulate(weights)[:-1] - weights[:-1] - np.log(right)
        else:
            hops = np.logaddexp.accumulate(weights[::-1])[::-1][1:] - weights[1:] - np.log(left)
        covered = np.diff(self.places.clip(ends.min(), ends.max())) / self.step
        with np.errstate(over="ignore"):
            return float(np.exp(hops[covered > 0]) @ covered[covered > 0])


@lru_cache(maxsize=256)
def _scaled_well(model: Misanthrope, rho0: float, rhoL: float, L: int) -> Well | None:
    if not 0 < stable_position(model, rho0, rhoL) < 1 or model.p[1, 0] != model.p[2, 1]:
        return None
    return Well((1 - model.q) * model.p[1, 0], rho0, rhoL, L)


def rough_well(chain: Chain) -> Well | None:
    """For warnings and estimates of work. At q > 0, slowing it by 1 - q gives the order of magnitude."""
    return None if chain.reservoirs is None else _scaled_well(chain.model, *chain.reservoirs, chain.L)


def predicted_well(chain: Chain) -> Well | None:
    """None where the theory does not apply."""
    return rough_well(chain) if chain.model.q == 0 else None


def _for_each(
    quantity: Callable[..., float], model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, *others: ArrayLike
) -> np.ndarray:
    """`others` are L, and then the quantity's own arguments."""

    def one(left: float, right: float, size: int, *own: float) -> float:
        well = _scaled_well(model, float(left), float(right), checks.whole("L", size, 2, limits.MAX_SIZE))
        return math.nan if well is None or model.q != 0 else quantity(well, *own)

    ends = (decimals.meant(rho, 1) for rho in (rho0, rhoL))
    with np.errstate(invalid="ignore"):  # `vectorize` would report each comparison with a NaN
        return np.vectorize(one, otypes=[float])(*ends, *map(decimals.meant, others))[()]


@documented
def shock_width(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The standard deviation of S between two maximal currents, which grows as L^(3/4).

    This is the leading order in L. It is NaN unless p11 = 0, p10 = p21, q = 0, rho0 >= 1.5 and rhoL <= 0.5.

    Returns
    -------
    numpy.ndarray
        A number of sites for each set of arguments.

    Examples
    --------
    >>> round(float(gpumis.theory.shock_width(gpumis.Misanthrope(), 1.7, 0.2, 400)))
    21
    """
    return _for_each(Well.width, model, rho0, rhoL, L)


@documented
def mean_shock_position(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The mean of s = S / L, which tends to `stable_position`. It applies where `shock_width` does.

    Returns
    -------
    numpy.ndarray
        A fraction of L for each set of arguments.
    """
    return _for_each(lambda well: well.mean() / well.L, model, rho0, rhoL, L)


@documented
def shock_relaxation_time(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike, L: ArrayLike) -> np.ndarray:
    """The decay time of the autocorrelation of S, which grows as L^2. It applies where `shock_width` does.

    Returns
    -------
    numpy.ndarray
        A time for each set of arguments.
    """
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

    Returns
    -------
    numpy.ndarray
        A time for each set of arguments.
    """

    def time(well: Well, origin: float, goal: float) -> float:
        return well.passage_time(checks.fraction("start", origin), checks.fraction("target", goal))

    target = stable_position(model, rho0, rhoL) if target is None else target
    return _for_each(time, model, rho0, rhoL, L, start, target)
