"""The options that all ensembles share, and the points that they span."""

import dataclasses
import itertools
import logging
import math
import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, warn
from gpumis.common.messages import message
from gpumis.common.options import END_RATES, HOP_RATES, SWEPT, Kind, Setup
from gpumis.engines import CHOICES, choose_engine, copies_for, gain_of_fastest
from gpumis.experiments.ensemble import Ensemble, Settings, ensemble_named
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point
from gpumis.physics import ends, starts
from gpumis.physics.bond_rates import BondRates
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope
from gpumis.physics.starts import Start
from gpumis.running.sizes import check_size, replica_counts
from gpumis.store import schema

_log = logging.getLogger("gpumis")
END_OPTIONS = ("rho0", "rhoL", "ring", "boundary", *END_RATES)


@dataclasses.dataclass(frozen=True)
class Defaults:
    L: tuple[int, ...]
    replicas: Callable[[int], int]  # from L
    start: float | None = None  # of a shock that is to be followed; None for near the stationary state
    rhoL: Callable[[Misanthrope, float], float] = lambda model, rho0: 0.2


def model_of(model: Misanthrope | None, given: dict[str, Any]) -> Misanthrope:
    """Before the rates that may be swept."""
    own = [name for name in ("k", "rates") if name in given]
    if model is not None and own:
        raise InputError("Give a model or `{}`, not both.", own[0])
    if "rates" in given and (named := [name for name in ("p10", "p21", "p11") if name in given]):
        raise InputError("`{}` cannot be combined with a rate table. Put it in the table.", named[0])
    if model is not None and not isinstance(model, Misanthrope):
        raise InputError("The model must be a gpumis.Misanthrope, not {!r:.40}.", model)
    return model or Misanthrope(k=given.get("k"), rates=given.get("rates"))


def with_rates(model: Misanthrope, changes: dict[str, float]) -> Misanthrope:
    q = changes.pop("q", model.q)
    if not changes:
        return Misanthrope(rates=model.rates, q=q)
    p = model.p
    if model.k > 2 or (model.k == 2 and not math.isclose(p[2, 0], p[2, 1] + p[1, 0])):
        raise InputError(
            "`{}` cannot be combined with a rate table. Put it in the table.", next(iter(changes))
        )
    named = {"p10": p[1, 0]} | ({"p21": p[2, 1], "p11": p[1, 1]} if model.k == 2 else {})
    return Misanthrope(k=model.k, q=q, rates=None, **(named | changes))


def _starter(
    given: dict[str, Any], default: float | None, k: int
) -> tuple[Callable[[Chain], Start], str | None]:
    """How to start a chain, and the digits of the start if there are any."""
    start, initial = given.get("start", default), given.get("initial")
    if "start" in given and initial is not None:
        raise InputError("Give `start` or `initial`, not both.")
    if "start" in given and checks.is_several(start):
        initial = start
    if (named := starts.name_of(initial, k)) is not None:
        return partial(starts.named_start, name=named[0], density=named[1]), None
    if initial is not None:
        digits = starts.as_digits(initial, k)
        return partial(starts.given_start, digits=digits), digits
    return (starts.stationary_start if start is None else partial(starts.shock_start, fraction=start)), None


def _check_of(name: str, listed: list[Any], k: int) -> Callable[[Any], Any]:
    kind = SWEPT[name].kind
    if kind is Kind.SIZES:
        return partial(checks.whole, name, low=2, high=limits.MAX_SIZE)
    if kind is Kind.DENSITIES:
        return partial(checks.fraction, name, high=k)
    # Against this scale a rate that should be 0, as at the end of an np.arange, is rounding noise.
    if kind is Kind.END_RATES:
        scale = max((each for each in listed if isinstance(each, float)), default=0)
        return partial(ends.checked, name, k=k, scale=scale)
    scale = 1 if kind is Kind.RATIOS else max(checks.real(name, each, -1e300) for each in listed)
    return partial(checks.parameter, name, high=limits.MAX_RATE, scale=scale)


def checked_lists(model: Misanthrope, given: dict[str, Any]) -> dict[str, tuple[Any, ...]]:
    """The values of each parameter that can be swept, in the order of the dimensions."""
    lists = {name: checks.as_list(name, given[name]) for name in SWEPT if name in given}
    values = {
        name: checks.distinct(name, each, _check_of(name, each, model.k)) for name, each in lists.items()
    }
    if (count := math.prod(map(len, values.values()))) > limits.MAX_POINTS:
        raise InputError("The sweep has {} points, and the limit is {}. Split it.", count, limits.MAX_POINTS)
    return values


def _matching_ends(given: dict[str, Any], named: tuple[str, float | None] | None, k: int) -> dict[str, float]:
    """Where none are given, a named start gets the reservoirs that continue it."""
    if named is None or set(END_OPTIONS) & set(given):
        return {}
    density = k / 2 if named[1] is None else named[1]
    return {"rho0": k, "rhoL": 0} if named[0] == "step" else {"rho0": density, "rhoL": density}


