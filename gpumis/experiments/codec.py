"""An experiment as the JSON that a store keeps, and back. No other code knows that JSON.

A checkpoint holds a hash of it, so what a released run wrote must stay as it is. Anything newer is written
only where it is used.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from gpumis.common.errors import InputError
from gpumis.experiments import starts
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.key import spelled_start
from gpumis.experiments.observables import (
    Correlations,
    Crossings,
    FreezingTime,
    Measurement,
    Observable,
    Shock,
    time_averages,
    until,
)
from gpumis.experiments.observed import BUILT_IN, Final, UserFunction, along_a_path
from gpumis.experiments.point import Case, Point, Precision
from gpumis.experiments.schedules import At, Blocks, Schedule, Until
from gpumis.experiments.starts import Fixed, Independent, PerReplica, ShockAt, Shuffled, Start
from gpumis.model import labels
from gpumis.model.bond_rates import BondRates
from gpumis.model.chain import Chain
from gpumis.random.philox import Key, make_key

Stored = dict[str, Any]
_OBSERVED = "observe "  # how the key of such an observable begins
_STARTS: dict[str, Callable[[Chain, Any], Start]] = {
    "shock": lambda chain, doubled: ShockAt(doubled),
    "digits": lambda chain, digits: Fixed(digits),
    "step": lambda chain, _: starts.step_start(chain),
    "flat": starts.flat_start,
    "uniform": lambda chain, density: Independent((density,)),
    "halves": lambda chain, densities: Independent(tuple(densities)),
    "profile": lambda chain, _: starts.HydrodynamicProfile(),
    "ring": lambda chain, _: Shuffled(),
    "listed": lambda chain, packed: PerReplica(packed),
}


def _observable_to_json(observable: Observable) -> Stored:
    key = _OBSERVED + observable.names[0]
    if isinstance(observable, Crossings):
        return {"bonds": observable.bonds}
    if isinstance(observable, FreezingTime):
        return {"freezing": True}
    if isinstance(observable, UserFunction):
        return {key: {"shape": list(observable.lengths), "check": list(observable.check)}}
    return {key: None} if observable in BUILT_IN.values() else {}


def _point_to_json(point: Point, by_name: bool) -> Stored:
    schedule = point.schedule
    named = point.start.named if by_name and isinstance(point.start, Fixed) else None
    stored = labels.to_json(point.chain) | {
        "start": list(named or spelled_start(point.start)),
        "replicas": point.replicas,
        "t_max": schedule.t_max,
        "engine": point.engine,
        "target": schedule.target if isinstance(schedule, Until) else None,
        "burn_in": 0.0 if isinstance(schedule, Until) else schedule.burn_in or 0.0,
    }
    if point.copies != 1:
        stored["copies"] = point.copies
    for observable in point.observables:
        stored |= _observable_to_json(observable)
    if point.initial is not None:
        stored["initial"] = point.initial
    if point.realisation is not None:
        stored["realisation"] = point.realisation
    if point.precision is not None:
        stored["precision"] = list(point.precision)
    return stored


def _in_common(points: list[Stored]) -> Stored:
    """What thousands of points share is written once."""
    first = points[0]
    names = [name for name in first if name not in ("bond_rates", "replicas")]
    return {name: first[name] for name in names if all(each.get(name, ...) == first[name] for each in points)}


def _samples(schedule: Schedule) -> int:
    """In a whole run, or in each of its blocks. 0 leaves them to the chain."""
    if isinstance(schedule, Blocks):
        return schedule.samples or 0
    return schedule.records if isinstance(schedule, At) else 0


def encode(experiment: Experiment, by_name: bool = False) -> Stored:
    """With `by_name`, a start such as a step is named, and its digits are left out."""
    schedule = experiment.schedule
    common = experiment.common
    points = [_point_to_json(point, by_name) for point in experiment.points]
    stored = {
        "ensemble": experiment.ensemble,
        "samples": _samples(schedule),
        "blocks": schedule.records if isinstance(schedule, Blocks) else 0,
        "correlations": Correlations() in common.observables,
        "seed": str(common.seed),
        "times": schedule.times if isinstance(schedule, At) else None,
    }
    if experiment.profiles:
        for described, point in zip(points, experiment.points, strict=True):
            described["bond_rates"] = point.chain.bond_rates and point.chain.bond_rates.fingerprint
        shared = _in_common(points)
        stored |= {"disorder": experiment.disorder, **shared}
        points = [{name: value for name, value in each.items() if name not in shared} for each in points]
    elif common.chain.bond_rates is not None:
        stored["bond_rates"] = common.chain.bond_rates.to_text()
    return stored | {
        "axes": [[name, list(values)] for name, values in experiment.axes.items()],
        "points": points,
    }


def _observed_from_json(stored: Stored) -> list[Observable]:
    observed = []
    for key, description in stored.items():
        name = key.removeprefix(_OBSERVED)
        if key != name and description is None:
            observed.append(BUILT_IN[name])
        elif key != name:
            observed.append(UserFunction(name, tuple(description["shape"]), tuple(description["check"])))
    return sorted(observed, key=lambda each: isinstance(each, Final))


def _measurement_from_json(stored: Stored, case: Case) -> Measurement:
    has_shock = case.has_shock
    t_max = stored["t_max"]
    burn_in = stored["burn_in"]
    if stored["target"] is not None:
        return until(stored["target"], t_max)
    if stored["blocks"]:
        averages = time_averages(case.chain, has_shock, stored["correlations"])
        blocks = Blocks(burn_in, t_max, stored["blocks"], stored["samples"] or None)
        return Measurement(blocks, (*averages, *_observed_from_json(stored)))
    if stored["ensemble"] == "msd":
        return Measurement(At(t_max, stored["samples"], stored["times"], burn_in), (Shock(),))
    schedule = At(t_max, stored["samples"], stored["times"], burn_in or None)
    if "bonds" in stored:
        return Measurement(schedule, (Crossings(tuple(stored["bonds"])),))
    return Measurement(schedule, along_a_path(_observed_from_json(stored), has_shock))


def _point_from_json(stored: Stored, bond_rates: BondRates | None) -> Point:
    chain = labels.from_json(stored, bond_rates)
    kind, value = stored["start"]
    start = _STARTS[kind](chain, value)
    optional = {name: stored[name] for name in ("initial", "copies", "realisation") if name in stored}
    case = Case(int(stored["seed"]), chain, start, stored["replicas"], **optional)
    point = case.measured(_measurement_from_json(stored, case), stored["engine"])
    point = point.with_freezing("freezing" in stored)
    return replace(point, precision=Precision(*stored["precision"])) if "precision" in stored else point


def _only_profiles(stored: Stored, kept: list[Any]) -> Stored:
    (_, names), *others = stored["axes"]
    if not set(kept) <= set(names) or not 0 < len(set(kept)) == len(kept):
        raise InputError("This Dataset has other profiles than its run had. Rerun each run by itself.")
    count = len(stored["points"]) // len(names)
    first = {name: index * count for index, name in enumerate(names)}
    points = [point for name in kept for point in stored["points"][first[name] : first[name] + count]]
    if "bonds" in points[0]:  # the places of bonds that only the other profiles watched must go
        columns = zip(*(point["bonds"] for point in points), strict=True)
        watched = [column for column in columns if set(column) != {None}]
        rows = zip(*watched, strict=True)
        points = [point | {"bonds": row} for point, row in zip(points, rows, strict=True)]
    return stored | {"axes": [["profile", kept], *others], "points": points}


def decode(
    stored: Stored,
    find_profiles: Callable[[set[str]], Mapping[str, BondRates]],
    kept: list[Any] | None = None,
) -> Experiment:
    """The JSON has only the fingerprints of many profiles, which `find_profiles` looks up.

    `kept` names the profiles that are wanted, if not all.
    """
    if "profile" in dict(stored["axes"]):
        stored = stored if kept is None else _only_profiles(stored, kept)
        fingerprints = [point["bond_rates"] for point in stored["points"]]
        known = find_profiles(set(fingerprints))
        if not set(fingerprints) <= set(known):
            text = "The rates of some profiles, in the coordinate bond_rate, are missing or damaged."
            raise InputError(text)
        bond_rates: list[Any] = [known[each] for each in fingerprints]
    else:
        only = BondRates.from_text(stored["bond_rates"]) if "bond_rates" in stored else None
        bond_rates = [only] * len(stored["points"])
    shared = stored | {"times": stored["times"] and tuple(stored["times"])}
    points = tuple(map(_point_from_json, (shared | point for point in stored["points"]), bond_rates))
    axes = {name: tuple(values) for name, values in stored["axes"]}
    return Experiment(stored["ensemble"], axes, points, stored.get("disorder"))


def checkpoint_identity(experiment: Experiment) -> Key:
    """Adding replicas leaves a checkpoint valid."""
    stored = encode(experiment)
    if experiment.common.has_snapshots_in_blocks:
        # Release 0.3.0 took those in a second pass, whose states no kernel can go on from.
        stored["passes"] = 1
    return make_key(stored | {"points": [point | {"replicas": 0} for point in stored["points"]]})


def _first_point(attributes: Mapping[Any, Any]) -> Stored | None:
    stored = json.loads(attributes.get("experiment", "{}"))
    return stored | stored["points"][0] if "points" in stored else None


def function_names(attributes: Mapping[Any, Any]) -> list[str]:
    observed = _observed_from_json(_first_point(attributes) or {})
    return [each.name for each in observed if isinstance(each, UserFunction)]


def starts_from_digits(attributes: Mapping[Any, Any]) -> bool:
    """Whether a Dataset's run began from one given configuration, which none of its coordinates says."""
    point = _first_point(attributes)
    return point is not None and point["start"][0] == "digits"


def missing_labels(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that the Datasets of older formats lack, unless `gpumis.open` has added them."""
    version = attributes.get("format_version")
    if version not in (1, 2, 3) or (point := _first_point(attributes)) is None:
        return {}
    spelled = labels.to_labels(labels.from_json(point))
    names = ("k", "rates", "boundary_rates") if version == 1 else ("boundary_rates",)
    return {name: spelled[name] for name in names}
