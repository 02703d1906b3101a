"""The ends of a chain: none on a ring, and otherwise the rates at which particles enter and leave."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.common.options import END_RATES
from gpumis.model.boundary import Boundary, ContinuedBoundary
from gpumis.model.rate_tables import Capacity
from gpumis.model.rates import Misanthrope
from gpumis.model.rules import Rules

# A number serves every occupation that allows the move. Text such as "0.9:0.4" has one for each.
EndRate = float | str
SIDES = {"rho0": ("alpha", "gamma"), "rhoL": ("beta", "delta")}  # each reservoir, and the rates in its place
END_PARAMETERS = ("rho0", "rhoL", "ring", "boundary", *END_RATES)
_ENTERING = ("alpha", "delta")


def _rounded(count: float) -> int:
    return math.floor(count + 0.5)


@dataclass(frozen=True)
class Ring:
    density: float

    def particles(self, L: int) -> int:
        return _rounded(self.density * L)

    def filling(self, L: int) -> np.ndarray:
        """The occupations, as even as they can be, in rising order."""
        each, extra = divmod(self.particles(L), L)
        return np.repeat([each, each + 1], [L - extra, extra])

    def parameters(self) -> dict[str, Any]:
        return {"ring": self.density}


@dataclass(frozen=True)
class Mixture:
    """A ring under rules."""

    shares: tuple[float, ...]  # of the states 1, 2, ...

    def counts(self, L: int) -> list[int]:
        """The sites in each of those states."""
        return [_rounded(share * L) for share in self.shares]

    def particles(self, L: int) -> int:
        return sum(self.counts(L))

    def filling(self, L: int) -> np.ndarray:
        """The states of the sites, in rising order."""
        counts = [L - self.particles(L), *self.counts(L)]
        return np.repeat(np.arange(len(counts)), counts)

    def parameters(self) -> dict[str, Any]:
        return {"ring": self.shares[0] if len(self.shares) == 1 else ":".join(map(repr, self.shares))}


@dataclass(frozen=True)
class Walls:
    """The ends of an open chain under rules, which say themselves what happens there."""

    def parameters(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class Open:
    rates: Boundary
    # The density of each end that is a reservoir.
    rho0: float | None = None
    rhoL: float | None = None
    came_whole: bool = False  # as a `Boundary`, which gets no theory

    def parameters(self) -> dict[str, Any]:
        """The inverse of `resolve_ends`."""
        if self.came_whole:
            return {"boundary": self.rates}
        parameters: dict[str, Any] = {}
        for side, names in SIDES.items():
            if (density := getattr(self, side)) is not None:
                parameters[side] = density
                continue
            for name in names:
                rates = getattr(self.rates, name)
                if name not in _ENTERING:
                    rates = rates[1:]
                elif not isinstance(self.rates, ContinuedBoundary):
                    rates = rates[:-1]
                parameters[name] = _spelled(rates)
        return parameters


def _spelled(rates: Sequence[float]) -> EndRate:
    return rates[0] if len(set(rates)) == 1 else ":".join(map(repr, rates))


def checked_end_rate(name: str, value: Any, k: Capacity, scale: float = 0) -> EndRate:
    if isinstance(value, str):
        try:
            value = [checks.real(name, part, -1e300) for part in value.split(":")]
        except ValueError:
            text = "`{}` needs a number, or one for each occupation as in 0.9:0.4, not {!r:.40}."
            raise InputError(text, name, value) from None
    rates = [
        checks.parameter(name, rate, high=limits.MAX_RATE, scale=scale)
        for rate in checks.as_list(name, value)
    ]
    if len(rates) not in (1, k) and k < math.inf:
        low = int(name not in _ENTERING)
        raise InputError(
            "`{}` has {} rates. A colon is no range: it parts the rates for each occupation that allows the "
            "move, which here is {} to {}. For a sweep, list the values with commas.",
            name,
            len(rates),
            low,
            low + k - 1,
        )
    return _spelled(rates)


def _by_occupation(name: str, rate: EndRate | None, k: Capacity) -> list[float]:
    """For the occupations from 0 on."""
    rates = [float(part) for part in str(rate or 0).split(":")]
    if k == math.inf:
        return rates if name in _ENTERING else [0, *rates]
    rates *= k // len(rates)
    return [*rates, 0] if name in _ENTERING else [0, *rates]


def _between_sides(model: Misanthrope, given: Mapping[str, Any]) -> Open:
    for side, names in SIDES.items():
        named = [name for name in names if name in given]
        if named and side in given:
            raise InputError("`{}` and `{}` both set the same end. Give one of them.", side, named[0])
        if not named and side not in given:
            text = "`{}` is missing. Each end needs the density of its reservoir, or else `{}`."
            raise InputError(text, side, names[0])
    densities = {side: given[side] for side in SIDES if side in given}
    if len(densities) == 2:
        return Open(model._boundary(**densities), **densities)
    rates = {name: _by_occupation(name, given.get(name), model.k) for name in END_RATES}
    for side, density in densities.items():
        reservoir = model._boundary(density, density, (side, side))
        rates |= {name: getattr(reservoir, name) for name in SIDES[side]}
    kind = Boundary if model.k < math.inf else ContinuedBoundary
    return Open(kind(**rates), **densities)


@lru_cache(maxsize=1024)  # thousands of profiles share their ends
def _resolved(model: Misanthrope, items: tuple[tuple[str, Any], ...]) -> Ring | Open:
    given = dict(items)
    if "ring" in given:
        return Ring(given["ring"])
    return Open(given["boundary"], came_whole=True) if "boundary" in given else _between_sides(model, given)


def resolve_ends(model: Misanthrope, parameters: Mapping[str, Any]) -> Ring | Open:
    """From any of the ways in which they can be given."""
    given = {name: parameters[name] for name in END_PARAMETERS if parameters.get(name) is not None}
    for name in ("rho0", "rhoL", "ring"):
        if name in given:
            given[name] = checks.real(name, given[name], 0, min(model.k, limits.MAX_OCCUPATION))
    if len(given) > 1 and {"ring", "boundary"} & set(given):
        raise InputError(
            "Give one kind of ends: the reservoirs `rho0` and `rhoL`, or `ring`, or boundary rates."
        )
    boundary = given.get("boundary")
    if boundary is not None and model.k == math.inf:
        raise InputError(
            "`boundary` needs a finite `k`. Give `alpha` and `beta`, which may be as in 0.9:0.4."
        )
    if boundary is not None and (not isinstance(boundary, Boundary) or len(boundary.alpha) != model.k + 1):
        raise InputError("`boundary` must be a gpumis.Boundary with rates for occupations 0 to {}.", model.k)
    return _resolved(model, tuple(given.items()))


def mixture_of(ring: Any, k: int) -> Mixture:
    """From one share, a list of them, or text such as 0.3:0.2."""
    parts = ring.split(":") if isinstance(ring, str) else checks.as_list("ring", ring)
    shares = [checks.fraction("ring", part) for part in parts]
    while len(shares) > 1 and not shares[-1]:
        shares.pop()
    if len(shares) > k:
        raise InputError("`ring` has a share for the state {}, which no rule names.", len(shares))
    if sum(shares) > 1 + 1e-9:
        raise InputError("The shares in `ring` add up to {:g}, which is more than 1.", sum(shares))
    return Mixture(tuple(shares))


def ends_under(rules: Rules, L: int, ring: Any) -> Mixture | Walls:
    if ring is None:
        return Walls()
    if any(move.place.is_an_end for move in rules.rates):
        raise InputError("A `ring` has no ends, so it takes no `left` or `right`.")
    mixture = mixture_of(ring, rules.k)
    counts = mixture.counts(L)
    for state, (share, count) in enumerate(zip(mixture.shares, counts, strict=True), 1):
        if share and not count:
            raise InputError("`ring` gives the state {} none of the {} sites. Raise `L`.", state, L)
    if sum(counts) > L:
        raise InputError("The shares in `ring` round to {} of the {} sites. Change `L`.", sum(counts), L)
    return mixture
