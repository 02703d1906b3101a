"""The configuration in which a replica begins."""

import base64
import bz2
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.model.chain import Chain
from gpumis.model.moves import DIGITS
from gpumis.random import streams
from gpumis.random.philox import Key, words
from gpumis.theory.hydrodynamics import profile_between

NO_FULL_STEP = "With `k` inf no site is full, so `initial` step needs densities, as in step:2:0."

SiteWords = Callable[[Key, np.ndarray, np.ndarray, int], np.ndarray]  # as `site_words`
Noise = Callable[[], np.ndarray]  # draws a random word for each [replica, site]


class Start(ABC):
    @abstractmethod
    def occupations(self, chain: Chain, replicas: np.ndarray, noise: Noise) -> np.ndarray:
        """[replica, site]"""

    @property
    def is_ordered(self) -> bool:
        """Whether every 2 starts left of every 0, given a chain that would keep them so."""
        return True

    @property
    def shocks(self) -> np.ndarray | None:
        """S2 + S0, for all replicas or for each. None where it is random, or where there is no shock."""
        return None

    @property
    def doubled_shock(self) -> int:
        """The mean of the `shocks`."""
        assert self.shocks is not None
        return round(float(self.shocks.mean()))


def _drawn(at_least: Iterable[np.ndarray], noise: np.ndarray) -> np.ndarray:
    """Independent sites, from the probabilities that each holds at least 1, 2, ... particles."""
    tau = np.zeros(noise.shape, dtype=np.uint8)
    for probability in at_least:
        tau += noise < np.rint(probability * 2.0**32)
    return tau


@dataclass(frozen=True)
class ShockAt(Start):
    """A shock between two domains of independent sites. It needs no product measure."""

    doubled: int  # S2 + S0

    @property
    def shocks(self) -> np.ndarray:
        return np.array([self.doubled])

    def densities(self, chain: Chain) -> np.ndarray:
        site = np.arange(1, chain.L)
        S2 = (self.doubled - 1) // 2
        S0 = self.doubled // 2 + 1
        rho0, rhoL = chain.reservoirs
        left = 1.5 if rho0 is None else min(rho0, 1.5)
        right = 0.5 if rhoL is None else max(rhoL, 0.5)
        return np.select([site < S2, site == S2, site < S0, site == S0], [left, 2, 1, 0], right)

    def occupations(self, chain: Chain, replicas: np.ndarray, noise: Noise) -> np.ndarray:
        density = self.densities(chain)
        return _drawn([np.minimum(density, 1), np.maximum(density - 1, 0)], noise())


@dataclass(frozen=True)
class Fixed(Start):
    digits: str  # a hexadecimal one for each site, or else a number and a comma for each
    named: tuple[str, float | None] | None = field(default=None, compare=False)  # what made them

    @property
    def is_ordered(self) -> bool:
        return self.shocks is not None

    @property
    def shocks(self) -> np.ndarray | None:
        S2 = self.digits.rfind("2") + 1
        S0 = (self.digits + "0").find("0") + 1
        return np.array([S2 + S0]) if S2 < S0 else None

    @property
    def tau(self) -> np.ndarray:
        if "," in self.digits:
            return np.array(self.digits.split(",")[:-1], dtype=np.int64)
        codes = np.frombuffer(self.digits.encode(), dtype=np.uint8)
        return np.where(codes > ord("9"), codes - (ord("a") - 10), codes - ord("0")).astype(np.uint8)

    def occupations(self, chain: Chain, replicas: np.ndarray, noise: Noise) -> np.ndarray:
        return np.broadcast_to(self.tau, (len(replicas), chain.sites))


@dataclass(frozen=True)
class Independent(Start):
    """Sites from the product measure."""

    densities: tuple[float, ...]  # one for all sites, or one for either side of the middle bond

    @property
    def is_ordered(self) -> bool:
        return len(self.densities) < 2 or not self.densities[0] < 1 < self.densities[1]

    def weights(self, chain: Chain) -> np.ndarray:
        """[site, occupation]. One row may stand for all."""
        model = chain.product_model()
        if len(self.densities) == 1:
            return model.weights(np.array(self.densities))
        halves = [model.weights(density) for density in self.densities]
        return np.repeat(halves, [chain.middle_bond, chain.sites - chain.middle_bond], axis=0)

    def occupations(self, chain: Chain, replicas: np.ndarray, noise: Noise) -> np.ndarray:
        if self.densities == (0,):
            return np.zeros((len(replicas), chain.sites), dtype=np.uint8)
        if chain.k == math.inf:
            return self._without_a_limit(chain, noise())
        fullest_first = self.weights(chain).T[:0:-1]
        return _drawn(np.cumsum(fullest_first, axis=0), noise())

    def _without_a_limit(self, chain: Chain, noise: np.ndarray) -> np.ndarray:
        """The occupations are too many to be tried one by one."""
        parts = np.split(noise, [chain.middle_bond], axis=1) if len(self.densities) == 2 else [noise]
        drawn = []
        for density, part in zip(self.densities, parts, strict=True):
            at_most = chain.product_model().weights(density).cumsum()[:-1]
            drawn.append(np.rint(at_most * 2.0**32).searchsorted(part, "right"))
        return np.hstack(drawn)


@dataclass(frozen=True)
class HydrodynamicProfile(Independent):
    """At q = 1, each site has the density that a long chain has there, between its reservoirs."""

    densities: tuple[float, ...] = ()

    def weights(self, chain: Chain) -> np.ndarray:
        model = chain.product_model()
        rho0, rhoL = np.array(chain.reservoirs)
        x = np.arange(1, chain.L) / chain.L
        return model.weights(profile_between(model, *np.broadcast_arrays(rho0, rhoL, x)))


