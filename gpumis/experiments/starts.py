"""The configuration in which a replica begins."""

from __future__ import annotations

import base64
import bz2
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.model.chain import Chain
from gpumis.random import streams
from gpumis.random.philox import Key, words
from gpumis.theory.hydrodynamics import profile_between

_DIGITS = "0123456789abcdef"


@dataclass(frozen=True)
class Start:
    """`kind` says what `value` is.

    shock: S2 + S0. digits: one hexadecimal digit for each site. uniform: the density of independent
    sites. halves: two such densities, left and right of the middle bond. listed: a configuration for each
    replica, compressed. profile (independent sites on the hydrodynamic profile) and ring: nothing.
    """

    kind: str
    value: Any = None
    named: tuple[str, float | None] | None = field(default=None, compare=False)  # what made the digits


def as_digits(initial: Any, k: int) -> str:
    if isinstance(initial, int | np.integer) and initial > k:  # as YAML gives 2121100
        initial = str(initial)
    if isinstance(initial, str):
        if not initial or set(initial.lower()) - set(_DIGITS):
            raise InputError(
                "`initial` must be one digit for each site (a to f for 10 to 15), or step, flat or "
                "bernoulli, not {!r:.40}.",
                initial,
            )
        return initial.lower()
    sites = checks.as_list("initial", initial)
    if checks.is_several(sites[0]):
        raise InputError("`initial` must have one dimension for the sites, and may have one for replicas.")
    return "".join(_DIGITS[checks.whole("initial", site, 0, len(_DIGITS) - 1)] for site in sites)


def occupations(digits: str) -> np.ndarray:
    codes = np.frombuffer(digits.encode(), dtype=np.uint8)
    return np.where(codes > ord("9"), codes - (ord("a") - 10), codes - ord("0")).astype(np.uint8)


def _check_fits(chain: Chain, tau: np.ndarray) -> None:
    """For [replica, site]."""
    if tau.shape[1] != chain.sites:
        raise InputError(
            "`initial` has {} sites, but `L` = {} gives this lattice {}.", tau.shape[1], chain.L, chain.sites
        )
    if tau.max() > chain.model.k:
        raise InputError("`initial` puts {} particles on a site, but k is {}.", tau.max(), chain.model.k)
    if chain.has_long_particles:
        rows, sites = np.nonzero(tau)
        if (closest := np.diff(sites)[np.diff(rows) == 0].min(initial=2**62)) < (chain.footprint or 1):
            raise InputError(
                "`initial` has particles {} apart, and `footprint` is {}.", closest, chain.footprint
            )
    if chain.ring is not None and len(wrong := np.setdiff1d(tau.sum(axis=1), chain.particles)):
        raise InputError(
            "`initial` has {} particles, but `ring` {:g} means {}.", wrong[0], chain.ring, chain.particles
        )


def given_start(chain: Chain, digits: str) -> Start:
    _check_fits(chain, occupations(digits)[None])
    return Start("digits", digits)


def listed_start(chain: Chain, tau: np.ndarray) -> Start:
    """From a configuration for each replica. bzip2 gives the same bytes everywhere, and so the same key."""
    _check_fits(chain, tau)
    packed = base64.b64encode(bz2.compress(tau.astype(np.uint8).tobytes())).decode()
    return Start("listed", f"{chain.sites}:{packed}")


@lru_cache(maxsize=4)
def listed(start: Start) -> np.ndarray:
    sites, _, packed = start.value.partition(":")
    return np.frombuffer(bz2.decompress(base64.b64decode(packed)), np.uint8).reshape(-1, int(sites))


@lru_cache(maxsize=1024)
def listed_shocks(start: Start) -> np.ndarray | None:
    """S2 + S0 for each replica, or None unless all are ordered."""
    tau = np.pad(listed(start), ((0, 0), (1, 1)), constant_values=((0, 0), (2, 0)))
    S2, S0 = tau.shape[1] - 1 - (tau[:, ::-1] == 2).argmax(axis=1), (tau == 0).argmax(axis=1)
    return S2 + S0 if (S2 < S0).all() else None


