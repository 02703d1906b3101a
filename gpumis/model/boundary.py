"""The rates at the ends of an open chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.model.rate_tables import Rates


@documented
@dataclass(frozen=True, init=False)
class Boundary:
    """The rates at the ends of an open chain, each listed by the end site's occupation, 0 to k.

    Particles enter on the left at `alpha` and leave there at `gamma`. They leave on the right at
    `beta` and enter there at `delta`.

    Parameters
    ----------
    alpha
        Entry on the left. The last must be 0, since a full site takes no particle.
    beta
        Exit on the right. The first must be 0, since an empty site gives none.
    """

    alpha: Rates
    beta: Rates
    gamma: Rates
    delta: Rates

    def __init__(
        self,
        *,
        alpha: Sequence[float] | np.ndarray,
        beta: Sequence[float] | np.ndarray,
        gamma: Sequence[float] | np.ndarray | None = None,
        delta: Sequence[float] | np.ndarray | None = None,
    ) -> None:
        highest = limits.MAX_RATE**2 * limits.MAX_SMALL_K
        length = len(checks.as_list("alpha", alpha))
        for name, argument in {"alpha": alpha, "beta": beta, "gamma": gamma, "delta": delta}.items():
            blocked = -1 if name in ("alpha", "delta") else 0
            listed = [0.0] * length if argument is None else checks.as_list(name, argument)
            rates = tuple(checks.real(name, rate, 0, highest) for rate in listed)
            if len(rates) != length or length < 2 or isinstance(argument, Mapping):
                raise InputError("`{}` must list one rate for each occupation from 0 to k.", name)
            if rates[blocked]:
                fault = "a full site takes no particle" if blocked else "an empty site gives no particle"
                raise InputError("`{}`[{}] must be 0: {}.", name, blocked % length, fault)
            object.__setattr__(self, name, rates)


class ContinuedBoundary(Boundary):
    """For k = inf. The last of each list holds for all larger occupations.

    A reservoir of a zero-range process takes particles at B / m beyond what is listed.
    """

    def __init__(self, **rates: Sequence[float] | np.ndarray) -> None:
        for name, listed in rates.items():
            object.__setattr__(self, name, tuple(map(float, listed)))
