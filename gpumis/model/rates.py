"""The hop rates of a misanthrope process, its single-site weights, and the rates at its ends."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import checks, decimals, limits
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.model import measures

Rates = tuple[float, ...]


def checked_rate(name: str, value: Any) -> float:
    rate = checks.real(name, value, 0, limits.MAX_RATE)
    if 0 < rate < limits.MIN_RATE:
        raise InputError("`{}` must be 0 or at least {:g}, not {:g}.", name, limits.MIN_RATE, rate)
    return rate


def _in_its_gap(density: float) -> float:
    return (math.floor(density) + math.ceil(density)) / 2


@lru_cache(maxsize=4096)
def _broken_between(table: tuple[Rates, ...], least: float, most: float, gradient: bool) -> str | None:
    return measures.broken_condition(np.array(table), least, most, gradient)


@lru_cache(maxsize=4096)
def _weights_at(model: Misanthrope, density: float) -> np.ndarray:
    return model._weights(np.asarray(density))


@documented
@dataclass(frozen=True, init=False, repr=False)
class Misanthrope:
    """A particle hops right from a site with m particles to one with n at rate p[m, n], left at q times that.

    With no arguments it is the paper's extreme case.

    Examples
    --------
    >>> gpumis.Misanthrope(p10=2, p21=1).rates[2, 0]  # p20 is p21 + p10
    3.0
    >>> gpumis.Misanthrope(rates={(3, 0): 2, (1, 0): 1}).k  # the largest m of the table
    3
    """

    _table: tuple[Rates, ...]
    q: float

    def __init__(
        self,
        *,
        p10: float | None = None,
        p21: float | None = None,
        p11: float | None = None,
        q: float = 0.0,
        k: int | None = None,
        rates: Mapping[tuple[int, int], float] | None = None,
    ) -> None:
        named = {"p10": p10, "p21": p21, "p11": p11}
        named = {name: value for name, value in named.items() if value is not None}
        given = {name: checked_rate(name, checks.parameter(name, value)) for name, value in named.items()}
        k = None if k is None else checks.whole("k", k, 1, limits.MAX_K)
        if rates is None:
            rates = named_rates(k or 2, given)
        elif given:
            text = "`{}` cannot be combined with a rate table. Put it in the table."
            raise InputError(text, next(iter(given)))
        table = _tabulate(rates)
        if k not in (None, len(table) - 1):
            text = "`k` is {}, but the largest occupation in the rate table is {}."
            raise InputError(text, k, len(table) - 1)
        object.__setattr__(self, "_table", table)
        object.__setattr__(self, "q", checked_rate("q", checks.parameter("q", q, scale=1)))

    @classmethod
    def _stored(cls, rates: Mapping[tuple[int, int], float], q: float) -> Misanthrope:
        """With every bit of q, as a store needs it to give its numbers again."""
        model = cls(rates=rates)
        object.__setattr__(model, "q", checked_rate("q", q))
        return model

    def __repr__(self) -> str:
        return f"Misanthrope(rates={self.rates}, q={self.q})"

    @property
    def k(self) -> int:
        """The most particles that a site holds."""
        return len(self._table) - 1

    @property
    def p(self) -> np.ndarray:
        """The rightward rates, indexed [m, n] from 0 to k."""
        return np.array(self._table)

    @property
    def rates(self) -> dict[tuple[int, int], float]:
        """The rightward rates in the form that the constructor takes."""
        return {(m, n): self._table[m][n] for m in range(1, self.k + 1) for n in range(self.k)}

    @cached_property
    def extreme(self) -> bool:
        """Whether this is the paper's extreme case: k = 2, p11 = 0 and p20 = p21 + p10."""
        return self.k == 2 and self._table[1][1] == 0 and measures.not_gradient(self.p, (0, 2)) is None

    def _broken_condition(self, *densities: float) -> str | None:
        """Why there is no product measure at these densities, or somewhere between them."""
        least = min(densities)
        most = max(densities)
        # Only the whole numbers around them matter.
        return _broken_between(self._table, _in_its_gap(least), _in_its_gap(most), self.q != 1)

    def _require_measure(self, *densities: float) -> None:
        if (condition := self._broken_condition(*densities)) is not None:
            raise InputError(
                "These rates have no product measure, so densities do not define them: {}. Use `ring`, or "
                "explicit boundary rates.",
                condition,
            )

    @documented
    def weights(self, rho: ArrayLike) -> np.ndarray:
        """The probabilities X_0 .. X_k of a site's occupation at density `rho`, along a new last axis.

        Returns probabilities that sum to 1 along that axis.
        """
        density = np.asarray(decimals.widened(rho), dtype=float)
        if not density.ndim:
            return _weights_at(self, float(density)).copy()
        return self._weights(density)

    def _weights(self, density: np.ndarray) -> np.ndarray:
        least, most = (float(density.min()), float(density.max())) if density.size else (0, 0)
        if not -decimals.ZERO < least <= most < self.k * (1 + decimals.ZERO):
            raise InputError("A density must be between 0 and k = {}.", self.k)
        if density.size:
            self._require_measure(min(max(least, 0), self.k), min(max(most, 0), self.k))
        return measures.weights(self.p, np.asarray(np.minimum(np.maximum(density, 0), self.k)))

    @documented
    def boundary(self, rho0: float, rhoL: float) -> Boundary:
        """The rates at the ends of a chain between reservoirs of these densities.

        Returns the rates by the occupation of the end site.
        """
        return self._boundary(checks.fraction("rho0", rho0, self.k), checks.fraction("rhoL", rhoL, self.k))

    def _boundary(self, rho0: float, rhoL: float) -> Boundary:
        p = self.p
        self._require_measure(rho0, rhoL)

        def exchange(rho: float) -> tuple[np.ndarray, np.ndarray]:
            weights = self.weights(rho)
            # Sums in a fixed order, since a matrix product may round differently on another machine.
            return np.array([[math.fsum(row * weights) for row in table] for table in (p.T, p)])  # type: ignore[return-value]

        (from_left, to_left) = exchange(rho0)
        (from_right, to_right) = exchange(rhoL)
        return Boundary(alpha=from_left, beta=to_right, gamma=self.q * to_left, delta=self.q * from_right)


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
        length = len(checks.as_list("alpha", alpha))
        for name, given in {"alpha": alpha, "beta": beta, "gamma": gamma, "delta": delta}.items():
            blocked = -1 if name in ("alpha", "delta") else 0
            listed = [0.0] * length if given is None else checks.as_list(name, given)
            rates = tuple(checks.real(name, rate, 0, limits.MAX_RATE**2 * limits.MAX_K) for rate in listed)
            if len(rates) != length or length < 2 or isinstance(given, Mapping):
                raise InputError("`{}` must list one rate for each occupation from 0 to k.", name)
            if rates[blocked]:
                fault = "a full site takes no particle" if blocked else "an empty site gives no particle"
                raise InputError("`{}`[{}] must be 0: {}.", name, blocked % length, fault)
            object.__setattr__(self, name, rates)


