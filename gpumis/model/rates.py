"""The hop rates of a misanthrope process, its single-site weights, and the reservoirs that follow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import checks, decimals
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import HOP_RATES, RateTable
from gpumis.model import measures, unbounded
from gpumis.model.boundary import Boundary, ContinuedBoundary
from gpumis.model.rate_tables import Capacity, Table, checked_capacity, checked_rate, named_rates, tabulated

NAMED_HOPS = {"p10": (1, 0), "p21": (2, 1), "p11": (1, 1)}


def _in_its_gap(density: float) -> float:
    return (math.floor(density) + math.ceil(density)) / 2


@lru_cache(maxsize=4096)
def _broken_between(model: Misanthrope, least: float, most: float) -> str | None:
    return measures.broken_condition(model.p, least, most, gradient=model.q != 1)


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
    >>> float(gpumis.Misanthrope(zero_range=4).rate(8, 0))
    1.5
    """

    _table: Table  # where k lies beyond it, its last row and column hold up to k
    q: float
    k: Capacity
    zero_range: float | None  # B, which adds B / m to the table

    def __init__(
        self,
        *,
        p10: float | None = None,
        p21: float | None = None,
        p11: float | None = None,
        q: float = 0.0,
        k: float | None = None,
        rates: RateTable = None,
        zero_range: float | None = None,
    ) -> None:
        arguments = {"p10": p10, "p21": p21, "p11": p11}
        present = {name: value for name, value in arguments.items() if value is not None}
        named = {name: checked_rate(name, checks.parameter(name, value)) for name, value in present.items()}
        k = None if k is None else checked_capacity(k)
        if zero_range is not None:
            if named or rates is not None:
                text = "`zero_range` sets all the rates, so leave `{}` out."
                raise InputError(text, next(iter(named), "rates"))
            zero_range = checked_rate("zero_range", checks.parameter("zero_range", zero_range))
            table: Table = ((0.0,), (1.0,))
            k = k or math.inf
        elif rates is not None and named:
            text = "`{}` cannot be combined with a rate table. Put it in the table."
            raise InputError(text, next(iter(named)))
        else:
            table, k = tabulated(named_rates(k or 2, named) if rates is None else rates, k)
        object.__setattr__(self, "_table", table)
        object.__setattr__(self, "k", k)
        object.__setattr__(self, "zero_range", zero_range)
        object.__setattr__(self, "q", checked_rate("q", checks.parameter("q", q, scale=1)))

    def _with_q(self, q: float) -> Misanthrope:
        """With every bit of q, as a store needs it to give its numbers again."""
        model = Misanthrope(**self._arguments())
        object.__setattr__(model, "q", checked_rate("q", q))
        return model

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self._arguments().items())
        return f"Misanthrope({arguments}, q={self.q})"

    def _arguments(self) -> dict[str, Any]:
        """The fewest that give these rates again, but for q."""
        if self.zero_range is not None:
            return {"zero_range": self.zero_range, "k": self.k}
        return {"rates": self.rates} if self.k < len(self._table) else {"rates": self.rates, "k": self.k}

    def _labels(self) -> dict[str, Any]:
        """As the coordinates of a Dataset. None marks those that it lacks."""
        labels = dict.fromkeys((*HOP_RATES, "k", "rates")) | {"q": self.q, "k": self.k}
        if self.zero_range is not None:
            return labels | {"zero_range": self.zero_range}
        rates = self.rates
        if self.k <= 2:
            labels |= {name: rates.get(hop) for name, hop in NAMED_HOPS.items()}
        if self.k == 1 or (self.k == 2 and rates[2, 0] == rates[2, 1] + rates[1, 0]):
            return labels
        last_row, _ = max(rates)  # which shows the size of the table
        listed = (f"{m},{n}={rate!r}" for (m, n), rate in rates.items() if rate or m == last_row)
        return labels | {"rates": " ".join(listed)}

    def _to_json(self) -> dict[str, Any]:
        stored = self._arguments()
        if "rates" in stored:
            stored["rates"] = [[m, n, rate] for (m, n), rate in stored["rates"].items()]
        if "k" in stored:
            stored["k"] = str(self.k)  # JSON has no inf
        return stored | {"q": self.q}

    @documented
    def rate(self, m: ArrayLike, n: ArrayLike) -> np.ndarray:
        """The rate of a rightward hop.

        Parameters
        ----------
        m
            The particles on the site that it leaves.
        n
            The particles on the site that it reaches.

        Returns a rate for each pair of occupations, which broadcast.
        """
        m, n = np.broadcast_arrays(m, n)
        are_whole = m.dtype.kind in "iu" and n.dtype.kind in "iu"
        if not are_whole or (np.minimum(m, n) < 0).any() or (np.maximum(m, n) > self.k).any():
            raise InputError("An occupation must be a whole number between 0 and k = {}.", self.k)
        table = np.array(self._table)
        listed = table[np.minimum(m, table.shape[0] - 1), np.minimum(n, table.shape[1] - 1)]
        return (listed + (self.zero_range or 0) / np.maximum(m, 1)) * ((m > 0) & (n < self.k))

    def _require_finite(self) -> None:
        if self.k == math.inf:
            raise InputError("This needs a finite `k`.")

    @cached_property
    def _p(self) -> np.ndarray:
        self._require_finite()
        return self.rate(*np.ogrid[: self.k + 1, : self.k + 1])

    @cached_property
    def _hop_range(self) -> list[float]:
        """The slowest and the fastest of the rates that are not 0, if there are any."""
        if self.k < math.inf:
            rates = self._p
        else:
            rates = np.append(self._table, 1 + self.zero_range if self.zero_range else 0)
        return [float(rates[rates > 0].min()), float(rates.max())] if rates.any() else []

    @cached_property
    def _measure(self) -> unbounded.Measure:
        """For k = inf."""
        if self.zero_range is not None:
            return unbounded.ZeroRange(self.zero_range)
        return unbounded.Continued(np.array(self._table), needs_gradient=self.q != 1)

    @property
    def p(self) -> np.ndarray:
        """The rightward rates, indexed [m, n] from 0 to k, which must be finite."""
        return self._p.copy()

    @property
    def rates(self) -> dict[tuple[int, int], float]:
        """The rightward rates in the form that the constructor takes."""
        if self.zero_range is not None and self.k == math.inf:
            raise InputError("`zero_range` has no last row, and so no table. Use the method rate.")
        table = self._table if self.zero_range is None else self._p.tolist()
        columns = range(min(len(table[0]), self.k))
        return {(m, n): table[m][n] for m in range(1, len(table)) for n in columns}

    @cached_property
    def extreme(self) -> bool:
        """Whether this is the paper's extreme case: k = 2, p11 = 0 and p20 = p21 + p10."""
        return self.k == 2 and self.p[1, 1] == 0 and measures.not_gradient(self.p, (0, 2)) is None

    def _broken_condition(self, *densities: float) -> str | None:
        """Why there is no product measure at these densities, or somewhere between them."""
        least = min(densities)
        most = max(densities)
        if self.k == math.inf:
            return self._measure.broken_condition
        # Only the whole numbers around them matter.
        return _broken_between(self, _in_its_gap(least), _in_its_gap(most))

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

        For k = inf they end where the rest is negligible. Above the critical density they are those of the
        sites beside the condensate.

        Returns probabilities that sum to 1 along that axis.
        """
        density = np.asarray(decimals.widened(rho), dtype=float)
        if not density.ndim:
            return _weights_at(self, float(density)).copy()
        return self._weights(density)

    def _with_a_measure(self, density: np.ndarray) -> np.ndarray:
        """The densities without their rounding noise, if they have a product measure."""
        least, most = (float(density.min()), float(density.max())) if density.size else (0, 0)
        if not -decimals.ZERO < least <= most < self.k * (1 + decimals.ZERO):
            raise InputError("A density must be between 0 and k = {}.", self.k)
        if density.size:
            self._require_measure(min(max(least, 0), self.k), min(max(most, 0), self.k))
        return np.asarray(np.minimum(np.maximum(density, 0), self.k))

    def _weights(self, density: np.ndarray) -> np.ndarray:
        density = self._with_a_measure(density)
        if self.k < math.inf:
            return measures.weights(self.p, density)
        listed = [self._measure.weights(each) for each in density.flat]
        count = max(map(len, listed), default=1)
        return np.reshape([np.pad(each, (0, count - len(each))) for each in listed], (*density.shape, count))

    @documented
    def boundary(self, rho0: float, rhoL: float) -> Boundary:
        """The rates at the ends of a chain between reservoirs of these densities.

        Returns the rates by the occupation of the end site.
        """
        self._require_finite()
        return self._boundary(checks.fraction("rho0", rho0, self.k), checks.fraction("rhoL", rhoL, self.k))

    def _exchange(self, name: str, rho: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean rates at which a reservoir gives to a site of n, and takes from a site of m."""
        if self.k < math.inf:
            weights = self.weights(rho)
            # Sums in a fixed order, since a matrix product may round differently on another machine.
            gives = [math.fsum(column * weights) for column in self._p.T]
            takes = [math.fsum(row * weights) for row in self._p]
            return np.array(gives), np.array(takes)
        if rho > (critical := self._measure.critical_density):
            text = (
                "`{}` {:g} is above the critical density {:g}, which no reservoir can be. Use boundary rates."
            )
            raise InputError(text, name, rho, critical)
        return self._measure.exchange(self._measure.decay_at(rho))

    def _boundary(self, rho0: float, rhoL: float, names: tuple[str, str] = ("rho0", "rhoL")) -> Boundary:
        self._require_measure(rho0, rhoL)
        from_left, to_left = self._exchange(names[0], rho0)
        from_right, to_right = self._exchange(names[1], rhoL)
        kind = Boundary if self.k < math.inf else ContinuedBoundary
        return kind(alpha=from_left, beta=to_right, gamma=self.q * to_left, delta=self.q * from_right)
