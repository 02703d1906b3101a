"""The ends of a chain of hops: none on a ring, and otherwise the rates at which particles enter and leave."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.common.options import END_RATES
from gpumis.model.boundary import Boundary, ContinuedBoundary
from gpumis.model.rate_tables import Capacity, Rates, checked_rate
from gpumis.model.rates import Misanthrope

# One rate serves every occupation that allows the move. Otherwise there is one for each.
EndRate = float | Rates
SIDES = {"rho0": ("alpha", "gamma"), "rhoL": ("beta", "delta")}  # each reservoir, and the rates in its place
END_PARAMETERS = ("rho0", "rhoL", "ring", "boundary", *END_RATES)
_ENTERING = ("alpha", "delta")


@dataclass(frozen=True)
class Ends:
    rates: Boundary
    # The density of each end that is a reservoir.
    rho0: float | None = None
    rhoL: float | None = None
    ring: float | None = None  # its density
    came_whole: bool = False  # as a `Boundary`, which gets no theory

    def parameters(self) -> dict[str, Any]:
        """The inverse of `resolve_ends`."""
        if self.ring is not None:
            return {"ring": self.ring}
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
                parameters[name] = _shortest(rates)
        return parameters


def _shortest(rates: Rates) -> EndRate:
    return rates[0] if len(set(rates)) == 1 else rates


def as_label(value: Any) -> Any:
    """A parameter as a coordinate or a store has it, where several numbers are text such as 0.9:0.4."""
    if not isinstance(value, tuple):
        return value
    return value[0] if len(value) == 1 else ":".join(map(repr, value))


def checked_end_rate(name: str, value: Any, k: Capacity, scale: float = 0) -> EndRate:
    if isinstance(value, str):
        try:
            value = [checks.real(name, part, -1e300) for part in value.split(":")]
        except ValueError:
            text = "`{}` needs a number, or one for each occupation as in 0.9:0.4, not {!r:.40}."
            raise InputError(text, name, value) from None
    listed = checks.as_list(name, value)
    rates = [
        checked_rate(name, checks.parameter(name, rate, high=limits.MAX_RATE, scale=scale)) for rate in listed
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
    return _shortest(tuple(rates))


def _by_occupation(name: str, rate: EndRate | None, k: Capacity) -> list[float]:
    """For the occupations from 0 on."""
    rates = list(rate) if isinstance(rate, tuple) else [float(rate or 0)]
    if k == math.inf:
        return rates if name in _ENTERING else [0, *rates]
    rates *= k // len(rates)
    return [*rates, 0] if name in _ENTERING else [0, *rates]


def _between_sides(model: Misanthrope, settings: Mapping[str, Any]) -> Ends:
    for side, names in SIDES.items():
        named = [name for name in names if name in settings]
        if named and side in settings:
            raise InputError("`{}` and `{}` both set the same end. Give one of them.", side, named[0])
        if not named and side not in settings:
            text = "`{}` is missing. Each end needs the density of its reservoir, or else `{}`."
            raise InputError(text, side, names[0])
    densities = {side: settings[side] for side in SIDES if side in settings}
    if len(densities) == 2:
        return Ends(model._boundary(**densities), **densities)
    rates = {name: _by_occupation(name, settings.get(name), model.k) for name in END_RATES}
    for side, density in densities.items():
        reservoir = model._boundary(density, density, (side, side))
        rates |= {name: getattr(reservoir, name) for name in SIDES[side]}
    kind = Boundary if model.k < math.inf else ContinuedBoundary
    return Ends(kind(**rates), **densities)


@lru_cache(maxsize=1024)  # thousands of profiles share their ends
def _resolved(model: Misanthrope, items: tuple[tuple[str, Any], ...]) -> Ends:
    settings = dict(items)
    if "ring" in settings:
        return Ends(ContinuedBoundary(**dict.fromkeys(END_RATES, (0,))), ring=settings["ring"])
    if "boundary" in settings:
        return Ends(settings["boundary"], came_whole=True)
    return _between_sides(model, settings)


def resolve_ends(model: Misanthrope, parameters: Mapping[str, Any]) -> Ends:
    """From any of the ways in which they can be given."""
    settings = {name: parameters[name] for name in END_PARAMETERS if parameters.get(name) is not None}
    for name in ("rho0", "rhoL", "ring"):
        if name in settings:
            settings[name] = checks.real(name, settings[name], 0, min(model.k, limits.MAX_OCCUPATION))
    if len(settings) > 1 and {"ring", "boundary"} & set(settings):
        text = "Give one kind of ends: the reservoirs `rho0` and `rhoL`, or `ring`, or boundary rates."
        raise InputError(text)
    boundary = settings.get("boundary")
    if boundary is not None and model.k == math.inf:
        text = "`boundary` needs a finite `k`. Give `alpha` and `beta`, which may be as in 0.9:0.4."
        raise InputError(text)
    if boundary is not None and (not isinstance(boundary, Boundary) or len(boundary.alpha) != model.k + 1):
        raise InputError("`boundary` must be a gpumis.Boundary with rates for occupations 0 to {}.", model.k)
    return _resolved(model, tuple(settings.items()))