def named_rates(k: int, given: dict[str, float]) -> dict[tuple[int, int], float]:
    p10 = given.get("p10", 1.0)
    p21 = given.get("p21", 1.0)
    if k == 2:
        return {(1, 0): p10, (2, 1): p21, (1, 1): given.get("p11", 0.0), (2, 0): p21 + p10}
    if k > 2:
        raise InputError("`k` = {} needs a rate table: --rate M,N=VALUE, or rates= in Python.", k)
    if unused := sorted(set(given) - {"p10"}):
        raise InputError("`{}` has no meaning for k = 1, whose only rate is `p10`.", unused[0])
    return {(1, 0): p10}


def _tabulate(rates: Any) -> tuple[Rates, ...]:
    keys = list(rates) if isinstance(rates, Mapping) else []
    if not keys or not all(isinstance(key, tuple) and len(key) == 2 for key in keys):
        raise InputError("`rates` must map pairs (m, n) to rates, as in {(1, 0): 1.0}.")
    fullest = max((m for m, _ in rates if isinstance(m, int | np.integer)), default=0)
    if fullest > limits.MAX_K:
        raise InputError("The rate table makes k = {}, and k is at most {}.", fullest, limits.MAX_K)
    for m, n in rates:
        if m not in range(1, limits.MAX_K + 1) or n not in range(limits.MAX_K + 1):
            text = "`rate` {},{} is not a hop: M must be from 1 to {}, and N below k."
            raise InputError(text, m, n, limits.MAX_K)
    k = int(max(m for m, _ in rates))
    table = np.zeros((k + 1, k + 1))
    for (m, n), value in rates.items():
        rate = checked_rate("rate", value)
        if n < k:
            table[int(m), int(n)] = rate
        elif rate:
            text = "`rate` {},{} would overfill a site: N must be below k = {}, the largest M."
            raise InputError(text, m, n, k)
    return tuple(tuple(row) for row in table.tolist())