def _warn_if_the_entry_is_scaled(chain: Chain) -> None:
    """Most files have a rate for each site, and their owners take the entry rate to be the one they gave."""
    if chain.bond_rates is None or chain.ends is None or len(chain.bond_rates) != chain.L:
        return
    if (factor := chain.bond_rates.factors(chain.L, ring=False)[0]) != 1:
        doubt = message(
            "The first number of `bond_rates` multiplies the entry, so particles enter an empty site at rate "
            "{:.6g}, not {:.6g}. If each number is the rate at which a site is left, give `L` {}. To keep "
            "this reading without the warning, give `L` {}.",
            factor * chain.ends.alpha[0],
            chain.ends.alpha[0],
            chain.L + 1,
            chain.L,
        )
        warn([doubt])


def span(ensemble: Ensemble, model: Misanthrope | None, setup: Setup, defaults: Defaults) -> Experiment:
    """The points of a sweep, with nothing to observe yet."""
    given: dict[str, Any] = {name: value for name, value in setup.items() if value is not None}
    model = model_of(model, given)
    starter, digits = _starter(given, defaults.start, model.k)
    named = starts.name_of(given.get("initial"), model.k)
    bond_rates = BondRates.read(given.get("bond_rates"), given.get("bond_column"))
    usual = defaults.L if bond_rates is None else len(bond_rates)
    sizes = given.get("L", usual if digits is None else len(digits) + ("ring" not in given))
    values = checked_lists(model, {**_matching_ends(given, named, model.k), **given, "L": sizes})
    counts = replica_counts(given.get("replicas", [defaults.replicas(L) for L in values["L"]]), values["L"])
    seed = checks.seed(given.get("seed", secrets.randbits(63)))

    points = []
    for combination in itertools.product(*values.values()):
        chosen = dict(zip(values, combination, strict=True))
        rates = {name: chosen.pop(name) for name in HOP_RATES if name in chosen}
        own_model = with_rates(model, rates)
        if "rho0" in chosen and not {"rhoL", "beta", "delta"} & set(chosen):
            chosen["rhoL"] = defaults.rhoL(own_model, chosen["rho0"])
        chain = Chain(own_model, boundary=given.get("boundary"), bond_rates=bond_rates, **chosen)
        if defaults.start is not None and (reason := chain.why_no_shock()) is not None:
            raise InputError(
                "There is no shock to follow: {}. The ensembles steady and trajectory need none.", reason
            )
        point = Point(seed, chain, starter(chain), counts[chain.L], initial=named and named[0])
        if defaults.start is not None and point.start.kind not in ("shock", "digits"):
            raise InputError("`initial` bernoulli puts the shock elsewhere in each replica. Use `start`.")
        if defaults.start is not None and not point.has_shock:
            raise InputError("There is no shock in `initial`: every 2 must be left of every 0.")
        points.append(point)
    if "L" not in given:
        _warn_if_the_entry_is_scaled(points[0].chain)
    axes = {name: listed for name, listed in values.items() if len(listed) > 1}
    return Experiment(ensemble.name, axes, tuple(points))


def _check_point(point: Point) -> None:
    chain = point.chain
    if (spread := chain.fastest_rate / chain.slowest_rate) > limits.MAX_RATE_SPREAD * (1 + 1e-9):
        raise InputError(
            "The rates span a factor of {:.3g}, and the limit is {:g}. Bring them closer, or set the "
            "slowest (`q` or a bond's factor times a rate counts) to 0.",
            spread,
            limits.MAX_RATE_SPREAD,
        )
    if point.schedule.end_time > chain.longest_time:
        raise InputError(
            "The run would last to time {:.3g}, and the limit for these rates and this `L` is {:.3g}. "
            "Lower `t_max`.",
            point.schedule.end_time,
            chain.longest_time,
        )
    if (size := schema.record_bytes(point)) > limits.MAX_BLOCK_BYTES:
        raise InputError(
            "One block of `correlations` would take {:.3g} GB, and the limit is {:g} GB. Lower `L`.",
            size / 1e9,
            limits.MAX_BLOCK_BYTES / 1e9,
        )


def measure(experiment: Experiment, setup: Setup, settings: Callable[[Point], Settings]) -> Experiment:
    """Give each point the schedule and the observables of its `settings`, and an engine. Check the limits."""
    given, points = setup.get("engine"), []
    engine = checks.choice("engine", "auto" if given is None else given, CHOICES)
    copies = copies_for(setup.get("copies"), engine)
    for bare in experiment.points:
        point = dataclasses.replace(bare, copies=copies)
        point = ensemble_named(experiment.ensemble).measuring(point, settings(point))
        points.append(dataclasses.replace(point, engine=choose_engine(point, engine)))
        _check_point(points[-1])
    if engine == "auto" and _log.isEnabledFor(logging.INFO) and (gain := gain_of_fastest(points)) >= 2:
        _log.info(
            message("`engine` fastest would be about {:.0f} times as fast, with other random numbers.", gain)
        )
    return check_size(dataclasses.replace(experiment, points=tuple(points)))
