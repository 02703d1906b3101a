"""The options that describe chains, parsed: the model, the lists of parameters and the profiles."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from gpumis.common import checks, decimals, limits
from gpumis.common.errors import InputError, message, warn
from gpumis.common.options import END_RATES, HOP_RATES, MISANTHROPE_OPTIONS, RULE_OPTIONS, SETUP, SWEPT, Kind
from gpumis.model.amounts import Amounts, checked_amounts, default_amounts
from gpumis.model.bond_rates import BondRates
from gpumis.model.boundary import Boundary
from gpumis.model.chain import Chain
from gpumis.model.ends import END_PARAMETERS, as_label, checked_end_rate
from gpumis.model.hop_chain import HopChain
from gpumis.model.labels import hop_chain
from gpumis.model.rate_tables import Capacity
from gpumis.model.rates import Misanthrope
from gpumis.model.rule_chain import RuleChain, checked_shares
from gpumis.model.rules import Rules
from gpumis.request.initial import Initial
from gpumis.request.names import is_taken
from gpumis.request.profiles import Profiles, for_each_profile, naming, parse_profiles

Check = Callable[[Any], Any]
UsualDensity = Callable[[Misanthrope, float], float] | None

_FREE_NAMES = (*END_RATES, "q")  # which rules may give to their own rates


def _parse_rules(options: Mapping[str, Any]) -> Rules:
    if other := next((name for name in MISANTHROPE_OPTIONS if name in options), None):
        if other in _FREE_NAMES:
            text = "`{}` has no meaning for `rules`. For a rate of that name, use `parameters`."
            raise InputError(text, other)
        raise InputError("`{}` cannot be combined with `rules`, which are the whole model.", other)
    rules = Rules.of(options)
    parameters = options.get("parameters", {})
    if not isinstance(parameters, Mapping):
        raise InputError('`parameters` must map names to rates, as in {"b": [1.6, 1.7]}.')
    for name in rules.names:
        if name not in _FREE_NAMES and (is_taken(name) or name in SETUP):
            text = "A rate cannot be called {}, which a Dataset or an option uses. Rename it."
            raise InputError(text, name)
    if len({name.lower() for name in rules.names}) < len(rules.names):
        raise InputError(
            "Two names in `rules` differ only in case, which some file systems cannot tell apart."
        )
    if unused := [name for name in parameters if name not in rules.names]:
        text = "`parameters` has {!r:.40}, which no rule uses. In a file, other keys go above the headings."
        raise InputError(text, unused[0])
    return rules


def parse_model(options: Mapping[str, Any]) -> Misanthrope | Rules:
    """Before the rates that may be swept."""
    return _parse_rules(options) if "rules" in options else parse_hops(options)


def parse_hops(options: Mapping[str, Any]) -> Misanthrope:
    if alone := next((name for name in RULE_OPTIONS if name in options), None):
        raise InputError("`{}` needs `rules`.", alone)
    model = options.get("model")
    table_options = [name for name in ("k", "rates") if name in options]
    if model is None and "zero_range" in options:
        return Misanthrope(k=options.get("k"), rates=options.get("rates"), zero_range=0)
    if model is not None and table_options:
        raise InputError("Give a model or `{}`, not both.", table_options[0])
    if "rates" in options and (named := [name for name in ("p10", "p21", "p11") if name in options]):
        raise InputError("`{}` cannot be combined with a rate table. Put it in the table.", named[0])
    if model is not None and not isinstance(model, Misanthrope):
        raise InputError("The model must be a gpumis.Misanthrope, not {!r:.40}.", model)
    k = 1 if "footprint" in options and not table_options else options.get("k")
    return model or Misanthrope(k=k, rates=options.get("rates"))


def _density(value: Any, k: Capacity) -> float:
    if isinstance(value, str) and ":" in value:
        text = "`ring` {:.40} gives shares of states, which needs `rules`. Give one density."
        raise InputError(text, value)
    return checks.fraction("ring", value, min(k, limits.MAX_OCCUPATION))


def _check_of(name: str, listed: list[Any], k: Capacity, check_ring: Check) -> Check:
    kind = Kind.RATES if name == "parameters" else SWEPT[name].kind
    if kind is Kind.SHARES:
        return check_ring
    if kind is Kind.SIZES:
        return partial(checks.whole, name, low=2, high=limits.MAX_SIZE)
    if kind is Kind.LENGTHS:
        return partial(checks.whole, name, low=1, high=limits.MAX_SIZE)
    if kind is Kind.DENSITIES:
        return partial(checks.fraction, name, high=min(k, limits.MAX_OCCUPATION))
    # Against this scale a rate that should be 0, as at the end of an np.arange, is rounding noise.
    if kind is Kind.END_RATES:
        scale = decimals.scale_of(each for each in listed if isinstance(each, float))
        return lambda value: as_label(checked_end_rate(name, value, k, scale))
    numbers = (checks.real(name, each, -1e300) for each in listed)
    scale = 1 if kind is Kind.RATIOS else decimals.scale_of(numbers)
    low = -limits.MAX_RATE if name == "parameters" else 0  # as in the rate 1+eps
    return partial(checks.parameter, name, low=low, high=limits.MAX_RATE, scale=scale)


@lru_cache(maxsize=1024)
def _with_rates(model: Misanthrope, changes: tuple[tuple[str, float], ...]) -> Misanthrope:
    named: dict[str, Any] = dict(changes)
    q = named.pop("q", model.q)
    if not named:
        return Misanthrope(**model._arguments(), q=q)
    if model.zero_range is not None:
        return Misanthrope(**(model._arguments() | named), q=q)
    if "zero_range" in named:
        raise InputError("Give a model or `zero_range`, not both.")
    p = model.rates
    if model.k > 2 or (model.k == 2 and not math.isclose(p[2, 0], p[2, 1] + p[1, 0])):
        raise InputError("`{}` cannot be combined with a rate table. Put it in the table.", next(iter(named)))
    rates: dict[str, Any] = {"p10": p[1, 0]}
    if model.k == 2:
        rates |= {"p21": p[2, 1], "p11": p[1, 1]}
    return Misanthrope(k=model.k, q=q, **(rates | named))


@dataclass(frozen=True)
class Chains(ABC):
    lists: dict[str, tuple[Any, ...]]  # the values of each parameter that was given, in the order of `SWEPT`
    by_profile: dict[str, list[Any]]  # those of which each profile has its own
    profiles: Profiles
    formats: tuple[str, ...]  # a line for each table, on how it was read

    @property
    def is_ring(self) -> bool:
        return "ring" in self.lists or "ring" in self.by_profile

    def places(self) -> Iterator[dict[str, Any]]:
        """Every combination of the `lists`, in C order."""
        for values in itertools.product(*self.lists.values()):
            yield dict(zip(self.lists, values, strict=True))

    def _bond_rates(self, where: Mapping[str, Any], profile: int) -> BondRates | None:
        return self.profiles.rates(profile, where["L"], self.is_ring)

    @abstractmethod
    def chain(self, where: Mapping[str, Any], profile: int = 0, usual_rhoL: UsualDensity = None) -> Chain:
        """`usual_rhoL` gives the right end, from the model and `rho0`, if `where` leaves it open."""


@dataclass(frozen=True)
class HopChains(Chains):
    model: Misanthrope  # before the rates that may be swept
    boundary: Boundary | None

    def chain(self, where: Mapping[str, Any], profile: int = 0, usual_rhoL: UsualDensity = None) -> HopChain:
        model = _with_rates(self.model, tuple((name, where[name]) for name in HOP_RATES if name in where))
        if usual_rhoL and "rho0" in where and not {"rhoL", "beta", "delta"} & set(where):
            where = {**where, "rhoL": usual_rhoL(model, where["rho0"])}
        return hop_chain(model, **where, boundary=self.boundary, bond_rates=self._bond_rates(where, profile))


@dataclass(frozen=True)
class RuleChains(Chains):
    rules: Rules  # whose names have no values yet
    amounts: Amounts | None

    def chain(self, where: Mapping[str, Any], profile: int = 0, usual_rhoL: UsualDensity = None) -> RuleChain:
        bond_rates = self._bond_rates(where, profile)
        return RuleChain.of(self.rules.at(where), **where, bond_rates=bond_rates, amounts=self.amounts)


def check_count(points: int) -> None:
    if points > limits.MAX_POINTS:
        raise InputError("The sweep has {} points, and the limit is {}. Split it.", points, limits.MAX_POINTS)


def _with_implied_ends(model: Misanthrope, options: Mapping[str, Any], initial: Initial) -> Mapping[str, Any]:
    has_an_exit = {"rhoL", "ring", "boundary", "beta", "delta"} & set(options) or "ring" in initial.swept
    if "site_rates" in options and not has_an_exit:
        return {**options, "beta": 1.0}  # so the last of the `site_rates` is the rate of exit
    if set(END_PARAMETERS) & set(options):
        return options
    return {**initial.matching_ends(model.k), **options}


def _check_shares(listed: list[Any], k: int) -> None:
    if 1 < len(listed) <= k and all(isinstance(each, int | float) for each in listed) and sum(listed) <= 1:
        text = "`ring` sweeps the share of the state 1. For one ring with these shares, write {}."
        warn(message(text, ":".join(f"{each:g}" for each in listed)))


def _checked_lists(
    options: Mapping[str, Any], profiles: Profiles, k: Capacity, check_ring: Check, names: Sequence[str] = ()
) -> tuple[dict[str, tuple[Any, ...]], dict[str, list[Any]], tuple[str, ...]]:
    """The `lists`, `by_profile` and `formats` of `Chains`. `names` are those of the rates in rules."""
    if lacking := [name for name in names if options.get(name) is None]:
        raise InputError("The rate {} has no value. Give it one in `parameters`.", lacking[0])
    unchecked = {}
    formats = list(profiles.formats)
    by_profile: dict[str, list[Any]] = {}
    for name in (name for name in dict.fromkeys((*SWEPT, *names)) if name in options):
        option = "parameters" if name in names else name
        values = for_each_profile(name, options, profiles, formats)
        if values is None:
            unchecked[name] = checks.as_list(option, options[name], limits.MAX_POINTS)
            continue
        for profile, value in zip(profiles.names, values, strict=True):
            with naming(profile):
                by_profile.setdefault(name, []).append(_check_of(option, [value], k, check_ring)(value))
    check_count(math.prod(map(len, unchecked.values())) * (len(profiles.names) or 1))
    lists = {}
    for name, listed in unchecked.items():
        option = "parameters" if name in names else name
        lists[name] = checks.distinct(option, listed, _check_of(option, listed, k, check_ring))
    return lists, by_profile, tuple(formats)


def parse_hop_chains(
    model: Misanthrope, options: Mapping[str, Any], seed: int, initial: Initial
) -> HopChains:
    profiles = parse_profiles(options, seed)
    options = {**initial.swept, **_with_implied_ends(model, options, initial)}
    lists, by_profile, formats = _checked_lists(options, profiles, model.k, partial(_density, k=model.k))
    if isinstance(boundary := options.get("boundary"), Boundary):
        for rate in itertools.chain(*vars(boundary).values()):
            checks.above_the_floor("boundary", rate)
    return HopChains(lists, by_profile, profiles, formats, model, boundary)


def parse_chains(
    model: Misanthrope | Rules, options: Mapping[str, Any], seed: int = 0, initial: Initial | None = None
) -> Chains:
    """No option is None. What they leave open, the start may imply."""
    initial = initial or Initial()
    if isinstance(model, Misanthrope):
        return parse_hop_chains(model, options, seed, initial)
    profiles = parse_profiles(options, seed)
    options = {**initial.swept, **options, **options.get("parameters", {})}

    def check_ring(ring: Any) -> float | str:
        return as_label(checked_shares(ring, model.k))

    lists, by_profile, formats = _checked_lists(options, profiles, model.k, check_ring, model.names)
    if "ring" in lists:
        _check_shares(checks.as_list("ring", options["ring"]), model.k)
    amounts = checked_amounts(options["amounts"], model) if "amounts" in options else default_amounts(model)
    return RuleChains(lists, by_profile, profiles, formats, model, amounts)
