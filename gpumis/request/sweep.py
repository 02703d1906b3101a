"""From the shared options of an ensemble to a `Request`, and from that to the cases of a sweep."""

import itertools
import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message, warn
from gpumis.defaults.setups import Defaults
from gpumis.engines import CHOICES, copies_for
from gpumis.experiments.point import Case
from gpumis.experiments.starts import Independent, PerReplica
from gpumis.model.chain import Chain
from gpumis.model.ends import END_PARAMETERS
from gpumis.model.rates import Misanthrope
from gpumis.request import earlier
from gpumis.request.chains import Chains, check_count, parse_chains, parse_model
from gpumis.request.initial import Configurations, Initial, check_listed_sites, loaded, parse_initial
from gpumis.request.profiles import Listed, naming
from gpumis.request.readings import check_reading
from gpumis.theory.of_chain import prepare_theory


@dataclass(frozen=True)
class Request:
    chains: Chains
    initial: Initial
    seed: int
    replicas: tuple[int, ...] | None  # one number, or one for each size
    copies: int
    engine: str
    given: dict[str, Any]  # the options that the user gave, with `initial` loaded


@dataclass(frozen=True)
class Sweep:
    axes: dict[str, tuple[Any, ...]]  # the swept parameters, slowest first
    cases: tuple[Case, ...]  # every combination of them, in C order
    engine: str  # as the user asked for it
    disorder: str | None  # the law from which the profiles were drawn

    def along(self, axis: str) -> list[Any]:
        """The label of each case along an axis, or None if there is no such axis."""
        places = itertools.product(*self.axes.values())
        return [dict(zip(self.axes, place, strict=True)).get(axis) for place in places]


def parse_replicas(replicas: Any) -> tuple[int, ...]:
    listed = checks.as_list("replicas", replicas)
    return tuple(checks.whole("replicas", count, 1, limits.MAX_REPLICAS) for count in listed)


def replicas_by_size(counts: tuple[int, ...], sizes: Iterable[int]) -> dict[int, int]:
    distinct = list(dict.fromkeys(sizes))
    if len(counts) not in (1, len(distinct)):
        text = "`replicas` must be one number, or one for each of the {} values of `L`."
        raise InputError(text, len(distinct))
    return dict(zip(distinct, itertools.cycle(counts)))


def parse(model: Misanthrope | None, options: Mapping[str, Any], defaults: Defaults) -> Request:
    given = {name: value for name, value in {**options, "model": model}.items() if value is not None}
    if "initial" in given:
        given["initial"] = loaded(given["initial"])
    whole = dict(given)
    if "after" in given:
        whole = earlier.continued(earlier.opened("after", given["after"]), given)
    if not {"start", "initial"} & set(whole):
        whole["start"] = defaults.shock
        whole["initial"] = None if {*END_PARAMETERS, "rules"} & set(whole) else defaults.initial
    process = parse_model(whole)
    initial = parse_initial(whole.get("start"), whole.get("initial"), process)
    seed = checks.seed(given.get("seed", secrets.randbits(63)))
    chains = parse_chains(process, whole, seed, initial)
    replicas = parse_replicas(given["replicas"]) if "replicas" in given else None
    engine = checks.choice("engine", given.get("engine", "auto"), CHOICES)
    return Request(chains, initial, seed, replicas, copies_for(given.get("copies"), engine), engine, given)


def _shared_sizes(request: Request, defaults: Defaults, has_own: bool) -> tuple[int, ...] | None:
    """Those that were given, or else what the start implies. None where each profile has its own."""
    chains = request.chains
    if "L" in chains.lists:
        return chains.lists["L"]
    is_by_profile = has_own and "profile" in request.initial.swept
    if not is_by_profile and (sites := request.initial.sites) is not None:
        return (sites if chains.is_ring else sites + 1,)
    return None if has_own else defaults.sizes


