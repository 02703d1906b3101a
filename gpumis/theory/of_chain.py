"""What the closed forms say of one chain."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope
from gpumis.theory import exclusion, hydrodynamics, phases, shock
from gpumis.theory.open_zero_range import open_current
from gpumis.theory.rings import ExactRing, exact_ring


class Theory(NamedTuple):
    """The closed forms of a uniform chain between two densities. What does not exist is NaN."""

    model: Misanthrope
    rho0: float
    rhoL: float

    @property
    def phase(self) -> str:
        return str(phases.phase(*self))

    @property
    def current(self) -> float:
        return float(phases.stationary_current(*self))

    @property
    def bulk_density(self) -> float:
        return float(phases.bulk_density(*self))

    @property
    def x_star(self) -> float:
        return float(hydrodynamics.x_star(*self))

    @property
    def domain_densities(self) -> tuple[float, float]:
        left, right = shock.domain_densities(*self)
        return float(left), float(right)

    @property
    def shock_velocity(self) -> float:
        return float(shock.shock_velocity(*self))

    @property
    def shock_diffusivity(self) -> float:
        return float(shock.shock_diffusivity(*self))

    @property
    def stable_position(self) -> float:
        return float(shock.stable_position(*self))


@lru_cache(maxsize=4096)
def theory_of_ends(chain: Chain) -> Theory | None:
    """Whatever its bonds, with the densities of the reservoirs, or for k = 1 those that its ends amount to.

    This is theory's one door for a chain of any kind. What lies behind it takes a `HopChain`.
    """
    if not isinstance(chain, HopChain) or not chain.only_hops:
        return None
    if chain.has_long_particles or chain.k == math.inf:
        return None
    rho0, rhoL = chain.reservoirs
    if rho0 is not None and rhoL is not None:
        return Theory(chain.model, rho0, rhoL)
    if chain.k > 1 or chain.is_ring or chain.ends.came_whole or not chain.model.p.any():
        return None
    rates = (chain.boundary.alpha, chain.boundary.beta, chain.boundary.gamma, chain.boundary.delta)
    left, right = exclusion.effective_densities(chain.model, *map(sum, rates))
    return None if np.isnan(left + right) else Theory(chain.model, float(left), float(right))


def theory_for(chain: Chain) -> Theory | None:
    """None on a ring, where the rates vary along the chain, and where the ends amount to no densities."""
    return theory_of_ends(chain) if chain.is_uniform else None


def prepare_theory(chains: Iterable[Chain]) -> None:
    """For a sweep. Only the closed forms of k up to 2 are sure to give the same bits for arrays."""
    by_model: dict[Misanthrope, list[tuple[float, float]]] = {}
    for chain in chains:
        if chain.k <= 2 and (theory := theory_of_ends(chain)) is not None:
            by_model.setdefault(theory.model, []).append((theory.rho0, theory.rhoL))
    for model, ends in by_model.items():
        if len(ends := list(dict.fromkeys(ends))) > 2:
            phases.remember_all(model, ends)


def extra_lengths(chain: HopChain) -> tuple[float, float]:
    """At q = 1 and k = 1: how many bonds further out than a reservoir each end's density is reached."""
    if theory_for(chain) is None or chain.model.q != 1 or None not in chain.reservoirs:
        return 0.0, 0.0
    rate = chain.model.p[1, 0]
    ends = chain.boundary
    return rate / sum(ends.alpha + ends.gamma) - 1, rate / sum(ends.beta + ends.delta) - 1


def is_plain_ring(chain: HopChain) -> bool:
    return chain.is_ring and chain.is_uniform and chain.only_hops


def critical_density_of(chain: HopChain) -> float:
    """Uneven bonds lower it, since the site before the slowest is the first to fill. It is then NaN."""
    return hydrodynamics.critical_density(chain.model) if chain.is_uniform else math.nan


def exclusion_bulk(chain: HopChain) -> exclusion.Bulk | None:
    """For k = 1 and q other than 1, where there is a theory."""
    if chain.k != 1 or chain.q == 1 or theory_for(chain) is None:
        return None
    return exclusion.bulk_between(chain.model, chain.boundary)


def limiting_current(chain: HopChain) -> float:
    """That of a long chain, which is 0 at q = 1."""
    if (theory := exclusion_bulk(chain) or theory_for(chain)) is not None:
        return theory.current
    density = chain.particles / chain.L
    if is_plain_ring(chain) and chain.model._broken_condition(density) is None:
        return float(hydrodynamics.current(chain.model, density))
    return math.nan


def ring_for(chain: HopChain) -> ExactRing | None:
    return exact_ring(chain.model, chain.L, chain.particles) if is_plain_ring(chain) else None


def exact_current(chain: HopChain) -> float:
    """At this L, or NaN. It is known at q = 1, and for some chains of simple exclusion or of large sites."""
    if not chain.only_hops:
        return math.nan
    model = chain.model
    if chain.has_large_sites and chain.is_ring:
        ring = ring_for(chain)
        return math.nan if ring is None else ring.current
    if chain.k == math.inf:
        return open_current(chain)
    theory = theory_for(chain)
    if model.q == 1 and theory is not None:
        # An end that is no reservoir acts as a bond of another length.
        return float(hydrodynamics.symmetric_current(*theory, chain.L + sum(extra_lengths(chain))))
    if model.q == 1:
        return limiting_current(chain)
    rate = model.p[1, 0]
    if model.k != 1 or not rate or not chain.is_uniform or chain.has_long_particles or chain.ends.came_whole:
        return math.nan
    if chain.is_ring:
        holes = chain.L - chain.particles
        return (1 - model.q) * rate * chain.particles * holes / (chain.L * (chain.L - 1))
    if chain.has_leftward_hops:
        return math.nan
    ends = chain.boundary
    return rate * float(exclusion.tasep_current(ends.alpha[0] / rate, ends.beta[1] / rate, chain.L))


def exclusion_phase(chain: HopChain) -> str | None:
    """For k = 1, by the names that the phases usually have."""
    if (bulk := exclusion_bulk(chain)) is not None:
        return bulk.phase
    return "diffusive" if chain.k == 1 and theory_for(chain) is not None else None


def is_reverse_biased(chain: Chain) -> bool:
    """Whether domains that carry no current share the chain. It then relaxes exponentially slowly in L."""
    theory = theory_for(chain)
    if theory is None or theory.model.q == 1:
        return False
    return theory.current == 0 and math.isnan(theory.bulk_density)
