"""The profiles of rates in a run: none, one, a named set, or realisations of disorder."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.defaults.setups import REALISATIONS
from gpumis.model.bond_rates import BondRates
from gpumis.random import streams
from gpumis.random.philox import Key, make_key, uniforms
from gpumis.tables.long import Columns
from gpumis.tables.sources import read_profiles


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


class Profiles(NamedTuple):
    names: tuple[Any, ...] = ()  # along the dimension `profile`, if there is one
    listed: tuple[BondRates, ...] = ()
    by_site: bool = False
    disorder: Disorder | None = None

    def size(self, index: int, ring: bool) -> int:
        """The L that a listed profile implies."""
        return len(self.listed[index]) + (self.by_site and not ring)

    def rates(self, index: int, L: int, ring: bool) -> BondRates | None:
        if self.disorder is not None:
            return BondRates.of(self.disorder.draw(index, L))
        if self.by_site and (size := self.size(index, ring)) != L:
            text = "`site_rates` has {} numbers, so `L` is {}, not {}."
            raise InputError(text, len(self.listed[index]), size, L)
        return self.listed[index] if self.listed else None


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


def parse_profiles(options: Mapping[str, Any], seed: int) -> Profiles:
    given = [name for name in ("site_rates", "bond_rates", "disorder") if options.get(name) is not None]
    if len(given) > 1:
        raise InputError("Give `{}` or `{}`, not both.", *given[:2])
    if options.get("profiles") is not None and given != ["disorder"]:
        raise InputError("`profiles` counts the realisations of `disorder`, which is missing.")
    if given in ([], ["disorder"]):
        for name in (name for name in ("bond_column", "profile_column") if options.get(name) is not None):
            raise InputError("`{}` chooses among the columns of `bond_rates`, which is missing.", name)
    if not given:
        return Profiles()
    (option,) = given
    if option == "disorder":
        count = checks.whole("profiles", options.get("profiles", REALISATIONS), 1, limits.MAX_POINTS)
        return Profiles(tuple(range(count)), disorder=_disorder(options[option], seed))
    by_site = option == "site_rates"
    columns = Columns(options.get("bond_column"), options.get("profile_column"), guesses_names=by_site)
    try:
        by_name = read_profiles(options[option], columns)
    except InputError as error:
        raise InputError("`{}`{}.", option, error.message) from None
    listed = []
    for name in (names := tuple(by_name)):
        with naming(name):
            listed.append(_checked(option, by_name.pop(name)))
    return Profiles(() if names == (None,) else names, tuple(listed), by_site)
