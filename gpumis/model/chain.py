"""A model on a lattice: between reservoirs, between explicit boundary rates, or on a ring."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.common.messages import message
from gpumis.common.options import END_RATES, HOP_RATES, SWEPT
from gpumis.model.bond_rates import BondRates
from gpumis.model.ends import SIDES, EndRate, by_occupation
from gpumis.model.rates import Boundary, Misanthrope

# These enter a stream's key only where they are used, so that runs without them keep their numbers.
_OPTIONAL = tuple(name for name in SWEPT if name not in ("L", "rho0", "rhoL", "ring", *HOP_RATES))


@dataclass(frozen=True)
class Chain:
    model: Misanthrope
    L: int
    rho0: float | None = None
    rhoL: float | None = None
    boundary: Boundary | None = None
    ring: float | None = None
    # In place of a reservoir: alpha and gamma on the left, beta and delta on the right.
    alpha: EndRate | None = None
    beta: EndRate | None = None
    gamma: EndRate | None = None
    delta: EndRate | None = None
    bond_rates: BondRates | None = None
    slow_bond: float | None = None  # one more factor, at the middle bond
    footprint: int | None = None  # the least distance between the tracked sites of two particles

    def __post_init__(self) -> None:
        if not isinstance(self.model, Misanthrope):
            raise InputError("The model must be a gpumis.Misanthrope, not {!r:.40}.", self.model)
        object.__setattr__(self, "L", checks.whole("L", self.L, 2, limits.MAX_SIZE))
        for name in ("rho0", "rhoL", "ring"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.real(name, getattr(self, name), 0, self.model.k))
        if self.footprint is not None:
            object.__setattr__(
                self, "footprint", checks.whole("footprint", self.footprint, 1, limits.MAX_SIZE)
            )
        if self.has_long_particles:
            self._check_footprint()
        self._check_ends()
        _ = self.ends  # refuses reservoirs for rates that have no product measure
        if not self.is_uniform and self.L > limits.MAX_BOND_RATES + 2:
            raise InputError("Rates that vary along the chain need `L` up to {:g}.", limits.MAX_BOND_RATES)
        if self.factors is not None and not self.factors.any():
            raise InputError("Every bond has the factor 0, so nothing could move.")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def _check_footprint(self) -> None:
        if self.model.k != 1:
            raise InputError("`footprint` needs `k` 1, and k is {}.", self.model.k)
        if self.ring is not None:
            raise InputError("`footprint` needs an open chain, and not a `ring`.")
        ends = self.boundary if isinstance(self.boundary, Boundary) else None
        if self.model.q or self.gamma or self.delta or (ends and any(ends.gamma + ends.delta)):
            raise InputError("`footprint` needs `q` = 0, with no leftward hops at the ends either.")
        if self.boundary is None and (self.alpha is None or self.beta is None):
            raise InputError("`footprint` needs `alpha` and `beta`, since reservoirs hold point particles.")

    def _check_ends(self) -> None:
        sided = bool(self._given("rho0", "rhoL", *END_RATES))
        if sided + (self.boundary is not None) + (self.ring is not None) > 1:
            raise InputError(
                "Give one kind of ends: the reservoirs `rho0` and `rhoL`, or `ring`, or boundary rates."
            )
        if self.boundary is not None and (
            not isinstance(self.boundary, Boundary) or len(self.boundary.alpha) != self.model.k + 1
        ):
            raise InputError(
                "`boundary` must be a gpumis.Boundary with rates for occupations 0 to {}.", self.model.k
            )
        for density, names in SIDES.items() if self.boundary is None and self.ring is None else ():
            rates = self._given(*names)
            if rates and self._given(density):
                raise InputError("`{}` and `{}` both set the same end. Give one of them.", density, rates[0])
            if not rates and not self._given(density):
                raise InputError(
                    "`{}` is missing. Each end needs the density of its reservoir, or else `{}`.",
                    density,
                    names[0],
                )
            for name in names if rates else ():
                object.__setattr__(self, name, getattr(self, name) or 0.0)

    @cached_property
    def ends(self) -> Boundary | None:
        """The boundary rates, however they were given. None on a ring."""
        if self.rho0 is not None and self.rhoL is not None:
            return self.model._boundary(self.rho0, self.rhoL)
        if not self._given(*END_RATES):
            return self.boundary
        rates = {name: by_occupation(name, getattr(self, name), self.model.k) for name in END_RATES}
        for side in self._given(*SIDES):
            reservoir = self.model._boundary(getattr(self, side), getattr(self, side))
            rates |= {name: getattr(reservoir, name) for name in SIDES[side]}
        return Boundary(**rates)

    @property
    def is_uniform(self) -> bool:
        return self.bond_rates is None and self.slow_bond is None

    @property
    def has_long_particles(self) -> bool:
        return self.footprint not in (None, 1)

    @property
    def first_bond(self) -> int:
        """Bond x joins the sites x and x + 1. A ring has no site 0."""
        return int(self.ring is not None)

    @property
    def middle_bond(self) -> int:
        return self.L // 2

    @property
    def factors(self) -> np.ndarray | None:
        """What multiplies the rates of each bond, from the first on. None on a uniform chain."""
        if self.is_uniform:
            return None
        factors = (
            np.ones(self.L)
            if self.bond_rates is None
            else self.bond_rates.factors(self.L, self.ring is not None)
        )
        factors[self.middle_bond - self.first_bond] *= 1 if self.slow_bond is None else self.slow_bond
        return factors

    @property
    def sites(self) -> int:
        return self.L - (self.ring is None)

    @property
    def inner_bonds(self) -> int:
        """How many join two sites, and not a site and a reservoir."""
        return self.sites - (self.ring is None)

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
    def plain_rate(self) -> float:
        """The largest rate before any bond's factor, or 1 if nothing can move."""
        return max(float(self.hop_rates.max()), limits.MIN_RATE) if self.hop_rates.any() else 1.0

    @cached_property
    def fastest_rate(self) -> float:
        """The scale of time: the largest rate."""
        return self.plain_rate * (1 if self.factors is None else float(self.factors.max()))

    @cached_property
    def slowest_rate(self) -> float:
        """The smallest nonzero rate in the bulk."""
        bulk, factors = self.hop_rates[:, :-1, :-1], self.factors
        least = float(bulk[bulk > 0].min()) if bulk.any() else self.plain_rate
        return least * (1 if factors is None else float(factors[factors > 0].min()))

    @property
    def slowest_hop(self) -> float:
        """The smallest nonzero p[m, n]."""
        return min((rate for rate in self.model.rates.values() if rate), default=self.fastest_rate)

    @cached_property
    def unit_time(self) -> float:
        """The scale of default times. It is 1 for the paper's rates."""
        typical = 1 if self.factors is None else float(np.median(self.factors[self.factors > 0]))
        return self.model.k / self.plain_rate / typical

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
            return message("a shock is defined only for `p11` = 0")
        if self.rho0 is not None and self.rhoL is not None and not self.rho0 >= 1 >= self.rhoL:
            return message(
                "a shock needs `rho0` >= 1 >= `rhoL`, and they are {:g} and {:g}", self.rho0, self.rhoL
            )
        if (self.rho0 is not None and self.rho0 < 1) or (self.rhoL is not None and self.rhoL > 1):
            return message("a shock needs `rho0` >= 1 and `rhoL` <= 1")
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
            **{name: getattr(self, name) for name in _OPTIONAL},
            "p10": p[1, 0] if model.k <= 2 else None,
            "p21": p[2, 1] if model.k == 2 else None,
            "p11": p[1, 1] if model.k == 2 else None,
            "q": model.q,
            "k": model.k,
            "rates": None if named else table,
            "bond_rates": self._unevenness(),
        }

    def _unevenness(self) -> str | None:
        parts = [] if self.bond_rates is None else [self.bond_rates.reading(self.L, self.ring is not None)]
        return (
            "; ".join(parts + [f"the slow bond is bond {self.middle_bond}"] * (self.slow_bond is not None))
            or None
        )

    @cached_property
    def _digest(self) -> str:
        assert self.bond_rates is not None
        return hashlib.sha256(self.bond_rates.factors(self.L, self.ring is not None).tobytes()).hexdigest()[
            :32
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "rates": [[m, n, rate] for (m, n), rate in self.model.rates.items()],
            "q": self.model.q,
            "L": self.L,
            "rho0": self.rho0,
            "rhoL": self.rhoL,
            "ring": self.ring,
            "boundary": self.boundary and {name: list(rates) for name, rates in vars(self.boundary).items()},
            **{name: getattr(self, name) for name in self._given(*_OPTIONAL)},
            **({} if self.bond_rates is None else {"bond_rates": self._digest}),
        }

    def identity(self) -> dict[str, Any]:
        """What its random numbers depend on. A footprint of 1 is the same as none."""
        return {name: value for name, value in self.to_json().items() if (name, value) != ("footprint", 1)}

    @classmethod
    def from_json(cls, stored: dict[str, Any], bond_rates: BondRates | None = None) -> Chain:
        model = Misanthrope._stored({(m, n): rate for m, n, rate in stored["rates"]}, stored["q"])
        boundary = stored["boundary"] and Boundary(**stored["boundary"])
        return cls(
            model,
            stored["L"],
            stored["rho0"],
            stored["rhoL"],
            boundary,
            stored["ring"],
            bond_rates=bond_rates,
            **{name: stored.get(name) for name in _OPTIONAL},
        )

    @property
    def is_ring(self) -> bool:
        return self.ring is not None

    @property
    def particle_length(self) -> int:
        return self.footprint or 1

    def distance_to_end(self, bond: int) -> float:
        return self.L / 2 if self.is_ring else min(bond, self.L - 1 - bond)
