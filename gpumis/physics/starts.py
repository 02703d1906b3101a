"""The configuration in which a replica begins."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.physics import theory
from gpumis.physics.chain import Chain
from gpumis.random import streams
from gpumis.random.philox import Key, words

_DIGITS = "0123456789abcdef"


@dataclass(frozen=True)
class Start:
    """`kind` says what `value` is.

    shock: S2 + S0. digits: one hexadecimal digit for each site. uniform: the density of independent
    sites. profile (independent sites on the hydrodynamic profile) and ring: nothing.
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
        raise InputError("`initial` must have one dimension, an occupation for each site. This has more.")
    return "".join(_DIGITS[checks.whole("initial", site, 0, len(_DIGITS) - 1)] for site in sites)


def occupations(digits: str) -> np.ndarray:
    codes = np.frombuffer(digits.encode(), dtype=np.uint8)
    return np.where(codes > ord("9"), codes - (ord("a") - 10), codes - ord("0")).astype(np.uint8)


def given_start(chain: Chain, digits: str) -> Start:
    tau = occupations(digits)
    if len(tau) != chain.sites:
        raise InputError(
            "`initial` has {} sites, but `L` = {} gives this lattice {}.", len(tau), chain.L, chain.sites
        )
    if tau.max() > chain.model.k:
        raise InputError("`initial` puts {} particles on a site, but k is {}.", tau.max(), chain.model.k)
    if chain.ring is not None and tau.sum() != chain.particles:
        raise InputError(
            "`initial` has {} particles, but `ring` {:g} means {}.", tau.sum(), chain.ring, chain.particles
        )
    return Start("digits", digits)


def shock_start(chain: Chain, fraction: float) -> Start:
    if (reason := chain.why_no_shock()) is not None:
        raise InputError("There is no shock to place with `start`: {}.", reason)
    doubled = math.floor(2 * checks.fraction("start", fraction) * chain.L + 0.5)
    return Start("shock", min(max(doubled, 1), 2 * chain.L - 1))


def name_of(initial: Any, k: int) -> tuple[str, float | None] | None:
    """A named start and its density, as in flat:0.3, or None for any other."""
    name, _, text = initial.strip().lower().partition(":") if isinstance(initial, str) else ("", "", "")
    if name not in ("step", "flat", "bernoulli"):
        return None
    if name == "step" and text:
        raise InputError("`initial` step takes no density: it is full on the left, and empty on the right.")
    try:
        density = float(text) if text else None
    except ValueError:
        raise InputError(
            "`initial` {} takes a density, as in {}:0.3, not {!r:.40}.", name, name, text
        ) from None
    return name, density and checks.fraction("initial", density, k)


def _bulk_density(chain: Chain, otherwise: float) -> float:
    ends = chain.outer_densities
    bulk = math.nan if ends is None else theory.bulk_density(chain.model, *ends)
    return round(float(np.nan_to_num(bulk, nan=otherwise)), 6)


def named_start(chain: Chain, name: str, density: float | None) -> Start:
    k, site = chain.model.k, np.arange(1, chain.sites + 1)
    if chain.ring is not None and density is not None:
        raise InputError("On a ring, `ring` sets the density. Write `initial` {}.", name)
    density = _bulk_density(chain, k / 2) if density is None else density
    if name == "bernoulli":
        if chain.ring is not None and k > 1:
            raise InputError(
                "A ring holds a fixed number of particles, so for k > 1 its sites cannot be independent."
            )
        if chain.ring is None and (broken := chain.model._broken_condition(density)) is not None:
            raise InputError(
                "`initial` bernoulli needs a product measure, and these rates have none: {}.", broken
            )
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


def stationary_start(chain: Chain) -> Start:
    """A start near the stationary state, to keep the burn-in short."""
    if chain.ring is not None:
        return Start("ring")
    model, rho0, rhoL = chain.model, chain.rho0, chain.rhoL
    if rho0 is not None and rhoL is not None and model.q == 1:
        return Start("profile")
    if rho0 is None or rhoL is None:
        if chain.outer_densities is not None:
            return Start("uniform", _bulk_density(chain, sum(chain.outer_densities) / 2))
        return (
            Start("digits", _DIGITS[model.k // 2] * chain.sites)
            if chain.why_no_shock()
            else shock_start(chain, 0.5)
        )
    if chain.why_no_shock() is None:
        return shock_start(chain, float(np.nan_to_num(theory.stable_position(model, rho0, rhoL), nan=0.5)))
    return Start("uniform", _bulk_density(chain, (rho0 + rhoL) / 2))


def is_ordered(start: Start) -> bool:
    """Whether every 2 starts left of every 0, given a chain that would keep them so."""
    return start.kind != "digits" or "0" not in start.value[: start.value.rfind("2") + 1]


def doubled_shock(start: Start) -> int:
    """S2 + S0 of an ordered start that is the same for all replicas."""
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
        return theory.profile_between(
            chain.model, *np.broadcast_arrays(chain.rho0, chain.rhoL, site / chain.L)
        )
    S2, S0 = (start.value - 1) // 2, start.value // 2 + 1
    left = 1.5 if chain.rho0 is None else min(chain.rho0, 1.5)
    right = 0.5 if chain.rhoL is None else max(chain.rhoL, 0.5)
    return np.select([site < S2, site == S2, site < S0, site == S0], [left, 2, 1, 0], right)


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
    noise = source(key, replicas, np.broadcast_to(copies, replicas.shape), chain.sites)
    if start.kind == "ring":
        each, extra = divmod(chain.particles, chain.L)
        return (each + (noise.argsort(kind="stable").argsort() < extra)).astype(np.uint8)
    density = _site_densities(chain, start)
    if start.kind == "shock":  # needs no product measure, so it serves any table
        at_least = [np.minimum(density, 1), np.maximum(density - 1, 0)]
    else:
        at_least = list(np.cumsum(chain.model.weights(density).T[:0:-1], axis=0))
    tau = np.zeros(noise.shape, dtype=np.uint8)
    for probability in at_least:
        tau += noise < np.rint(probability * 2.0**32)
    return tau
