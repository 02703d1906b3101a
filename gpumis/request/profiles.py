"""The profiles of rates in a run: none, one, a named set, or realisations of disorder."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message, warn
from gpumis.defaults.setups import REALISATIONS
from gpumis.model.bond_rates import BondRates
from gpumis.random import streams
from gpumis.random.philox import Key, make_key, uniforms
from gpumis.request.tables import described, is_a_table, parse_choices, read_all
from gpumis.tables.cells import OF_NAMES
from gpumis.tables.format import Choices
from gpumis.tables.sources import is_path, read_values


class Disorder(NamedTuple):
    """uniform: between the two numbers. binary: the first with the second as its probability, and else 1."""

    law: str
    first: float
    second: float
    key: Key

    def __str__(self) -> str:
        return f"{self.law}:{self.first:.12g}:{self.second:.12g}"

    def draw(self, profile: int, bonds: int) -> np.ndarray:
        chance = uniforms(self.key, streams.PURPOSE_DISORDER, profile, np.arange(bonds))[0]
        if self.law == "uniform":
            return self.first + (self.second - self.first) * chance
        return np.where(chance < self.second, self.first, 1.0)


@dataclass(frozen=True)
class Profiles:
    """By default, a uniform chain."""

    names: tuple[Any, ...] = ()  # along the dimension `profile`, if there is one
    formats: tuple[str, ...] = field(default=(), kw_only=True)  # a line on how each table was read
    law: str | None = field(default=None, kw_only=True)  # of the disorder from which they were drawn

    def sizes(self, ring: bool) -> list[int]:
        """The L of each, if they imply one."""
        return []

    def rates(self, index: int, L: int, ring: bool) -> BondRates | None:
        return None


@dataclass(frozen=True, kw_only=True)
class Listed(Profiles):
    listed: tuple[BondRates, ...]
    zeros: tuple[dict[int, str], ...]  # where each rate of 0 stands in its source
    option: str  # site_rates or bond_rates

    @property
    def by_site(self) -> bool:
        return self.option == "site_rates"

    def _size(self, index: int, ring: bool) -> int:
        return len(self.listed[index]) + (1 if self.by_site and not ring else 0)

    def sizes(self, ring: bool) -> list[int]:
        return [self._size(index, ring) for index in range(len(self.listed))]

    def rates(self, index: int, L: int, ring: bool) -> BondRates:
        if self.by_site and (size := self._size(index, ring)) != L:
            text = "`site_rates` has {} numbers, so `L` is {}, not {}."
            raise InputError(text, len(self.listed[index]), size, L)
        return self.listed[index]


@dataclass(frozen=True, kw_only=True)
class Drawn(Profiles):
    disorder: Disorder

    def rates(self, index: int, L: int, ring: bool) -> BondRates:
        return BondRates.of(self.disorder.draw(index, L))


@dataclass(frozen=True, kw_only=True)
class Inherited(Profiles):
    """Those of an earlier run."""

    by_size: tuple[dict[int, BondRates], ...]  # for each profile

    def sizes(self, ring: bool) -> list[int]:
        return [next(iter(rates)) for rates in self.by_size]

    def rates(self, index: int, L: int, ring: bool) -> BondRates:
        if L not in self.by_size[index]:
            raise InputError("`after` has no bond rates for `L` {}. Give them anew, or leave `L` out.", L)
        return self.by_size[index][L]


@contextmanager
def naming(profile: Any) -> Iterator[None]:
    """A refusal says which profile it is about, if there are several."""
    try:
        yield
    except InputError as error:
        if profile is None:
            raise
        raise InputError("In the profile {!s:.60}: {}", profile, error.message) from None


def _disorder(text: Any, seed: int) -> Disorder:
    law, *numbers = str(text).strip().lower().split(":")
    if law not in ("uniform", "binary") or len(numbers) != 2:
        refusal = "`disorder` must be uniform:LOW:HIGH or binary:FACTOR:PROBABILITY, not {!r:.40}."
        raise InputError(refusal, text)
    first, second = (checks.parameter("disorder", each, high=limits.MAX_RATE) for each in numbers)
    if law == "uniform" and (first > second or not second):
        raise InputError("`disorder` uniform needs its lower bound first, and an upper one above 0.")
    if law == "binary" and second > 1:
        refusal = "`disorder` binary needs a factor and then a probability, which {:g} is not."
        raise InputError(refusal, second)
    return Disorder(law, first, second, make_key([seed, "disorder"]))


def _checked(option: str, values: np.ndarray) -> BondRates:
    if not values.any() or not limits.MIN_RATE <= values[values > 0].min() <= values.max() <= limits.MAX_RATE:
        text = "`{}` must not all be 0, and the others must lie between {:g} and {:g}."
        raise InputError(text, option, limits.MIN_RATE, limits.MAX_RATE)
    return BondRates.of(values + 0.0)  # -0.0 would hash to another stream


def _refusal(option: str, source: Any, error: InputError) -> InputError:
    file = f" {source}" if is_path(source) else ""
    return InputError("`{}`{}: {}.", option, file, error.message)


def _listed(source: Any, chosen: Choices) -> Listed:
    try:
        by_name, formats = read_all(source, chosen)
    except InputError as error:
        raise _refusal(chosen.option, source, error) from None
    names = tuple(by_name)
    zeros = tuple(rates.zeros for rates in by_name.values())
    listed = []
    for name in names:
        with naming(name):
            listed.append(_checked(chosen.option, by_name.pop(name).values))  # so that no rate is held twice
    labels = () if names == (None,) else names
    return Listed(labels, listed=tuple(listed), zeros=zeros, option=chosen.option, formats=tuple(formats))


def _option_of_profiles(options: Mapping[str, Any]) -> str:
    """Empty for a uniform chain, and `after` for rates that it has handed on."""
    given = [name for name in ("site_rates", "bond_rates", "disorder") if options.get(name) is not None]
    if len(given) > 1:
        raise InputError("Give `{}` or `{}`, not both.", *given[:2])
    return "after" if isinstance(options.get("bond_rates"), Inherited) else "".join(given)


def parse_profiles(options: Mapping[str, Any], seed: int) -> Profiles:
    option = _option_of_profiles(options)
    if options.get("profiles") is not None and option != "disorder":
        raise InputError("`profiles` counts the realisations of `disorder`, which is missing.")
    chosen = parse_choices(option, options)[option]
    if not option:
        return Profiles()
    if option == "after":
        return options["bond_rates"]
    if option == "disorder":
        count = checks.whole("profiles", options.get("profiles", REALISATIONS), 1, limits.MAX_POINTS)
        disorder = _disorder(options[option], seed)
        return Drawn(tuple(range(count)), law=str(disorder), disorder=disorder)
    return _listed(options[option], chosen)


def _by_label(option: str, value: Any, profiles: Profiles) -> Mapping[Any, Any] | None:
    """None for a plain number or a sweep."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        value = value.to_series()
    if not profiles.names or not hasattr(value, "iloc"):
        return None
    index = value.index
    if index.dtype.kind in "iuf" and not OF_NAMES.fullmatch(str(index.name)):
        if set(profiles.names) <= set(index) and len(index) > 1:
            text = "Every profile runs at every `{}`. To give each its own, name the index profile."
            warn(message(text, option))
        return None
    needed = set(map(str, profiles.names))
    if twice := [label for label in index[index.duplicated()] if str(label) in needed]:
        raise InputError("`{}` has the name {!r:.40} twice.", option, twice[0])
    return dict(zip(index, value.to_numpy(), strict=True))


def for_each_profile(
    name: str, options: Mapping[str, Any], profiles: Profiles, formats: list[str]
) -> list[Any] | None:
    """A parameter that comes labelled by profile, in the order of the profiles. None if it has no labels.

    If it is a table, a line on how that was read is added to `formats`.
    """
    value = options[name]
    option = "parameters" if name in options.get("parameters", {}) else name
    labelled = {} if is_a_table(value) else _by_label(option, value, profiles)
    if labelled is None:
        return None
    if not profiles.names or name == "L":
        cause = "each profile sets its own size" if profiles.names else "this run has no named profiles"
        raise InputError("`{}` has a value for each name, but {}.", option, cause)
    if is_a_table(value):
        chosen = parse_choices(_option_of_profiles(options), options)[name]
        try:
            reading = read_values(value, chosen, set(map(str, profiles.names)))
        except InputError as error:
            raise _refusal(option, value, error) from None
        labelled = reading.by_name
        formats += described(value, reading)
    by_text = {str(label): each for label, each in labelled.items()}
    if missing := [each for each in profiles.names if str(each) not in by_text]:
        others = f" or for {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError("`{}` has no value for the profile {!r:.40}{}.", option, missing[0], others)
    return [by_text[str(each)] for each in profiles.names]
