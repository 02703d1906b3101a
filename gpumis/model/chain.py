"""A model on a lattice: between reservoirs, between explicit boundary rates, or on a ring."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message
from gpumis.model.bond_rates import BondRates
from gpumis.model.ends import Open, Ring, resolve_ends
from gpumis.model.rates import Boundary, Misanthrope


class Feature(Enum):
    """What a chain may have beyond the open TASEP. The text says why an engine refuses, with {} for k."""

    LONG_PARTICLES = "it has no `footprint`"
    RING = "it needs open boundaries"
    LEFTWARD_HOPS = "it needs `q` = 0, with no leftward hops at the ends either"
    DEEP_SITES = "it needs k = 1 or 2, and k is {}"
    UNEVEN_BONDS = "it needs the same rates at every bond"


def _check_long_particles(model: Misanthrope, given: Mapping[str, Any]) -> None:
    if model.k != 1:
        raise InputError("`footprint` needs `k` 1, and k is {}.", model.k)
    if "ring" in given:
        raise InputError("`footprint` needs an open chain, and not a `ring`.")
    whole = given.get("boundary")
    leftward = (
        whole.gamma + whole.delta if isinstance(whole, Boundary) else (given.get("gamma"), given.get("delta"))
    )
    if model.q or any(leftward):
        raise InputError("`footprint` needs `q` = 0, with no leftward hops at the ends either.")
    if whole is None and not {"alpha", "beta"} <= set(given):
        raise InputError("`footprint` needs `alpha` and `beta`, since reservoirs hold point particles.")


@dataclass(frozen=True)
class Chain:
    model: Misanthrope
    L: int
    ends: Ring | Open
    bond_rates: BondRates | None = None
    slow_bond: float | None = None  # one more factor, at the middle bond
    footprint: int | None = None  # the least distance between the tracked sites of two particles

    @classmethod
    def of(cls, model: Misanthrope, L: int, **parameters: Any) -> Chain:
        """From parameters by the names that users know, checked. None is the same as leaving one out."""
        given = {name: value for name, value in parameters.items() if value is not None}
        L = checks.whole("L", L, 2, limits.MAX_SIZE)
        footprint = checks.optional(checks.whole, "footprint", given, 1, limits.MAX_SIZE)
        if footprint not in (None, 1):
            _check_long_particles(model, given)
        ends = resolve_ends(model, given)
        chain = cls(model, L, ends, given.get("bond_rates"), given.get("slow_bond"), footprint)
        if not chain.is_uniform and L > limits.MAX_BOND_RATES + 2:
            raise InputError("Rates that vary along the chain need `L` up to {:g}.", limits.MAX_BOND_RATES)
        if chain.factors is not None and not chain.factors.any():
            raise InputError("Every bond has the factor 0, so nothing could move.")
        return chain

    def parameters(self) -> dict[str, Any]:
        """The inverse of `of`, but for the model and the size."""
        own = {"footprint": self.footprint, "slow_bond": self.slow_bond, "bond_rates": self.bond_rates}
        return self.ends.parameters() | {name: value for name, value in own.items() if value is not None}

    @cached_property
    def features(self) -> frozenset[Feature]:
        has = {
            Feature.LONG_PARTICLES: self.has_long_particles,
            Feature.RING: self.is_ring,
            Feature.LEFTWARD_HOPS: self.model.q > 0 or self.hop_rates[1].any(),
            Feature.DEEP_SITES: self.model.k > 2,
            Feature.UNEVEN_BONDS: not self.is_uniform,
        }
        return frozenset(feature for feature in Feature if has[feature])

    @property
    def is_ring(self) -> bool:
        return isinstance(self.ends, Ring)

    @property
    def boundary(self) -> Boundary:
        """The rates at the ends of an open chain, however they were given."""
        assert isinstance(self.ends, Open)
        return self.ends.rates

    @property
    def reservoirs(self) -> tuple[float | None, float | None]:
        """The density of each end that is a reservoir."""
        return (None, None) if isinstance(self.ends, Ring) else (self.ends.rho0, self.ends.rhoL)

    @property
    def is_uniform(self) -> bool:
        return self.bond_rates is None and self.slow_bond is None

    @property
    def particle_length(self) -> int:
        return self.footprint or 1

    @property
    def has_long_particles(self) -> bool:
        return self.particle_length > 1

    @property
    def first_bond(self) -> int:
        """Bond x joins the sites x and x + 1. A ring has no site 0."""
        return 1 if self.is_ring else 0

    @property
    def middle_bond(self) -> int:
        return self.L // 2

    def distance_to_end(self, bond: int) -> float:
        return self.L / 2 if self.is_ring else min(bond, self.L - 1 - bond)

    @property
    def factors(self) -> np.ndarray | None:
        """What multiplies the rates of each bond, from the first on. None on a uniform chain."""
        if self.is_uniform:
            return None
        factors = (
            np.ones(self.L) if self.bond_rates is None else self.bond_rates.factors(self.L, self.is_ring)
        )
        if self.slow_bond is not None:
            factors[self.middle_bond - self.first_bond] *= self.slow_bond
        return factors

    @property
    def sites(self) -> int:
        return self.L if self.is_ring else self.L - 1

    @property
    def inner_bonds(self) -> int:
        """How many join two sites, and not a site and a reservoir."""
        return self.L if self.is_ring else self.L - 2

    @property
    def particles(self) -> int:
        """How many a ring holds: its density times L, rounded."""
        return math.floor(self.ends.density * self.L + 0.5) if isinstance(self.ends, Ring) else 0

    @cached_property
    def hop_rates(self) -> np.ndarray:
        """Rates [direction, m, n] across a bond, rightward then leftward. Index k + 1 is a reservoir."""
        k = self.model.k
        rates = np.zeros((2, k + 2, k + 2))
        rates[:, :-1, :-1] = self.model.p, self.model.q * self.model.p.T
        if not self.is_ring:
            rates[:, -1, :-1] = self.boundary.alpha, self.boundary.gamma
            rates[:, :-1, -1] = self.boundary.beta, self.boundary.delta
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
        bulk = self.hop_rates[:, :-1, :-1]
        factors = self.factors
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
        if self.is_ring:
            return "a ring has no shock"
        if self.model.k != 2:
            return f"a shock is defined only for k = 2, and k is {self.model.k}"
        if self.model.p[1, 1] > 0:
            return message("a shock is defined only for `p11` = 0")
        rho0, rhoL = self.reservoirs
        if rho0 is not None and rhoL is not None and not rho0 >= 1 >= rhoL:
            return message("a shock needs `rho0` >= 1 >= `rhoL`, and they are {:g} and {:g}", rho0, rhoL)
        if (rho0 is not None and rho0 < 1) or (rhoL is not None and rhoL > 1):
            return message("a shock needs `rho0` >= 1 and `rhoL` <= 1")
        if self.boundary.gamma[1] or self.boundary.delta[1]:
            return "a shock needs gamma[1] = delta[1] = 0"
        return None