def shock_start(chain: Chain, fraction: float) -> Start:
    if (reason := chain.why_no_shock()) is not None:
        raise InputError("There is no shock to place with `start`: {}.", reason)
    doubled = math.floor(2 * checks.fraction("start", fraction) * chain.L + 0.5)
    return Start("shock", min(max(doubled, 1), 2 * chain.L - 1))


def name_of(initial: Any, k: int) -> tuple[str, tuple[float, ...]] | None:
    """A named start and its densities, as in flat:0.3, or None for any other."""
    name, *texts = initial.strip().lower().removesuffix(":").split(":") if isinstance(initial, str) else [""]
    if name not in ("step", "flat", "bernoulli"):
        return None
    if name == "step" and len(texts) not in (0, 2):
        raise InputError(
            "`initial` step takes no density, or two as in step:0.8:0.2, but not {!r:.40}.", initial
        )
    if name != "step" and len(texts) > 1:
        raise InputError("`initial` {} takes one density, as in {}:0.3, not {!r:.40}.", name, name, initial)
    return name, tuple(checks.fraction("initial", text, k) for text in texts)


def _check_measure(chain: Chain, name: str, density: float) -> None:
    if (broken := chain.model._broken_condition(density)) is not None:
        raise InputError("`initial` {} needs a product measure, and these rates have none: {}.", name, broken)


def _long_particles(chain: Chain, name: str, densities: tuple[float, ...]) -> Start:
    length, site = chain.footprint or 1, np.arange(1, chain.sites + 1)
    if name == "bernoulli" or len(densities) == 2:
        raise InputError("With a `footprint`, sites cannot be independent. Use `initial` flat or step.")
    density = densities[0] if densities else 0
    if density * length > 1 + 1e-9:
        raise InputError("`footprint` {} allows no density above {:.6g} in `initial`.", length, 1 / length)
    if name == "flat":
        tau = np.diff(np.floor(np.append(0, site) * density + 0.5 + 1e-9))
    else:
        tau = (site <= chain.middle_bond) & ((chain.middle_bond - site) % length == 0)
    _check_fits(chain, tau[None])
    digits = (tau.astype(np.uint8) + ord("0")).tobytes().decode()
    return Start("digits", digits, (name, density if name == "flat" else None))


