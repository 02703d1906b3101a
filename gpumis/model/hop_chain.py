"""The misanthrope process on a lattice: between reservoirs, between explicit boundary rates, or on a ring."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message
from gpumis.model.boundary import Boundary
from gpumis.model.chain import Chain, rounded
from gpumis.model.ends import Ends, resolve_ends
from gpumis.model.moves import Moves, Place, compile_misanthrope
from gpumis.model.rate_tables import checked_rate
from gpumis.model.rates import Misanthrope


def _check_long_particles(model: Misanthrope, parameters: Mapping[str, Any]) -> None:
    if model.k != 1:
        raise InputError("`footprint` needs `k` 1, and k is {}.", model.k)
    if parameters.get("attach") or parameters.get("detach"):
        raise InputError("`footprint` cannot be combined with `attach` or `detach`.")
    if "ring" in parameters:
        raise InputError("`footprint` needs an open chain, and not a `ring`.")
    boundary = parameters.get("boundary")
    leftward: Sequence[Any] = [parameters.get("gamma"), parameters.get("delta")]
    if isinstance(boundary, Boundary):
        leftward = boundary.gamma + boundary.delta
    if model.q or any(np.any(rates) for rates in leftward):
        raise InputError("`footprint` needs `q` = 0, with no leftward hops at the ends either.")
    if boundary is None and not {"alpha", "beta"} <= set(parameters):
        raise InputError("`footprint` needs `alpha` and `beta`, since reservoirs hold point particles.")


@dataclass(frozen=True)
class HopChain(Chain):
    model: Misanthrope
    ends: Ends
    footprint: int | None  # the least distance between the tracked sites of two particles
    attach: float | None  # both are None, or neither
    detach: float | None

    @classmethod
    def of(cls, model: Misanthrope, L: int, **parameters: Any) -> HopChain:
        """From parameters by the names that users know, checked. None is the same as leaving one out."""
        parameters = {name: value for name, value in parameters.items() if value is not None}
        L = checks.whole("L", L, 2, limits.MAX_SIZE)
        footprint = checks.optional(checks.whole, "footprint", parameters, 1, limits.MAX_SIZE)
        if footprint not in (None, 1):
            _check_long_particles(model, parameters)
        ends = resolve_ends(model, parameters)
        attach = detach = None
        if "attach" in parameters or "detach" in parameters:
            attach = checked_rate("attach", parameters.get("attach", 0))
            detach = checked_rate("detach", parameters.get("detach", 0))
            if model.k == math.inf:
                text = "`attach` and `detach` need a finite `k`, or a site would lose particles ever faster."
                raise InputError(text)
        bond_rates = parameters.get("bond_rates")
        slow_bond = parameters.get("slow_bond")
        is_ring = ends.ring is not None
        return cls(model, L, is_ring, bond_rates, slow_bond, ends, footprint, attach, detach)

    def parameters(self) -> dict[str, Any]:
        optional = {name: getattr(self, name) for name in ("footprint", "slow_bond", "attach", "detach")}
        return self.ends.parameters() | {name: value for name, value in optional.items() if value is not None}

    @property
    def moves(self) -> Moves:
        attach = self.attach or 0.0
        detach = self.detach or 0.0
        return compile_misanthrope(self.model, self.fullest, self.boundary, attach, detach)

    def rates_at(self, *places: Place) -> list[float]:
        """Large sites have too many moves to go through."""
        ends = self.boundary
        rates: dict[Place, Sequence[float]] = {
            Place.PAIR: [factor * rate for factor in (1, self.model.q) for rate in self.model._hop_range],
            Place.SITE: [self.attach or 0, self.detach or 0, self.fullest * (self.detach or 0)],
            Place.LEFT: ends.alpha + ends.gamma,
            Place.RIGHT: ends.beta + ends.delta,
        }
        return [rate for place in places for rate in rates[place] if rate]

    @property
    def amounts(self) -> Sequence[int]:
        return range(self.fullest + 1)

    @cached_property
    def applies(self) -> dict[Place, np.ndarray]:
        ends = self.boundary
        listed = max(*np.shape(self.model._table), *map(len, vars(ends).values()))
        n = np.arange(listed + 1 if self.k == math.inf else self.k + 1)
        hops = self.model.rate(n[:, None], n) > 0

        def either(one: Sequence[float], other: Sequence[float]) -> np.ndarray:
            return np.take(one, n, mode="clip") + np.take(other, n, mode="clip") > 0

        return {
            Place.PAIR: hops | (hops.T & (self.q > 0)),
            Place.SITE: (self.attach or 0) * (n < self.k) + (self.detach or 0) * n > 0,
            Place.LEFT: either(ends.alpha, ends.gamma),
            Place.RIGHT: either(ends.beta, ends.delta),
        }

    @property
    def only_hops(self) -> bool:
        return not (self.attach or self.detach)

    @property
    def has_leftward_ends(self) -> bool:
        return any(self.boundary.gamma + self.boundary.delta)

    @property
    def q(self) -> float:
        return self.model.q

    @property
    def boundary(self) -> Boundary:
        """The rates at the ends, however they were given. On a ring they are 0."""
        return self.ends.rates

    @property
    def reservoirs(self) -> tuple[float | None, float | None]:
        return self.ends.rho0, self.ends.rhoL

    @property
    def particle_length(self) -> int:
        return self.footprint or 1

    @property
    def particles(self) -> int:
        return rounded((self.ends.ring or 0) * self.L)

    @property
    def ring_filling(self) -> np.ndarray:
        each, extra = divmod(self.particles, self.L)
        return np.repeat([each, each + 1], [self.L - extra, extra])

    def fits_the_ring(self, tau: np.ndarray) -> np.ndarray:
        return (tau.sum(axis=-1) == self.particles) | (not self.only_hops)

    def ring_may_consist_of(self, states: np.ndarray) -> bool:
        has_the_last = states[-1] == len(self.applies[Place.SITE]) - 1
        most = self.k if has_the_last else states[-1]
        return not self.only_hops or states[0] * self.L <= self.particles <= most * self.L

    def check_start(self, tau: np.ndarray) -> None:
        if tau.max() > self.k:
            raise InputError("`initial` puts {} particles on a site, but k is {}.", tau.max(), self.k)
        if tau.max() > limits.MAX_OCCUPATION:
            text = "`initial` puts {} particles on a site, and the limit is {:g}."
            raise InputError(text, tau.max(), limits.MAX_OCCUPATION)
        if self.has_long_particles:
            rows, sites = np.nonzero(tau)
            gaps = np.diff(sites)[np.diff(rows) == 0]  # within each replica
            closest = gaps.min(initial=self.particle_length)
            if closest < self.particle_length:
                text = "`initial` has particles {} apart, and `footprint` is {}."
                raise InputError(text, closest, self.footprint)

    def check_ring(self, tau: np.ndarray) -> None:
        if len(wrong := tau[~self.fits_the_ring(tau)].astype(int)):
            text = "`initial` has {} particles, but `ring` {:g} means {}."
            raise InputError(text, wrong.sum(axis=1).min(), self.ends.ring, self.particles)

    def with_ring_of(self, tau: np.ndarray) -> HopChain:
        particles = rounded(float(tau.sum(axis=1).mean()))
        return replace(self, ends=replace(self.ends, ring=particles / self.L))

    def product_model(self) -> Misanthrope:
        if self.has_long_particles:
            raise InputError("With a `footprint`, sites cannot be independent. Use `initial` flat or step.")
        return self.model

    @cached_property
    def hop_rates(self) -> np.ndarray:
        """Rates [direction, m, n] across a bond, rightward then leftward. Index k + 1 is a reservoir."""
        rates = np.zeros((2, self.k + 2, self.k + 2))
        rates[:, :-1, :-1] = self.model.p, self.model.q * self.model.p.T
        rates[:, -1, :-1] = self.boundary.alpha, self.boundary.gamma
        rates[:, :-1, -1] = self.boundary.beta, self.boundary.delta
        return rates

    @property
    def slowest_hop(self) -> float:
        """The smallest nonzero p[m, n], whatever q is."""
        return min(self.model._hop_range, default=self.fastest_rate)

    @property
    def _usual_fastest(self) -> float:
        return 2 if self.has_large_sites else self.k

    def why_no_shock(self) -> str | None:
        if not self.only_hops:
            return message("`attach` and `detach` put 2s and 0s anywhere, so there is no shock")
        if self.is_ring:
            return "a ring has no shock"
        if self.k != 2:
            return f"a shock is defined only for k = 2, and k is {self.k}"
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


def has_large_sites(chain: Chain | None) -> TypeGuard[HopChain]:
    """For code that then needs the hops, since rules have few states."""
    return isinstance(chain, HopChain) and chain.has_large_sites
