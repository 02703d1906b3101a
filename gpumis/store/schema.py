"""The arrays and attributes that an experiment's store has."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumis import decimals
from gpumis.engines import ENGINES
from gpumis.experiment import Experiment, Point
from gpumis.physics import starts
from gpumis.variables import VARIABLES, Variable
from gpumis.version import FORMAT_VERSION, STREAM_VERSION, __version__

PAGE_BYTES = 2**23
EAGER_BYTES = 2**26


# The coordinates that older stores lack. The reader gives them all.
FIRST_FORMAT = {"k": 2, "rates": 2, "blocks": 2, "copies": 2, "entry": 3}


def variables_of(point: Point) -> list[str]:
    if point.ensemble == "steady":
        histograms = ["shock_histogram", "gap_histogram"] * point.has_shock
        return ["density", "current", *histograms, *["occupation", "pair"] * point.correlations]
    if point.ensemble in ("fpt", "current"):
        return ["fpt" if point.ensemble == "fpt" else "crossings"]
    return ["tau"] * (point.ensemble == "trajectory") + ["shock"] * point.has_shock


def has_data(point: Point, name: str) -> bool:
    return name in variables_of(point) and not (name == "pair" and point.chain.sites == 1)


def variables(experiment: Experiment) -> list[str]:
    return list(dict.fromkeys(name for point in experiment.points for name in variables_of(point)))


def _lengths(experiment: Experiment) -> dict[str, int]:
    chain = max((point.chain for point in experiment.points), key=lambda chain: chain.L)
    return {
        "time": experiment.common.records,
        "block": experiment.common.records,
        "site": chain.sites,
        "bond": len(experiment.common.bonds) or chain.sites - (chain.ring is None),
        "S": 2 * chain.L - 1,
        "gap": chain.L,
        "m": chain.model.k + 1,
        "n": chain.model.k + 1,
    }


def shape(experiment: Experiment, variable: Variable) -> tuple[int, ...]:
    lengths = _lengths(experiment)
    return (*experiment.shape, experiment.replicas, *(lengths[dim] for dim in variable.dims))


def total_bytes(experiment: Experiment) -> int:
    chosen = [VARIABLES[name] for name in variables(experiment)]
    return sum(math.prod(shape(experiment, each)) * np.dtype(each.dtype).itemsize for each in chosen)


def held_bytes(experiment: Experiment) -> int:
    """In memory, where `tau` becomes float32 if it has padding."""
    widened = "tau" in variables(experiment) and is_padded(experiment)
    return total_bytes(experiment) + (3 * math.prod(shape(experiment, VARIABLES["tau"])) if widened else 0)


def is_large(experiment: Experiment) -> bool:
    """Whether its store opens lazily."""
    return held_bytes(experiment) > EAGER_BYTES


def is_padded(experiment: Experiment) -> bool:
    return len({(point.chain.L, point.replicas) for point in experiment.points}) > 1


def record_bytes(point: Point) -> int:
    """What one sample or block adds to a replica's state, its time included."""
    return 8 * (sum(ENGINES[point.engine].page.record_words(point).values()) + 2)


def chunks(experiment: Experiment, variable: Variable) -> tuple[int, ...]:
    """A chunk is one page of some replicas of one point, and large enough to keep the files few."""
    page = min(max(PAGE_BYTES // max(map(record_bytes, experiment.points)), 1), experiment.common.records)
    own = [max(length, 1) for length in shape(experiment, variable)[len(experiment.axes) + 1 :]]
    own[:1] = [page] if own else []
    wanted = min(max(total_bytes(experiment) // 1000, 2**18), 2**25)
    replicas = max(wanted // (math.prod(own) * np.dtype(variable.dtype).itemsize), 1)
    return (*[1] * len(experiment.axes), replicas, *own)


def _parameters(point: Point) -> dict[str, Any]:
    start = starts.shock_fraction(point.chain, point.start)
    return {
        **point.chain.labels(),
        "replicas": point.replicas,
        "start": None if math.isnan(start) else start,
        "initial": point.initial,
        "target": point.target,
        "t_max": float(point.t_max),
        "burn_in": float(point.burn_in) if point.ensemble in ("msd", "steady") else None,
        "blocks": point.blocks or None,
        "copies": point.copies if point.blocks else None,
    }


def _as_array(listed: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in listed):
        return np.array(["" if value is None else str(value) for value in listed])
    return np.array(listed, dtype=int if all(type(value) is int for value in listed) else float)


def _as_meant(times: np.ndarray) -> np.ndarray:
    cleaned = decimals.meant(times)
    return cleaned if (np.diff(cleaned) > 0).all() else times


def same_labels(one: np.ndarray, other: np.ndarray) -> bool:
    """Each release has cleaned the rounding noise from its times a little differently."""
    if one.shape != other.shape or one.dtype.kind != "f" or other.dtype.kind != "f":
        return bool(np.array_equal(one, other))
    return np.allclose(one, other, rtol=2 * decimals.SINGLE_NOISE, atol=0, equal_nan=True)


def coordinates(experiment: Experiment) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each parameter has the dimensions along which it varies."""
    found = {}
    by_point = [_parameters(point) for point in experiment.points]
    for name in by_point[0]:
        listed = [parameters[name] for parameters in by_point]
        if any(value is not None for value in listed):
            values = _as_array(listed).reshape(experiment.shape)
            varies = [
                not np.array_equal(values, np.roll(values, 1, axis), equal_nan=values.dtype == float)
                for axis in range(values.ndim)
            ]
            dims = tuple(dim for dim, varying in zip(experiment.axes, varies, strict=True) if varying)
            found[name] = dims, np.asarray(values[tuple(slice(None) if varying else 0 for varying in varies)])
    lengths = {"replica": experiment.replicas, **_lengths(experiment)}
    labels: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "time": lambda _: _as_meant(experiment.common.sample_times().astype(float)),
        "S": lambda index: (index + 1) / 2,
        **dict.fromkeys(("site", "bond", "gap"), lambda index: index + 1),
    }
    if experiment.common.bonds:
        watched = {bond for point in experiment.points for bond in point.bonds if bond is not None}
        labels["bond"] = lambda _: np.array(sorted(watched))
    if (given := experiment.common.chain.bond_rates) is not None:
        found["bond_rate"] = ("entry",), np.frombuffer(given.packed, "<f8")
        found["entry"] = ("entry",), np.arange(len(given))  # so that xarray can join lists of any lengths
    for dim in {"replica"}.union(*(VARIABLES[name].dims for name in variables(experiment))):
        found[dim] = (dim,), labels.get(dim, np.asarray)(np.arange(lengths[dim]))
    return found


def attributes(experiment: Experiment) -> dict[str, Any]:
    points = experiment.points
    return {
        "gpumis_version": __version__,
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "ensemble": experiment.common.ensemble,
        "seed": str(experiment.common.seed),
        "copies": experiment.common.copies,
        "engine": ", ".join(sorted({point.engine for point in points})),
        "rate_resolution": max(ENGINES[point.engine].rate_resolution(point) for point in points),
        "experiment": json.dumps(experiment.to_json(by_name=True)),
        "complete": 0,
    }
