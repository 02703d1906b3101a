"""The points that the shared options of an ensemble span."""

import dataclasses
import itertools
import math
import secrets
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, warn
from gpumis.common.messages import message
from gpumis.common.options import END_RATES, HOP_RATES
from gpumis.defaults import setups
from gpumis.defaults.setups import Defaults
from gpumis.engines import CHOICES, copies_for
from gpumis.experiments import starts
from gpumis.experiments.point import Case
from gpumis.experiments.starts import Start
from gpumis.model.chain import Chain
from gpumis.model.rates import Misanthrope
from gpumis.request import initial, profiles
from gpumis.request.parameters import checked_lists, model_of, replica_counts, with_rates

END_OPTIONS = ("rho0", "rhoL", "ring", "boundary", *END_RATES)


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


def _starter(start: Any, own: Any, k: int) -> tuple[Callable[[Chain], Start], int | None]:
    """How to start a chain, and the number of sites if the start fixes it."""
    own = start if checks.is_several(start) else own
    if (named := starts.name_of(own, k)) is not None:
        return partial(setups.named_start, name=named[0], densities=named[1]), None
    if own is not None:
        digits = starts.as_digits(own, k)
        return partial(starts.given_start, digits=digits), len(digits)
    return (setups.stationary_start if start is None else partial(starts.shock_start, fraction=start)), None


def _label(named: tuple[str, tuple[float, ...]] | None) -> str | None:
    """A random step must not be taken for the full one."""
    if named is None:
        return None
    return "step:{:g}:{:g}".format(*named[1]) if len(named[1]) == 2 else named[0]


def _matching_ends(
    given: dict[str, Any], named: tuple[str, tuple[float, ...]] | None, k: int
) -> dict[str, float]:
    """Where none are given, a named start gets the reservoirs that continue it."""
    if named is None or set(END_OPTIONS) & set(given):
        return {}
    densities = named[1] or ((k, 0) if named[0] == "step" else (k / 2,))
    return {"rho0": densities[0], "rhoL": densities[-1]}


def _warn_if_the_entry_is_scaled(chain: Chain) -> None:
    """Most files have a rate for each site, and their owners take the entry rate to be the one they gave."""
    if chain.bond_rates is None or chain.ends is None or len(chain.bond_rates) != chain.L:
        return
    if (factor := chain.bond_rates.factors(chain.L, ring=False)[0]) != 1:
        doubt = message(
            "The first number of `bond_rates` multiplies the entry, so particles enter an empty site at rate "
            "{:.6g}, not {:.6g}. If each number is the rate at which a site is left, give `L` {}, or use "
            "`site_rates`. To keep this reading without the warning, give `L` {}.",
            factor * chain.ends.alpha[0],
            chain.ends.alpha[0],
            chain.L + 1,
            chain.L,
        )
        warn([doubt])


def _check_shock(point: Case) -> None:
    if point.start.kind not in ("shock", "digits", "listed"):
        raise InputError("`initial` {} puts the shock elsewhere in each replica. Use `start`.", point.initial)
    if not point.has_shock:
        raise InputError("There is no shock in `initial`: every 2 must be left of every 0.")


@lru_cache(maxsize=1024)
def _model_at(model: Misanthrope, changes: tuple[tuple[str, float], ...]) -> Misanthrope:
    return with_rates(model, dict(changes))


def _chain(model: Misanthrope, where: dict[str, Any], defaults: Defaults, **fixed: Any) -> Chain:
    model = _model_at(model, tuple((name, value) for name, value in where.items() if name in HOP_RATES))
    lattice = {name: value for name, value in where.items() if name not in (*HOP_RATES, "profile")}
    if "rho0" in lattice and not {"rhoL", "beta", "delta"} & set(lattice):
        lattice["rhoL"] = defaults.rhoL(model, lattice["rho0"])
    chain = Chain(model, **lattice, **fixed)
    if defaults.shock is not None and (reason := chain.why_no_shock()) is not None:
        raise InputError(
            "There is no shock to follow: {}. The ensembles steady and trajectory need none.", reason
        )
    return chain


def _listed_point(seed: int, chain: Chain, tau: np.ndarray, replicas: int | None) -> Case:
    if replicas not in (None, len(tau)):
        raise InputError("`initial` has a start for each of {} replicas, so leave `replicas` out.", len(tau))
    return Case(seed, chain, starts.listed_start(chain, tau), len(tau), initial="listed")


