"""From the settings of an ensemble to the cases of a sweep."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumis.common import limits
from gpumis.common.errors import InputError, message, warn
from gpumis.defaults.setups import Defaults
from gpumis.experiments.point import Case
from gpumis.experiments.starts import Independent, PerReplica, Shuffled
from gpumis.model.chain import Chain
from gpumis.request import earlier
from gpumis.request.chains import check_count
from gpumis.request.initial import Configurations, check_listed_sites
from gpumis.request.profiles import naming
from gpumis.request.readings import check_reading
from gpumis.request.settings import Settings
from gpumis.theory.of_chain import prepare_theory


@dataclass(frozen=True)
class Sweep:
    axes: dict[str, tuple[Any, ...]]  # the swept parameters, slowest first
    cases: tuple[Case, ...]  # every combination of them, in C order
    profiles: tuple[Any, ...]  # the name of each case's, or None


def replicas_by_size(counts: tuple[int, ...], sizes: Iterable[int]) -> dict[int, int]:
    distinct = list(dict.fromkeys(sizes))
    if len(counts) not in (1, len(distinct)):
        text = "`replicas` must be one number, or one for each of the {} values of `L`."
        raise InputError(text, len(distinct))
    return dict(zip(distinct, itertools.cycle(counts)))


def _shared_sizes(settings: Settings, defaults: Defaults, has_profile_sizes: bool) -> tuple[int, ...] | None:
    """Those that were given, or else what the start implies. None where each profile has its own."""
    chains = settings.chains
    if "L" in chains.lists:
        return chains.lists["L"]
    is_by_profile = has_profile_sizes and "profile" in settings.initial.swept
    if not is_by_profile and (sites := settings.initial.sites) is not None:
        return (sites if chains.is_ring else sites + 1,)
    return None if has_profile_sizes else defaults.sizes


def _check_room(settings: Settings, sizes: Sequence[int], points: int) -> None:
    check_count(points)
    profiles = settings.chains.profiles
    rows = len(profiles.names) * (len(set(sizes)) if profiles.law else 1)
    if rows * max(sizes) > limits.MAX_PROFILE_RATES:
        text = "{} profiles of up to {} rates are above the limit of {:g} in all. Split the run."
        raise InputError(text, rows, max(sizes), limits.MAX_PROFILE_RATES)
    if isinstance(settings.initial, Configurations):
        check_listed_sites(math.prod(settings.initial.table.shape[-2:]) * points)


def _with_ring_of(tau: np.ndarray, chain: Chain, is_swept: bool) -> Chain:
    """An earlier run may have left the `ring` with which it began, and the new moves may not lead back."""
    if chain.fits_the_ring(tau).all():
        return chain
    if not is_swept:  # or else it is the label of its point
        chain = chain.with_ring_of(tau)
    if chain.k == math.inf:  # then `ring` bounds the occupations that are counted
        chain.check_ring(tau)
    if not chain.fits_the_ring(tau).all():
        text = "The replicas hold different numbers than `ring` says, and keep them. Theory is for `ring`."
        warn(message(text))
    return chain


def _case(settings: Settings, defaults: Defaults, where: dict[str, Any], chain: Chain, replicas: int) -> Case:
    follows_a_shock = defaults.shock is not None
    if follows_a_shock and (reason := chain.why_no_shock()) is not None:
        text = "There is no shock to follow: {}. steady, trajectory, and fpt with `target` frozen need none."
        raise InputError(text, reason)
    label = settings.initial.label
    start = settings.initial.start_for(chain, where)
    if isinstance(start, Shuffled):
        warn(chain.check_shuffle())
    if isinstance(start, PerReplica):
        if settings.replicas is not None and replicas != start.replicas:
            text = "`initial` has a start for each of {} replicas, so leave `replicas` out."
            raise InputError(text, start.replicas)
        replicas = start.replicas
    if isinstance(settings.initial, Configurations) and settings.initial.sets_the_ring:
        is_swept = len(settings.chains.lists.get("ring", ())) > 1
        chain = _with_ring_of(settings.initial.at(where), chain, is_swept)
    if follows_a_shock and isinstance(start, Independent):
        raise InputError("`initial` {} puts the shock elsewhere in each replica. Use `start`.", label)
    if follows_a_shock and not start.is_ordered:
        raise InputError("There is no shock in `initial`: every 2 must be left of every 0.")
    realisation = where["profile"] if settings.chains.profiles.law else None
    return Case(settings.seed, chain, start, replicas, label, settings.copies, realisation)


def sweep_of(settings: Settings) -> Sweep:
    defaults = settings.defaults
    chains = settings.chains
    profiles = chains.profiles
    profile_sizes = profiles.sizes(chains.is_ring)
    shared = _shared_sizes(settings, defaults, bool(profile_sizes))
    sizes = shared or profile_sizes
    counts = {L: defaults.replicas(L) for L in sizes}
    if settings.replicas is not None:
        counts = replicas_by_size(settings.replicas, sizes)
    lists = {"L": shared or (None,)} | chains.lists
    axes = {"profile": profiles.names} if profiles.names else {}
    axes |= {name: values for name, values in lists.items() if len(values) > 1}
    _check_room(settings, sizes, math.prod(map(len, axes.values())))

    places = []
    swept_chains = []
    for index, name in enumerate(profiles.names or [None]):
        of_profile = {option: values[index] for option, values in chains.by_profile.items()}
        with naming(name):
            for values in itertools.product(*lists.values()):
                where: dict[str, Any] = dict(zip(lists, values, strict=True)) | of_profile
                where["profile"] = name
                where["L"] = where["L"] or profile_sizes[index]
                places.append(where)
                swept_chains.append(chains.chain(where, index, defaults.rhoL))
    prepare_theory(swept_chains)
    cases = []
    for where, chain in zip(places, swept_chains, strict=True):
        with naming(where["profile"]):
            cases.append(_case(settings, defaults, where, chain, counts[chain.L]))
    if settings.named.isdisjoint({"initial", "after"}) and all(chain.needs_a_start for chain in swept_chains):
        warn(message("The chain starts in state 0, where no rule applies. Give `ring`, `initial` or `left`."))
    check_reading(settings, swept_chains)
    earlier.warn_of_changes(settings.left_behind, swept_chains)
    return Sweep(axes, tuple(cases), tuple(where["profile"] for where in places))