@dataclass(frozen=True)
class Shuffled(Start):
    """A ring that is filled evenly, or with its shares of the states, in a random order."""

    def occupations(self, chain: Chain, replicas: np.ndarray, noise: Noise) -> np.ndarray:
        highest_first = chain.ring_filling[::-1].astype(chain.site_type)
        return highest_first[noise().argsort(kind="stable").argsort()]


@lru_cache(maxsize=4)
def _unpacked(packed: str) -> np.ndarray:
    sites, text, *wide = packed.split(":")
    raw = bz2.decompress(base64.b64decode(text))
    return np.frombuffer(raw, "<i4" if wide else "u1").reshape(-1, int(sites))


@dataclass(frozen=True)
class PerReplica(Start):
    packed: str  # the number of sites, all the configurations compressed, and int32 unless they are bytes

    @property
    def replicas(self) -> int:
        return len(_unpacked(self.packed))

    @property
    def is_ordered(self) -> bool:
        return self.shocks is not None

    @cached_property
    def shocks(self) -> np.ndarray | None:
        tau = np.pad(_unpacked(self.packed), ((0, 0), (1, 1)), constant_values=((0, 0), (2, 0)))
        S2 = tau.shape[1] - 1 - (tau[:, ::-1] == 2).argmax(axis=1)
        S0 = (tau == 0).argmax(axis=1)
        return S2 + S0 if (S2 < S0).all() else None

    def occupations(self, chain: Chain, replicas: np.ndarray, noise: Noise) -> np.ndarray:
        return _unpacked(self.packed)[replicas]


def _check_fits(chain: Chain, tau: np.ndarray, sets_the_ring: bool = False) -> None:
    """For [replica, site]."""
    if tau.shape[1] != chain.sites:
        text = "The start from `initial` or `after` has {} sites, but `L` = {} gives this lattice {}."
        raise InputError(text, tau.shape[1], chain.L, chain.sites)
    chain.check_start(tau)
    if chain.is_ring and not sets_the_ring:
        chain.check_ring(tau)


def as_digits(tau: np.ndarray) -> str:
    """As `Fixed` holds a configuration."""
    if tau.max() >= len(DIGITS):
        return "".join(f"{each}," for each in tau.astype(np.int64).tolist())
    return np.frombuffer(DIGITS.encode(), np.uint8)[tau.astype(int)].tobytes().decode()


def given_start(chain: Chain, digits: str) -> Fixed:
    start = Fixed(digits)
    _check_fits(chain, start.tau[None])
    return start


def listed_start(chain: Chain, tau: np.ndarray, sets_the_ring: bool = False) -> PerReplica:
    """From a configuration for each replica. bzip2 gives the same bytes everywhere, and so the same key."""
    _check_fits(chain, tau, sets_the_ring)
    raw = tau.astype("<i4" if chain.has_large_sites else "u1").tobytes()
    text = base64.b64encode(bz2.compress(raw)).decode()
    width = ":int32" if chain.has_large_sites else ""
    return PerReplica(f"{chain.sites}:{text}{width}")


def shock_start(chain: Chain, fraction: float) -> ShockAt:
    if (reason := chain.why_no_shock()) is not None:
        raise InputError("There is no shock to place with `start`: {}.", reason)
    doubled = math.floor(2 * checks.fraction("start", fraction) * chain.L + 0.5)
    return ShockAt(min(max(doubled, 1), 2 * chain.L - 1))


def _named(chain: Chain, tau: np.ndarray, name: str, density: float | None = None) -> Fixed:
    _check_fits(chain, tau[None])
    return Fixed(as_digits(tau), (name, density))


def step_start(chain: Chain) -> Fixed:
    """Full up to the middle bond. A ring packs its particles before that bond."""
    k = chain.fullest
    if chain.k == math.inf and not chain.is_ring:
        raise InputError(NO_FULL_STEP)
    behind = chain.middle_bond - np.arange(1, chain.sites + 1)
    if chain.is_ring:
        return _named(chain, (chain.particles - k * (behind % chain.L)).clip(0, k), "step")
    return _named(chain, k * ((behind >= 0) & (behind % chain.particle_length == 0)), "step")


def flat_start(chain: Chain, density: float | None) -> Fixed:
    """Particles spaced as evenly as they can be. A ring has its own density."""
    site = np.arange(chain.sites + 1)
    if density is None:
        return _named(chain, np.diff((site * chain.particles + chain.L // 2) // chain.L), "flat")
    length = chain.particle_length
    if chain.has_long_particles and density * length > 1 + 1e-9:
        raise InputError("`footprint` {} allows no density above {:.6g} in `initial`.", length, 1 / length)
    return _named(chain, np.diff(np.floor(site * density + 0.5 + 1e-9)), "flat", density)


def shock_fraction(chain: Chain, start: Start) -> float:
    """S / L at the start. NaN unless there is a shock, at the same place in all replicas."""
    if chain.why_no_shock() is not None or isinstance(start, PerReplica) or start.shocks is None:
        return math.nan
    return start.doubled_shock / (2 * chain.L)


def site_words(key: Key, replicas: np.ndarray, copies: np.ndarray, sites: int) -> np.ndarray:
    """A random word for each [replica, site]."""
    index = np.arange((sites + 3) // 4)
    blocks = words(key, streams.PURPOSE_START, replicas[:, None], index, copies[:, None])
    return np.moveaxis(blocks, 0, -1).reshape(len(replicas), -1)[:, :sites]
