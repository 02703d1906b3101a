"""The options that all ensembles share, and the points that they span."""

import dataclasses
import itertools
import math
import os
import secrets
from collections.abc import Callable
from functools import partial
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from gpumis import checks, limits
from gpumis.engines import ENGINES, choose_engine, copies_for
from gpumis.errors import InputError, warn
from gpumis.experiment import Experiment, Point
from gpumis.messages import message
from gpumis.physics import ends, starts
from gpumis.physics.bond_rates import BondRates
from gpumis.physics.chain import Chain
from gpumis.physics.model import Boundary, Misanthrope
from gpumis.physics.starts import Start
from gpumis.store import schema
from gpumis.variables import END_RATES, SWEPT

_RATES = ("p10", "p21", "p11", "q")


class Setup(TypedDict, total=False):
    """None, or leaving an option out, takes the ensemble's default."""

    L: ArrayLike | None
    rho0: ArrayLike | None
    rhoL: ArrayLike | None
    ring: ArrayLike | None
    boundary: Boundary | None
    alpha: ArrayLike | None
    beta: ArrayLike | None
    gamma: ArrayLike | None
    delta: ArrayLike | None
    bond_rates: ArrayLike | os.PathLike[str] | None
    bond_column: int | str | None
    slow_bond: ArrayLike | None
    p10: ArrayLike | None
    p21: ArrayLike | None
    p11: ArrayLike | None
    q: ArrayLike | None
    start: ArrayLike | None
    initial: ArrayLike | str | None
    replicas: ArrayLike | None
    copies: int | None
    seed: int | str | None
    engine: str | None


@dataclasses.dataclass(frozen=True)
class Defaults:
    L: tuple[int, ...]
    rhoL: Callable[[Misanthrope, float], float]  # from rho0
    start: float | None  # where the shock begins; None for near the stationary state
    replicas: Callable[[int], int]  # from L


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


def replica_counts(replicas: Any, sizes: tuple[float, ...]) -> dict[float, int]:
    counts = [
        checks.whole("replicas", count, 1, limits.MAX_REPLICAS)
        for count in checks.as_list("replicas", replicas)
    ]
    if len(counts) not in (1, len(sizes)):
        raise InputError(
            "`replicas` must be one number, or one for each of the {} values of `L`.", len(sizes)
        )
    return dict(zip(sizes, itertools.cycle(counts)))


def _scale(name: str, listed: list[Any]) -> float:
    """Against which a rate that should be 0, as at the end of an np.arange, is rounding noise."""
    return (
        1
        if name == "q"
        else max(
            (
                checks.real(name, each, -1e300)
                for each in listed
                if name not in END_RATES or isinstance(each, float)
            ),
            default=0,
        )
    )


def checked_lists(model: Misanthrope, given: dict[str, Any]) -> dict[str, tuple[Any, ...]]:
    """The values of each parameter that can be swept, in the order of the dimensions."""
    given = {name: checks.as_list(name, given[name]) for name in SWEPT if name in given}
    rules: dict[str, Callable[[Any], Any]] = {
        "L": partial(checks.whole, "L", low=2, high=limits.MAX_SIZE),
        **{name: partial(checks.fraction, name, high=model.k) for name in ("rho0", "rhoL", "ring")},
        **{
            name: partial(
                checks.parameter, name, high=limits.MAX_RATE, scale=_scale(name, given.get(name, []))
            )
            for name in (*_RATES, "slow_bond")
        },
        **{
            name: partial(ends.checked, name, k=model.k, scale=_scale(name, given.get(name, [])))
            for name in END_RATES
        },
    }
    values = {name: checks.distinct(name, given[name], rules[name]) for name in SWEPT if name in given}
    if (count := math.prod(map(len, values.values()))) > limits.MAX_POINTS:
        raise InputError("The sweep has {} points, and the limit is {}. Split it.", count, limits.MAX_POINTS)
    return values


def _matching_ends(given: dict[str, Any], named: tuple[str, float | None] | None, k: int) -> dict[str, float]:
    """Where none are given, a named start gets the reservoirs that continue it."""
    if named is None or {"rho0", "rhoL", "ring", "boundary", *END_RATES} & set(given):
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


