"""A model on a lattice: between reservoirs, between explicit boundary rates, or on a ring."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message
from gpumis.model.bond_rates import BondRates
from gpumis.model.boundary import Boundary
from gpumis.model.ends import Mixture, Open, Ring, Walls, ends_under, resolve_ends
from gpumis.model.moves import Moves, Place, can_bring_about, compile_misanthrope
from gpumis.model.rate_tables import Capacity, checked_rate
from gpumis.model.rates import Misanthrope
from gpumis.model.rules import Rules


class Feature(Enum):
    """What a chain may have beyond the open TASEP. The text says why an engine refuses, with {} for k."""

    RULES = "it has no `rules`"
    SITE_MOVES = "it has no `attach` or `detach`"
    LONG_PARTICLES = "it has no `footprint`"
    RING = "it needs open boundaries"
    LEFTWARD_HOPS = "it needs `q` = 0, with no leftward hops at the ends either"
    DEEP_SITES = "it needs k = 1 or 2, and k is {}"
    UNEVEN_BONDS = "it needs the same rates at every bond"


def _check_long_particles(model: Misanthrope, given: Mapping[str, Any]) -> None:
    if model.k != 1:
        raise InputError("`footprint` needs `k` 1, and k is {}.", model.k)
    if given.get("attach") or given.get("detach"):
        raise InputError("`footprint` cannot be combined with `attach` or `detach`.")
    if "ring" in given:
        raise InputError("`footprint` needs an open chain, and not a `ring`.")
    whole = given.get("boundary")
    leftward: Sequence[Any] = [given.get("gamma"), given.get("delta")]
    if isinstance(whole, Boundary):
        leftward = whole.gamma + whole.delta
    if model.q or any(leftward):
        raise InputError("`footprint` needs `q` = 0, with no leftward hops at the ends either.")
    if whole is None and not {"alpha", "beta"} <= set(given):
        raise InputError("`footprint` needs `alpha` and `beta`, since reservoirs hold point particles.")


@lru_cache(maxsize=64)  # thousands of profiles share their table
def _compiled(
    process: Misanthrope | Rules, fullest: int, ends: Boundary | None, attach: float, detach: float
) -> Moves:
    if isinstance(process, Rules):
        return {move: rate for move, rate in process.rates.items() if rate}
    return compile_misanthrope(process, fullest, ends, attach, detach)


@dataclass(frozen=True)
class Chain:
    process: Misanthrope | Rules
    L: int
    ends: Ring | Open | Mixture | Walls
    bond_rates: BondRates | None = None
    slow_bond: float | None = None  # one more factor, at the middle bond
    footprint: int | None = None  # the least distance between the tracked sites of two particles
    attach: float | None = None  # both are None, or neither
    detach: float | None = None

    @classmethod
    def of(cls, process: Misanthrope | Rules, L: int, **parameters: Any) -> Chain:
        """From parameters by the names that users know, checked. None is the same as leaving one out."""
        given = {name: value for name, value in parameters.items() if value is not None}
        L = checks.whole("L", L, 2, limits.MAX_SIZE)
        footprint = checks.optional(checks.whole, "footprint", given, 1, limits.MAX_SIZE)
        ends: Ring | Open | Mixture | Walls
        if isinstance(process, Rules):
            ends = ends_under(process, L, given.get("ring"))
        else:
            if footprint not in (None, 1):
                _check_long_particles(process, given)
            ends = resolve_ends(process, given)
        chain = cls(process, L, ends, given.get("bond_rates"), given.get("slow_bond"), footprint)
        if "attach" in given or "detach" in given:
            rates = {name: checked_rate(name, given.get(name, 0)) for name in ("attach", "detach")}
            if process.k == math.inf:
                text = "`attach` and `detach` need a finite `k`, or a site would lose particles ever faster."
                raise InputError(text)
            chain = replace(chain, attach=rates["attach"], detach=rates["detach"])
        if not chain.is_uniform and L > limits.MAX_BOND_RATES + 2:
            raise InputError("Rates that vary along the chain need `L` up to {:g}.", limits.MAX_BOND_RATES)
        if chain.factors is not None and not chain.factors.any():
            raise InputError("Every bond has the factor 0, so nothing could move.")
        return chain

    def parameters(self) -> dict[str, Any]:
        """The inverse of `of`, but for the model and the size."""
        own = {"footprint": self.footprint, "slow_bond": self.slow_bond, "bond_rates": self.bond_rates}
        own |= {"attach": self.attach, "detach": self.detach}
        return self.ends.parameters() | {name: value for name, value in own.items() if value is not None}

    @cached_property
    def features(self) -> frozenset[Feature]:
        has = {
            Feature.RULES: self.has_rules,
            Feature.SITE_MOVES: bool(self.rates_at(Place.SITE)),
            Feature.LONG_PARTICLES: self.has_long_particles,
            Feature.RING: self.is_ring,
            Feature.LEFTWARD_HOPS: self.has_leftward_hops,
            Feature.DEEP_SITES: self.k > 2,
            Feature.UNEVEN_BONDS: not self.is_uniform,
        }
        return frozenset(feature for feature in Feature if has[feature])

    @property
    def has_rules(self) -> bool:
        return isinstance(self.process, Rules)

    @property
    def only_hops(self) -> bool:
        """Whether this is the misanthrope process itself, which theory and the faster engines need."""
        return not (self.has_rules or self.attach or self.detach)

    @property
    def model(self) -> Misanthrope:
        """The hops of a chain that has no rules."""
        assert isinstance(self.process, Misanthrope)
        return self.process

    @property
    def k(self) -> Capacity:
        """The highest state of a site."""
        return self.process.k

    @property
    def fullest(self) -> int:
        """As k, but always a number."""
        if self.k < math.inf:
            return self.k
        return min(self.particles, limits.MAX_OCCUPATION) if self.is_ring else limits.MAX_OCCUPATION

    @property
    def has_large_sites(self) -> bool:
        """Then its moves may be too many to list."""
        return self.k > limits.MAX_SMALL_K

    @property
    def site_type(self) -> np.dtype:
        """That of an occupation, in the kernels and in a store."""
        return np.dtype(np.int32 if self.has_large_sites else np.int8)

    @property
    def has_leftward_hops(self) -> bool:
        if self.has_rules:
            return False
        return self.model.q > 0 or (not self.is_ring and any(self.boundary.gamma + self.boundary.delta))

    @property
    def moves(self) -> Moves:
        """Those that can be made, with their rates before any bond's factor."""
        ends = self.ends.rates if isinstance(self.ends, Open) else None
        return _compiled(self.process, self.fullest, ends, self.attach or 0.0, self.detach or 0.0)

    def rates_at(self, *places: Place) -> list[float]:
        """Rates of the moves there, before any bond's factor. The slowest and the fastest are among them."""
        if isinstance(self.process, Rules):
            return [rate for move, rate in self.moves.items() if move.place in places]
        return [rate for place in places for rate in self._misanthrope_rates(place) if rate]

    def _misanthrope_rates(self, place: Place) -> Sequence[float]:
        model = self.model
        if place is Place.PAIR:
            return [factor * rate for factor in (1, model.q) for rate in model._hop_range]
        if place is Place.SITE:
            return [self.attach or 0, *([self.detach, self.k * self.detach] if self.detach else [])]
        if self.is_ring:
            return []
        ends = self.boundary
        return ends.alpha + ends.gamma if place is Place.LEFT else ends.beta + ends.delta

    @property
    def amounts(self) -> Sequence[int] | None:
        """The particles on a site in each state. None if the moves between neighbours keep no such number."""
        if isinstance(self.process, Rules):
            return next(iter(self.process.ways_to_count), None)
        return range(self.fullest + 1)

    @property
    def is_ring(self) -> bool:
        return isinstance(self.ends, Ring | Mixture)

    @property
    def boundary(self) -> Boundary:
        """The rates at the ends of an open chain, however they were given."""
        assert isinstance(self.ends, Open)
        return self.ends.rates

    @property
    def reservoirs(self) -> tuple[float | None, float | None]:
        """The density of each end that is a reservoir."""
        return (self.ends.rho0, self.ends.rhoL) if isinstance(self.ends, Open) else (None, None)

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
        factors = np.ones(self.L)
        if self.bond_rates is not None:
            factors = self.bond_rates.factors(self.L, self.is_ring)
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
        """How many a ring holds at first: its density times L, rounded."""
        return self.ends.particles(self.L) if isinstance(self.ends, Ring | Mixture) else 0

    @property
    def ring_filling(self) -> np.ndarray:
        """The states of a ring that is filled evenly, in rising order."""
        assert isinstance(self.ends, Ring | Mixture)
        return self.ends.filling(self.L)

    def fits_the_ring(self, tau: np.ndarray) -> np.ndarray:
        """For each configuration [..., site], whether it agrees with `ring` in all that is conserved."""
        if self.only_hops:
            return tau.sum(axis=-1) == self.particles
        if not self.has_rules:
            return np.ones(tau.shape[:-1], dtype=bool)
        counts = np.stack([(tau == state).sum(axis=-1) for state in range(self.k + 1)], axis=-1)
        return can_bring_about(self.moves, counts - np.bincount(self.ring_filling, minlength=self.k + 1))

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

    @cached_property
    def plain_rate(self) -> float:
        """The largest rate before any bond's factor, or 1 if nothing can move."""
        rates = self.rates_at(*Place)
        return max(*rates, limits.MIN_RATE) if rates else 1.0

    @cached_property
    def fastest_rate(self) -> float:
        """The scale of time: the largest rate."""
        factor = 1 if self.factors is None else float(self.factors.max())
        if not (on_sites := self.rates_at(Place.SITE)):
            return self.plain_rate * factor
        across_bonds = max(self.rates_at(Place.PAIR, Place.LEFT, Place.RIGHT), default=0)
        return max(across_bonds * factor, *on_sites)

    @cached_property
    def slowest_rate(self) -> float:
        """The smallest nonzero rate in the bulk."""
        factors = self.factors
        factor = 1 if factors is None else float(factors[factors > 0].min())
        rates = [rate * factor for rate in self.rates_at(Place.PAIR)] + self.rates_at(Place.SITE)
        return min(rates, default=self.plain_rate * factor)

    @property
    def slowest_hop(self) -> float:
        """The smallest nonzero p[m, n]."""
        return min(self.model._hop_range, default=self.fastest_rate)

    @cached_property
    def unit_time(self) -> float:
        """The scale of default times. It is 1 for the paper's rates."""
        typical = 1 if self.factors is None else float(np.median(self.factors[self.factors > 0]))
        usual_fastest = 2 if self.has_large_sites else self.k
        if self.has_rules:
            usual_fastest = 1
        return usual_fastest / self.plain_rate / typical

    @property
    def longest_time(self) -> float:
        return min(limits.MAX_TIME, limits.MAX_SITE_TIME / self.L) / self.fastest_rate

    def why_no_shock(self) -> str | None:
        """Why the 2s need not stay left of the 0s, which is what defines S."""
        if self.has_rules:
            return message("the states of `rules` are no numbers of particles, so they define no shock")
        if not self.only_hops:
            return message("`attach` and `detach` put 2s and 0s anywhere, so there is no shock")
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
