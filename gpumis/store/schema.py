"""The arrays and attributes that an experiment's store has."""

import json
import math
from typing import Any

import numpy as np

from gpumis.common import decimals
from gpumis.engines import ENGINES
from gpumis.experiments import codec, starts
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observed import OfConfigurations
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Blocks
from gpumis.experiments.variables import Variable
from gpumis.store.profiles import PaddedRates
from gpumis.version import FORMAT_VERSION, STREAM_VERSION, __version__

PAGE_BYTES = 2**23
EAGER_BYTES = 2**26
_FILES, _LEAST_CHUNK_BYTES, _MOST_CHUNK_BYTES = 1000, 2**18, 2**25
_MOST_POINTS_APART = 8  # in a larger sweep, small points share their chunks
_SHARED_FILES, _MOST_SHARED_BYTES = 200, 2**24

# The coordinates that older stores lack. The reader gives them all.
FIRST_FORMAT = {"k": 2, "rates": 2, "blocks": 2, "copies": 2, "entry": 3}


def has_data(point: Point, name: str) -> bool:
    """Whether the point has this variable, with a length along each of its dimensions."""
    if name not in point.variables:
        return False
    (observable,) = (each for each in point.observables if name in each.names)
    labels = observable.labels(point.chain)
    return all(len(labels[dim]) for dim in point.variables[name].dims if dim in labels)


def shape(experiment: Experiment, variable: Variable) -> tuple[int, ...]:
    return (*experiment.shape, experiment.replicas, *(len(experiment.labels[dim]) for dim in variable.dims))


def total_bytes(experiment: Experiment) -> int:
    variables = experiment.variables.values()
    return sum(math.prod(shape(experiment, each)) * np.dtype(each.dtype).itemsize for each in variables)


def held_bytes(experiment: Experiment) -> int:
    """In memory, where occupations become float32 if they have padding."""
    narrow = [
        each for each in experiment.variables.values() if each.dtype == "int8" and is_padded(experiment)
    ]
    return total_bytes(experiment) + sum(3 * math.prod(shape(experiment, each)) for each in narrow)


def is_large(experiment: Experiment) -> bool:
    """Whether its store opens lazily."""
    return held_bytes(experiment) > EAGER_BYTES


def is_padded(experiment: Experiment) -> bool:
    return len({(point.chain.L, point.replicas) for point in experiment.points}) > 1


def result_bytes(point: Point) -> int:
    """What one record of a replica adds to the variables that are made from its snapshots."""
    made = [each for each in point.observables if isinstance(each, OfConfigurations)]
    return sum(8 * math.prod(map(len, each.labels(point.chain).values())) for each in made)


def record_bytes(point: Point) -> int:
    """What one record adds to a replica's state, its time included, and to such results."""
    page = ENGINES[point.engine].page
    words = max((sum(page.record_words(each).values()) + 2) * each.schedule.looks for each in point.passes)
    return 8 * words + result_bytes(point)


def page_length(experiment: Experiment) -> int:
    return min(max(PAGE_BYTES // max(map(record_bytes, experiment.points)), 1), experiment.schedule.records)


def chunks(experiment: Experiment, variable: Variable) -> tuple[int, ...]:
    """A chunk is one page of some replicas, of one point or several. Its size keeps the files few."""
    own = [max(length, 1) for length in shape(experiment, variable)[len(experiment.axes) + 1 :]]
    if variable.is_paged:
        own[0] = page_length(experiment)
    replica_bytes, points = math.prod(own) * np.dtype(variable.dtype).itemsize, len(experiment.points)
    point_bytes = replica_bytes * experiment.replicas
    shared = min(max(points * point_bytes // _SHARED_FILES, _LEAST_CHUNK_BYTES), _MOST_SHARED_BYTES)
    if points > _MOST_POINTS_APART and (count := shared // point_bytes) > 1:
        along: list[int] = []
        for length in reversed(experiment.shape):
            along.insert(0, max(min(count, length), 1))
            count //= length
        return (*along, max(shared // (math.prod(along) * replica_bytes), experiment.replicas), *own)
    wanted = min(max(total_bytes(experiment) // _FILES, _LEAST_CHUNK_BYTES), _MOST_CHUNK_BYTES)
    return (*[1] * len(experiment.axes), max(wanted // replica_bytes, 1), *own)


def _parameters(point: Point) -> dict[str, Any]:
    start = starts.shock_fraction(point.chain, point.start)
    return {
        **point.chain.labels(),
        "replicas": point.replicas,
        "start": None if math.isnan(start) else start,
        "initial": point.initial,
        **dict.fromkeys(("target", "t_max", "burn_in", "blocks")),
        **point.schedule.parameters(),
        "copies": point.copies if isinstance(point.schedule, Blocks) else None,
    }


def _as_array(listed: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in listed):
        return np.array(["" if value is None else str(value) for value in listed])
    return np.array(listed, dtype=int if all(type(value) is int for value in listed) else float)


def same_labels(one: np.ndarray, other: np.ndarray) -> bool:
    """Each release has cleaned the rounding noise from its times a little differently."""
    if one.shape != other.shape or one.dtype.kind != "f" or other.dtype.kind != "f":
        return bool(np.array_equal(one, other))
    return one.tobytes() == other.tobytes() or np.allclose(
        one, other, rtol=2 * decimals.SINGLE_NOISE, atol=0, equal_nan=True
    )


def coordinates(experiment: Experiment) -> dict[str, tuple[tuple[str, ...], Any]]:
    """Each parameter has the dimensions along which it varies."""
    found: dict[str, tuple[tuple[str, ...], Any]] = {}
    by_point = [_parameters(point) for point in experiment.points]
    for name in by_point[0]:
        listed = [parameters[name] for parameters in by_point]
        if len(listed) == 1 and listed[0] is not None:
            found[name] = (), _as_array(listed).reshape(())
        elif any(value is not None for value in listed):
            values = _as_array(listed).reshape(experiment.shape)
            varies = [
                not np.array_equal(values, np.roll(values, 1, axis), equal_nan=values.dtype == float)
                for axis in range(values.ndim)
            ]
            dims = tuple(dim for dim, varying in zip(experiment.axes, varies, strict=True) if varying)
            found[name] = dims, np.asarray(values[tuple(slice(None) if varying else 0 for varying in varies)])
    if experiment.disorder is not None:
        found["disorder"] = (), np.array(experiment.disorder)
    if experiment.profiles:
        found["profile"] = ("profile",), np.array(experiment.axes["profile"])
        rates = PaddedRates(experiment)
        found["bond_rate"] = rates.dims, rates
    elif (given := experiment.common.chain.bond_rates) is not None:
        found["bond_rate"] = ("entry",), given.values
    if "bond_rate" in found:  # so that xarray can join lists of any lengths
        found["entry"] = ("entry",), np.arange(found["bond_rate"][1].shape[-1])
    for dim, labels in {"replica": np.arange(experiment.replicas), **experiment.labels}.items():
        found[dim] = (dim,), labels
    return found


def attributes(experiment: Experiment) -> dict[str, Any]:
    points = experiment.points
    return {
        "gpumis_version": __version__,
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "ensemble": experiment.ensemble,
        "seed": str(experiment.common.seed),
        "copies": experiment.common.copies,
        "engine": ", ".join(sorted({ENGINES[point.engine].known_as for point in points})),
        "rate_resolution": max(ENGINES[point.engine].rate_resolution(point) for point in points),
        "experiment": json.dumps(codec.encode(experiment, by_name=True)),
        "complete": 0,
    }