def span(ensemble: str, model: Misanthrope | None, setup: Setup, defaults: Defaults) -> Experiment:
    """The points of a sweep, with nothing to observe yet."""
    model = Misanthrope() if model is None else model
    if not isinstance(model, Misanthrope):
        raise InputError("The model must be a gpumis.Misanthrope, not {!r:.40}.", model)
    given: dict[str, Any] = {name: value for name, value in setup.items() if value is not None}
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
        rates = {name: chosen.pop(name) for name in _RATES if name in chosen}
        own_model = with_rates(model, rates)
        if "rho0" in chosen and not {"rhoL", "beta", "delta"} & set(chosen):
            chosen["rhoL"] = defaults.rhoL(own_model, chosen["rho0"])
        chain = Chain(own_model, boundary=given.get("boundary"), bond_rates=bond_rates, **chosen)
        if defaults.start is not None and (reason := chain.why_no_shock()) is not None:
            raise InputError(
                "There is no shock to follow: {}. The ensembles steady and trajectory need none.", reason
            )
        point = Point(
            ensemble, seed, chain, starter(chain), counts[chain.L], t_max=0.0, initial=named and named[0]
        )
        if defaults.start is not None and point.start.kind not in ("shock", "digits"):
            raise InputError("`initial` bernoulli puts the shock elsewhere in each replica. Use `start`.")
        if defaults.start is not None and not point.has_shock:
            raise InputError("There is no shock in `initial`: every 2 must be left of every 0.")
        points.append(point)
    if "L" not in given:
        _warn_if_the_entry_is_scaled(points[0].chain)
    return Experiment({name: listed for name, listed in values.items() if len(listed) > 1}, tuple(points))


def check_size(experiment: Experiment) -> Experiment:
    if (cells := experiment.replicas * len(experiment.points)) > limits.MAX_REPLICAS:
        raise InputError(
            "`replicas` times points is {:.3g}, and the limit is {:g}.", cells, limits.MAX_REPLICAS
        )
    if (size := schema.total_bytes(experiment)) > limits.MAX_STORE_BYTES:
        raise InputError(
            "The output would be {:.3g} TB, and the limit is {:g} TB. Use fewer `replicas`, samples or "
            "sites.",
            size / 1000000000000.0,
            limits.MAX_STORE_BYTES / 1000000000000.0,
        )
    return experiment


def _check_point(point: Point) -> None:
    chain = point.chain
    if (spread := chain.fastest_rate / chain.slowest_rate) > limits.MAX_RATE_SPREAD * (1 + 1e-9):
        raise InputError(
            "The rates span a factor of {:.3g}, and the limit is {:g}. Bring them closer, or set the "
            "slowest (`q` or a bond's factor times a rate counts) to 0.",
            spread,
            limits.MAX_RATE_SPREAD,
        )
    if point.end_time > chain.longest_time:
        raise InputError(
            "The run would last to time {:.3g}, and the limit for these rates and this `L` is {:.3g}. "
            "Lower `t_max`.",
            point.end_time,
            chain.longest_time,
        )
    if (size := schema.record_bytes(point)) > limits.MAX_BLOCK_BYTES:
        raise InputError(
            "One block of `correlations` would take {:.3g} GB, and the limit is {:g} GB. Lower `L`.",
            size / 1000000000.0,
            limits.MAX_BLOCK_BYTES / 1000000000.0,
        )


def observe(experiment: Experiment, setup: Setup, fields: Callable[[Point], dict[str, Any]]) -> Experiment:
    """Give each point its own `fields` and its engine, and check the limits."""
    given, points = setup.get("engine"), []
    engine = checks.choice("engine", "auto" if given is None else given, ("auto", *ENGINES))
    copies = copies_for(setup.get("copies"), engine)
    for bare in experiment.points:
        point = dataclasses.replace(bare, copies=copies)
        point = dataclasses.replace(point, **fields(point))
        points.append(dataclasses.replace(point, engine=choose_engine(point, engine)))
        _check_point(points[-1])
    return check_size(Experiment(experiment.axes, tuple(points)))


def with_replicas(experiment: Experiment, replicas: Any) -> Experiment:
    counts = replica_counts(replicas, experiment.axes.get("L", (experiment.common.chain.L,)))
    for point in experiment.points:
        if counts[point.chain.L] < point.replicas:
            raise InputError(
                "`replicas` is the new total, and cannot fall: L = {} already has {}.",
                point.chain.L,
                point.replicas,
            )
    points = tuple(dataclasses.replace(point, replicas=counts[point.chain.L]) for point in experiment.points)
    return check_size(Experiment(experiment.axes, points))
