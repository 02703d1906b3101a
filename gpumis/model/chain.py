"""What every chain has, whether its moves are hops or rules: a lattice, its bonds, and a table of moves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.model.bond_rates import BondRates
from gpumis.model.moves import Moves, Place
from gpumis.model.rate_tables import Capacity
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


def rounded(count: float) -> int:
    return int(count + 0.5)


@dataclass(frozen=True)
class Chain(ABC):
    model: Misanthrope | Rules  # which a `HopChain` and a `RuleChain` each narrow to one
    L: int
    is_ring: bool
    bond_rates: BondRates | None
    slow_bond: float | None  # one more factor, at the middle bond

    def __post_init__(self) -> None:
        if not self.is_uniform and self.L > limits.MAX_BOND_RATES + 2:
            raise InputError("Rates that vary along the chain need `L` up to {:g}.", limits.MAX_BOND_RATES)
        if (factors := self.factors) is not None and not factors.any():
            raise InputError("Every bond has the factor 0, so nothing could move.")

    @property
    @abstractmethod
    def moves(self) -> Moves:
        """Those that can be made, with their rates before any bond's factor."""

    @property
    @abstractmethod
    def amounts(self) -> Sequence[int] | None:
        """The particles on a site in each state, where that needs no guess. They give density and current."""

    @property
    @abstractmethod
    def applies(self) -> dict[Place, np.ndarray]:
        """Whether any move can be made there, by the state of each site. The last holds for higher ones."""

    @property
    @abstractmethod
    def particles(self) -> int:
        """How many a ring holds at first."""

    @property
    @abstractmethod
    def ring_filling(self) -> np.ndarray:
        """The states of a ring that is filled evenly, in rising order."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Those that it has, by the names that users know, but for the model, the size and the bond rates."""

    @abstractmethod
    def fits_the_ring(self, tau: np.ndarray) -> np.ndarray:
        """For each configuration [..., site], whether it agrees with `ring` in all that is conserved."""

    @abstractmethod
    def ring_may_consist_of(self, states: np.ndarray) -> bool:
        """False if no mixture of these states agrees with `ring` in all that is conserved."""

    @abstractmethod
    def check_start(self, tau: np.ndarray) -> None:
        """Refuse the configurations [replica, site], unless the chain can be in each of them."""

    @abstractmethod
    def check_ring(self, tau: np.ndarray) -> None:
        """Refuse them, unless each fits the ring."""

    @abstractmethod
    def with_ring_of(self, tau: np.ndarray) -> "Chain":
        """With the `ring` that is nearest to their mean."""

    @abstractmethod
    def product_model(self) -> Misanthrope:
        """The model that gives a start of independent sites its weights. Refused if there is none."""

    @abstractmethod
    def why_no_shock(self) -> str | None:
        """Why the 2s need not stay left of the 0s, which is what defines S."""

    @cached_property
    def features(self) -> frozenset[Feature]:
        has = {
            Feature.SITE_MOVES: bool(self.rates_at(Place.SITE)),
            Feature.LONG_PARTICLES: self.has_long_particles,
            Feature.RING: self.is_ring,
            Feature.LEFTWARD_HOPS: self.has_leftward_hops,
            Feature.DEEP_SITES: self.k > 2,
            Feature.UNEVEN_BONDS: not self.is_uniform,
        }
        return frozenset(feature for feature in has if has[feature])

    @property
    def written_moves(self) -> Moves:
        """With any that a user wrote down at the rate 0."""
        return self.moves

    @property
    def counted(self) -> Sequence[int] | None:
        """The amounts that crossings count, which may be a guess."""
        return self.amounts

    @property
    def unusual_amounts(self) -> Sequence[int] | None:
        """Those that were chosen in place of the default."""
        return None

    def check_countable(self) -> None:
        """Refuse to count crossings if nothing is `counted`."""
        return None

    def choice_of_amounts(self) -> str | None:
        """A warning, if crossings count a guess."""
        return None

    def check_shuffle(self) -> str | None:
        """Refuse a `ring_filling` that rounding has spoilt. Return a warning if it has only changed it."""
        return None

    @property
    def needs_a_start(self) -> bool:
        """Whether its default start is one that nobody can have meant, since no move applies to it."""
        return False

    @property
    def only_hops(self) -> bool:
        """Whether each move takes one particle across one bond, so that particles keep their order."""
        return False

    @property
    def has_leftward_ends(self) -> bool:
        return False

    @property
    def q(self) -> float:
        """The ratio that makes a leftward hop of each rightward one. Rules write both down."""
        return 0

    @property
    def has_leftward_hops(self) -> bool:
        return self.q > 0 or self.has_leftward_ends

    @property
    def reservoirs(self) -> tuple[float | None, float | None]:
        """The density of each end that is a reservoir."""
        return None, None

    @property
    def particle_length(self) -> int:
        return 1

    @property
    def has_long_particles(self) -> bool:
        return self.particle_length > 1

    @property
    def k(self) -> Capacity:
        """The highest state of a site."""
        return self.model.k

    @property
    def fullest(self) -> int:
        """As k, but always a number."""
        if self.k < np.inf:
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
    def sites(self) -> int:
        return self.L if self.is_ring else self.L - 1

    @property
    def inner_bonds(self) -> int:
        """How many join two sites, and not a site and a reservoir."""
        return self.L if self.is_ring else self.L - 2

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
    def is_uniform(self) -> bool:
        return self.bond_rates is None and self.slow_bond is None

    @property
    def factors(self) -> np.ndarray | None:
        """What multiplies the rates of each bond, from the first on. None on a uniform chain."""
        if self.is_uniform:
            return None
        if self.bond_rates is None:
            factors = np.ones(self.L)
        else:
            factors = self.bond_rates.factors(self.L, self.is_ring)
        if self.slow_bond is not None:
            factors[self.middle_bond - self.first_bond] *= self.slow_bond
        return factors

    def sites_in_each_state(self, tau: np.ndarray) -> np.ndarray:
        """[..., state], for the configurations [..., site]."""
        return np.stack([(tau == state).sum(axis=-1) for state in range(self.fullest + 1)], axis=-1)

    def rates_at(self, *places: Place) -> list[float]:
        """Rates of the moves there, before any bond's factor. The slowest and the fastest are among them."""
        return [rate for move, rate in self.moves.items() if move.place in places]

    @cached_property
    def plain_rate(self) -> float:
        """The largest rate before any bond's factor, or 1 if nothing can move."""
        rates = self.rates_at(*Place)
        return max(*rates, limits.MIN_RATE) if rates else 1.0

    @cached_property
    def fastest_rate(self) -> float:
        """The scale of time: the largest rate."""
        factors = self.factors
        factor = 1 if factors is None else float(factors.max())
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
        """The smallest nonzero rate between sites, before any bond's factor."""
        return min(self.rates_at(Place.PAIR), default=self.fastest_rate)

    @property
    def _usual_fastest(self) -> float:
        """The largest rate at which default times are not scaled."""
        return 1

    @cached_property
    def unit_time(self) -> float:
        """The scale of default times. It is 1 for the paper's rates."""
        typical = 1 if self.factors is None else float(np.median(self.factors[self.factors > 0]))
        return self._usual_fastest / self.plain_rate / typical

    @property
    def longest_time(self) -> float:
        return min(limits.MAX_TIME, limits.MAX_SITE_TIME / self.L) / self.fastest_rate
