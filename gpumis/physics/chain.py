"""A model on a lattice: between reservoirs, between explicit boundary rates, or on a ring."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpumis import checks, limits
from gpumis.errors import InputError
from gpumis.physics.model import Boundary, Misanthrope


@dataclass(frozen=True)
class Chain:
    model: Misanthrope
    L: int
    rho0: float | None = None
    rhoL: float | None = None
    boundary: Boundary | None = None
    ring: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Misanthrope):
            raise InputError(f"The model must be a gpumis.Misanthrope, not {self.model!r:.40}.")
        object.__setattr__(self, "L", checks.whole("L", self.L, 2, limits.MAX_SIZE))
        for name in ("rho0", "rhoL", "ring"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.real(name, getattr(self, name), 0, self.model.k))
        reservoirs = self.rho0 is not None or self.rhoL is not None
        if reservoirs + (self.boundary is not None) + (self.ring is not None) > 1:
            raise InputError(
                "Give one kind of ends: the reservoirs `rho0` and `rhoL`, or `ring`, or boundary rates."
            )
        if self.boundary is not None:
            if not isinstance(self.boundary, Boundary) or len(self.boundary.alpha) != self.model.k + 1:
                raise InputError(
                    f"`boundary` must be a gpumis.Boundary with rates for occupations 0 to {self.model.k}."
                )
        elif self.ring is None and (self.rho0 is None or self.rhoL is None):
            missing = "rho0" if self.rho0 is None else "rhoL"
            raise InputError(f"`{missing}` is missing. An open chain needs the density of each reservoir.")
        _ = self.ends  # refuses reservoirs for rates that have no product measure

    @cached_property
    def ends(self) -> Boundary | None:
        """The boundary rates, however they were given. None on a ring."""
        if self.rho0 is not None and self.rhoL is not None:
            return self.model._boundary(self.rho0, self.rhoL)
        return self.boundary

    @property
    def reservoirs(self) -> tuple[float, float] | None:
        """The two densities that theory needs, if it applies."""
        return None if self.rho0 is None or self.rhoL is None else (self.rho0, self.rhoL)

    def predicted(self, quantity: Callable[[Misanthrope, float, float], Any]) -> float:
        """A function from `theory`, or NaN where there is none."""
        return math.nan if self.reservoirs is None else float(quantity(self.model, *self.reservoirs))

    @property
    def factors(self) -> np.ndarray | None:
        return None

    @property
    def sites(self) -> int:
        return self.L - (self.ring is None)

    @property
    def particles(self) -> int:
        """How many a ring holds: its density times L, rounded."""
        return math.floor((self.ring or 0) * self.L + 0.5)

    @cached_property
    def hop_rates(self) -> np.ndarray:
        """Rates [direction, m, n] across a bond, rightward then leftward. Index k + 1 is a reservoir."""
        k = self.model.k
        rates = np.zeros((2, k + 2, k + 2))
        rates[:, :-1, :-1] = self.model.p, self.model.q * self.model.p.T
        if self.ends is not None:
            rates[:, -1, :-1] = self.ends.alpha, self.ends.gamma
            rates[:, :-1, -1] = self.ends.beta, self.ends.delta
        return rates

    @property
    def fastest_rate(self) -> float:
        """The scale of time: the largest rate, or 1 if nothing can move."""
        return max(float(self.hop_rates.max()), limits.MIN_RATE) if self.hop_rates.any() else 1.0

    @property
    def slowest_rate(self) -> float:
        """The smallest nonzero rate in the bulk."""
        bulk = self.hop_rates[:, :-1, :-1]
        return float(bulk[bulk > 0].min()) if bulk.any() else self.fastest_rate

    @property
    def slowest_hop(self) -> float:
        """The smallest nonzero p[m, n]."""
        return min((rate for rate in self.model.rates.values() if rate), default=self.fastest_rate)

    @property
    def longest_time(self) -> float:
        return min(limits.MAX_TIME, limits.MAX_SITE_TIME / self.L) / self.fastest_rate

    def why_no_shock(self) -> str | None:
        """Why the 2s need not stay left of the 0s, which is what defines S."""
        if self.ends is None:
            return "a ring has no shock"
        if self.model.k != 2:
            return f"a shock is defined only for k = 2, and k is {self.model.k}"
        if self.model.p[1, 1] > 0:
            return "a shock is defined only for `p11` = 0"
        if self.rho0 is not None and self.rhoL is not None and not self.rho0 >= 1 >= self.rhoL:
            return f"a shock needs `rho0` >= 1 >= `rhoL`, and they are {self.rho0:g} and {self.rhoL:g}"
        if self.ends.gamma[1] or self.ends.delta[1]:
            return "a shock needs gamma[1] = delta[1] = 0"
        return None

    def labels(self) -> dict[str, Any]:
        """The coordinates that name this chain in a Dataset. None marks those that it lacks."""
        model, p = self.model, self.model.p
        named = model.k == 1 or (model.k == 2 and p[2, 0] == p[2, 1] + p[1, 0])
        table = " ".join(f"{m},{n}={rate!r}" for (m, n), rate in model.rates.items() if rate or m == model.k)
        return {
            "L": self.L,
            "rho0": self.rho0,
            "rhoL": self.rhoL,
            "ring": self.ring,
            "p10": p[1, 0] if model.k <= 2 else None,
            "p21": p[2, 1] if model.k == 2 else None,
            "p11": p[1, 1] if model.k == 2 else None,
            "q": model.q,
            "k": model.k,
            "rates": None if named else table,
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "rates": [[m, n, rate] for (m, n), rate in self.model.rates.items()],
            "q": self.model.q,
            "L": self.L,
            "rho0": self.rho0,
            "rhoL": self.rhoL,
            "ring": self.ring,
            "boundary": self.boundary and {name: list(rates) for name, rates in vars(self.boundary).items()},
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Chain:
        model = Misanthrope._stored({(m, n): rate for m, n, rate in stored["rates"]}, stored["q"])
        boundary = stored["boundary"] and Boundary(**stored["boundary"])
        return cls(model, stored["L"], stored["rho0"], stored["rhoL"], boundary, stored["ring"])