def _check_room(uneven: profiles.Profiles, sizes: tuple[int, ...], table: Any, points: int) -> None:
    rows = len(uneven.names) * (len(sizes) if uneven.disorder else 1)
    if rows * max(sizes) > limits.MAX_PROFILE_RATES:
        raise InputError(
            "{} profiles of up to {} rates are above the limit of {:g} in all. Split the run.",
            rows,
            max(sizes),
            limits.MAX_PROFILE_RATES,
        )
    if table is not None and (size := math.prod(table.shape[-2:]) * points) > limits.MAX_LISTED_SITES:
        raise InputError(
            "`initial` has {:.3g} sites in all, and the limit is {:g}.", size, limits.MAX_LISTED_SITES
        )


def span(model: Misanthrope | None, setup: Mapping[str, Any], defaults: Defaults) -> Sweep:
    """The points of a sweep, with nothing to observe yet."""
    given: dict[str, Any] = {name: value for name, value in setup.items() if value is not None}
    if defaults.initial and not {*END_OPTIONS, "start", "initial"} & set(given):
        given["initial"] = defaults.initial
    model, own_start = model_of(model, given), initial.loaded(given.get("initial"))
    if "start" in given and own_start is not None:
        raise InputError("Give `start` or `initial`, not both.")
    own_start = list(own_start) if isinstance(own_start, Iterator) else own_start
    table, named = initial.for_each_replica(own_start), starts.name_of(own_start, model.k)
    starter, sites = _starter(
        given.get("start", defaults.shock), own_start if table is None else None, model.k
    )
    seed = checks.seed(given.get("seed", secrets.randbits(63)))
    uneven = profiles.chosen(given, seed)
    is_ring = "ring" in given or (table is not None and "ring" in table.dims)
    if not is_ring:
        given |= uneven.default_exit(given)

    implied: dict[str, Any] = {"L": uneven.size(0, is_ring) if uneven.listed else defaults.sizes}
    if table is not None and "L" not in table.dims and not (uneven.listed and "profile" in table.dims):
        sites = initial.configurations(
            table, {name: each[0] for name, each in initial.swept_with(table).items()}
        ).shape[1]
    if sites is not None:
        implied["L"] = sites if is_ring else sites + 1
    implied |= _matching_ends(given, named, model.k) if table is None else initial.swept_with(table)
    values = checked_lists(model, implied | given, len(uneven.names) or 1)
    axes = {"profile": uneven.names} if uneven.names else {}
    axes |= {name: listed for name, listed in values.items() if len(listed) > 1}
    own_sizes = [uneven.size(index, is_ring) for index in range(len(uneven.listed))]
    has_own_sizes = len(own_sizes) > 1 and "L" not in given and "L" not in axes and sites is None
    sizes = tuple(dict.fromkeys(own_sizes)) if has_own_sizes else values["L"]
    counts = replica_counts(given.get("replicas", list(map(defaults.replicas, sizes))), sizes)
    _check_room(uneven, sizes, table, math.prod(map(len, axes.values())))

    def point_at(index: int, where: dict[str, Any]) -> Case:
        where |= {"L": own_sizes[index]} if has_own_sizes else {}
        bond_rates = uneven.rates(index, where["L"], is_ring)
        chain = _chain(model, where, defaults, boundary=given.get("boundary"), bond_rates=bond_rates)
        if table is None:
            point = Case(seed, chain, starter(chain), counts[chain.L], initial=_label(named))
        else:
            replicas = counts[chain.L] if "replicas" in given else None
            point = _listed_point(seed, chain, initial.configurations(table, where), replicas)
        if defaults.shock is not None:
            _check_shock(point)
        return dataclasses.replace(point, realisation=index) if uneven.disorder else point

    points = []
    for index, name in enumerate(uneven.names or [None]):
        with profiles.naming(name):
            for place in itertools.product(*values.values()):
                points.append(point_at(index, {"profile": name, **dict(zip(values, place, strict=True))}))
    if "L" not in given and uneven.listed:
        _warn_if_the_entry_is_scaled(points[0].chain)
    if uneven.by_site and any(point.chain.hop_rates[1].any() for point in points):
        warn([message("A leftward hop takes the factor in `site_rates` of the site at which it arrives.")])
    engine = checks.choice("engine", given.get("engine", "auto"), CHOICES)
    copies = copies_for(given.get("copies"), engine)
    return Sweep(
        axes,
        tuple(replace(each, copies=copies) for each in points),
        engine,
        uneven.disorder and str(uneven.disorder),
    )