def _check_room(request: Request, sizes: Sequence[int], points: int) -> None:
    check_count(points)
    profiles = request.chains.profiles
    rows = len(profiles.names) * (len(set(sizes)) if profiles.law else 1)
    if rows * max(sizes) > limits.MAX_PROFILE_RATES:
        text = "{} profiles of up to {} rates are above the limit of {:g} in all. Split the run."
        raise InputError(text, rows, max(sizes), limits.MAX_PROFILE_RATES)
    if isinstance(request.initial, Configurations):
        check_listed_sites(math.prod(request.initial.table.shape[-2:]) * points)


def _chain(chains: Chains, defaults: Defaults, where: dict[str, Any], profile: int) -> Chain:
    model = chains.model_at(where)
    if isinstance(model, Misanthrope) and "rho0" in where and not {"rhoL", "beta", "delta"} & set(where):
        where = where | {"rhoL": defaults.rhoL(model, where["rho0"])}
    return chains.chain(where, profile)


def _case(request: Request, defaults: Defaults, where: dict[str, Any], chain: Chain, replicas: int) -> Case:
    follows_a_shock = defaults.shock is not None
    if follows_a_shock and (reason := chain.why_no_shock()) is not None:
        text = "There is no shock to follow: {}. The ensembles steady and trajectory need none."
        raise InputError(text, reason)
    label = request.initial.label
    start = request.initial.start_for(chain, where)
    if isinstance(start, PerReplica):
        if request.replicas is not None and replicas != start.replicas:
            text = "`initial` has a start for each of {} replicas, so leave `replicas` out."
            raise InputError(text, start.replicas)
        replicas = start.replicas
    if follows_a_shock and isinstance(start, Independent):
        raise InputError("`initial` {} puts the shock elsewhere in each replica. Use `start`.", label)
    if follows_a_shock and not start.is_ordered:
        raise InputError("There is no shock in `initial`: every 2 must be left of every 0.")
    realisation = where["profile"] if request.chains.profiles.law else None
    return Case(request.seed, chain, start, replicas, label, request.copies, realisation)


def _check_first_move(chains: Sequence[Chain]) -> None:
    """Rules leave an open chain in state 0, so a forgotten start would give a run of zeros."""
    if not chains[0].has_rules or chains[0].is_ring:
        return
    if all(any(move.before) for chain in chains for move in chain.moves):
        warn(message("The chain starts in state 0, where no rule applies. Give `ring`, `initial` or `left`."))


def sweep_of(request: Request, defaults: Defaults) -> Sweep:
    chains = request.chains
    profiles = chains.profiles
    own = profiles.sizes(chains.is_ring)
    shared = _shared_sizes(request, defaults, bool(own))
    sizes = shared or own
    counts = {L: defaults.replicas(L) for L in sizes}
    if request.replicas is not None:
        counts = replicas_by_size(request.replicas, sizes)
    lists = {"L": shared or (None,)} | chains.lists
    axes = {"profile": profiles.names} if profiles.names else {}
    axes |= {name: values for name, values in lists.items() if len(values) > 1}
    _check_room(request, sizes, math.prod(map(len, axes.values())))

    places = []
    its_chains = []
    for index, name in enumerate(profiles.names or [None]):
        its_own = {"profile": name} | {option: values[index] for option, values in chains.by_profile.items()}
        with naming(name):
            for values in itertools.product(*lists.values()):
                where: dict[str, Any] = dict(zip(lists, values, strict=True)) | its_own
                where["L"] = where["L"] or own[index]
                places.append(where)
                its_chains.append(_chain(chains, defaults, where, index))
    prepare_theory(its_chains)
    cases = []
    for where, chain in zip(places, its_chains, strict=True):
        with naming(where["profile"]):
            cases.append(_case(request, defaults, where, chain, counts[chain.L]))
    if {"initial", "after"}.isdisjoint(request.given):
        _check_first_move(its_chains)
    if isinstance(profiles, Listed):
        check_reading(profiles, request.given, its_chains)
    if isinstance(request.given.get("initial"), xr.Dataset | xr.DataArray) and "after" not in request.given:
        earlier.warn_of_changes(request.given["initial"], request.given, its_chains)
    return Sweep(axes, tuple(cases), request.engine, profiles.law)