def named_start(chain: Chain, name: str, densities: tuple[float, ...]) -> Start:
    if chain.has_long_particles:
        return _long_particles(chain, name, densities)
    k, site, density = chain.model.k, np.arange(1, chain.sites + 1), densities[0] if densities else None
    if len(densities) == 2:
        for each in densities:
            _check_measure(chain, name, each)
        return Start("halves", densities)
    if name == "bernoulli":
        if chain.ring is not None and k > 1:
            raise InputError(
                "A ring holds a fixed number of particles, so for k > 1 its sites cannot be independent."
            )
        if chain.ring is None:
            _check_measure(chain, name, density)
        return Start("uniform", density) if chain.ring is None else Start("ring")
    if name == "flat":
        tau = np.diff(
            np.floor(np.append(0, site) * density + 0.5 + 1e-9)
            if chain.ring is None
            else (np.append(0, site) * chain.particles + chain.L // 2) // chain.L
        )
    elif chain.ring is None:
        tau = k * (site <= chain.middle_bond)
    else:
        tau = (chain.particles - k * ((chain.middle_bond - site) % chain.L)).clip(0, k)
    digits = np.frombuffer(_DIGITS.encode(), np.uint8)[tau.astype(int)].tobytes().decode()
    return Start("digits", digits, (name, density if name == "flat" and chain.ring is None else None))


def is_ordered(start: Start) -> bool:
    """Whether every 2 starts left of every 0, given a chain that would keep them so."""
    if start.kind == "listed":
        return listed_shocks(start) is not None
    if start.kind == "halves":
        return not start.value[0] < 1 < start.value[1]
    return start.kind != "digits" or "0" not in start.value[: start.value.rfind("2") + 1]


def doubled_shock(start: Start) -> int:
    """S2 + S0 of an ordered start that is not random: the mean, if each replica has its own."""
    if start.kind == "listed":
        return round(float(np.mean(np.asarray(listed_shocks(start)))))
    if start.kind == "shock":
        return start.value
    return start.value.rfind("2") + 1 + (start.value + "0").find("0") + 1


def shock_fraction(chain: Chain, start: Start) -> float:
    """S / L at the start. NaN unless there is a shock, at the same place in all replicas."""
    placed = chain.why_no_shock() is None and start.kind in ("shock", "digits") and is_ordered(start)
    return doubled_shock(start) / (2 * chain.L) if placed else math.nan


def _site_densities(chain: Chain, start: Start) -> np.ndarray:
    site = np.arange(1, chain.L)
    if start.kind == "uniform":
        return np.array([start.value])
    if start.kind == "profile":
        assert chain.rho0 is not None
        assert chain.rhoL is not None
        return profile_between(chain.model, *np.broadcast_arrays(chain.rho0, chain.rhoL, site / chain.L))
    S2, S0 = (start.value - 1) // 2, start.value // 2 + 1
    left = 1.5 if chain.rho0 is None else min(chain.rho0, 1.5)
    right = 0.5 if chain.rhoL is None else max(chain.rhoL, 0.5)
    return np.select([site < S2, site == S2, site < S0, site == S0], [left, 2, 1, 0], right)


def site_weights(chain: Chain, start: Start) -> np.ndarray:
    """[site, occupation], for a start whose sites are independent. One row may stand for all."""
    if start.kind != "halves":
        return chain.model.weights(_site_densities(chain, start))
    halves = [chain.model.weights(density) for density in start.value]
    return np.repeat(halves, [chain.middle_bond, chain.sites - chain.middle_bond], axis=0)


def site_words(key: Key, replicas: np.ndarray, copies: np.ndarray, sites: int) -> np.ndarray:
    """A random word for each [replica, site]."""
    blocks = words(
        key, streams.PURPOSE_START, replicas[:, None], np.arange((sites + 3) // 4), copies[:, None]
    )
    return np.moveaxis(blocks, 0, -1).reshape(len(replicas), -1)[:, :sites]


def draw(
    chain: Chain,
    start: Start,
    key: Key,
    replicas: np.ndarray,
    copies: ArrayLike = 0,
    source: Callable[..., np.ndarray] = site_words,
) -> np.ndarray:
    """The occupations [replica, site]. In a bundle, `copies` says which copy each row is."""
    if start.kind == "digits":
        return np.broadcast_to(occupations(start.value), (len(replicas), chain.sites))
    if start.kind == "listed":
        return listed(start)[replicas]
    if start.kind == "uniform" and start.value == 0:
        return np.zeros((len(replicas), chain.sites), dtype=np.uint8)
    noise = source(key, replicas, np.broadcast_to(copies, replicas.shape), chain.sites)
    if start.kind == "ring":
        each, extra = divmod(chain.particles, chain.L)
        return (each + (noise.argsort(kind="stable").argsort() < extra)).astype(np.uint8)
    if start.kind == "shock":  # needs no product measure, so it serves any table
        density = _site_densities(chain, start)
        at_least = [np.minimum(density, 1), np.maximum(density - 1, 0)]
    else:
        at_least = list(np.cumsum(site_weights(chain, start).T[:0:-1], axis=0))
    tau = np.zeros(noise.shape, dtype=np.uint8)
    for probability in at_least:
        tau += noise < np.rint(probability * 2.0**32)
    return tau
