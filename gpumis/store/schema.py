"""The arrays and attributes of a store, declared once."""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumis import starts
from gpumis.engines.page import record_words
from gpumis.engines.sequential import rate_resolution
from gpumis.experiment import Experiment, Point
from gpumis.version import FORMAT_VERSION, STREAM_VERSION, __version__

PAGE_BYTES = 2**23
EAGER_BYTES = 2**26


class Variable(NamedTuple):
    dims: tuple[str, ...]  # after the swept parameters and `replica`
    meaning: str
    dtype: str = "float64"
    fill: float = math.nan


VARIABLES = {
    "fpt": Variable((), "first-passage time"),
    "shock": Variable(("time",), "shock position S"),
    "tau": Variable(("time", "site"), "particles on the site", "int8", -1),
    "density": Variable(("block", "site"), "density"),
    "current": Variable(("block",), "current"),
    "shock_histogram": Variable(("block", "S"), "probability of S"),
    "gap_histogram": Variable(("block", "gap"), "probability of S0 - S2"),
    "occupation": Variable(("block", "site", "n"), "probability of n particles"),
    "pair": Variable(("block", "bond", "m", "n"), "probability of m and n particles either side of the bond"),
}
DONE = Variable((), "whether the replica is finished", "bool", False)


def variables_of(point: Point) -> list[str]:
    if point.ensemble == "steady":
        histograms = ["shock_histogram", "gap_histogram"] * point.has_shock
        return ["density", "current", *histograms, *["occupation", "pair"] * point.correlations]
    if point.ensemble == "fpt":
        return ["fpt"]
    return ["tau"] * (point.ensemble == "trajectory") + ["shock"] * point.has_shock


def variables(experiment: Experiment) -> list[str]:
    return list(dict.fromkeys(name for point in experiment.points for name in variables_of(point)))


def _lengths(experiment: Experiment) -> dict[str, int]:
    chain = max((point.chain for point in experiment.points), key=lambda chain: chain.L)
    return {
        "time": experiment.common.records,
        "block": experiment.common.records,
        "site": chain.sites,
        "bond": chain.sites - (chain.ring is None),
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


def is_large(experiment: Experiment) -> bool:
    """Whether its store opens lazily."""
    return total_bytes(experiment) > EAGER_BYTES


def record_bytes(point: Point) -> int:
    """What one sample or block adds to a replica's state, its time included."""
    return 8 * (sum(record_words(point).values()) + 2)


def chunks(experiment: Experiment, variable: Variable) -> tuple[int, ...]:
    """A chunk is one page of some replicas of one point, and large enough to keep the files few."""
    page = min(max(PAGE_BYTES // max(map(record_bytes, experiment.points)), 1), experiment.common.records)
    own = [max(length, 1) for length in shape(experiment, variable)[len(experiment.axes) + 1 :]]
    own[:1] = [page] if own else []
    wanted = min(max(total_bytes(experiment) // 1000, 2**18), 2**25)
    replicas = max(wanted // (math.prod(own) * np.dtype(variable.dtype).itemsize), 1)
    return (*[1] * len(experiment.axes), replicas, *own)


def _parameters(point: Point) -> dict[str, float | None]:
    chain, model = point.chain, point.chain.model
    placed = point.has_shock and point.start.kind in ("shock", "digits")
    return {
        "L": chain.L,
        "rho0": chain.rho0,
        "rhoL": chain.rhoL,
        "ring": chain.ring,
        "p10": model.p[1, 0] if model.k <= 2 else None,
        "p21": model.p[2, 1] if model.k == 2 else None,
        "p11": model.p[1, 1] if model.k == 2 else None,
        "q": model.q,
        "replicas": point.replicas,
        "start": starts.doubled_shock(point.start) / (2 * chain.L) if placed else None,
        "target": point.target,
        "t_max": point.t_max,
        "burn_in": point.burn_in if point.ensemble in ("msd", "steady") else None,
    }


def coordinates(experiment: Experiment) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each parameter has the dimensions along which it varies."""
    found = {}
    by_point = [_parameters(point) for point in experiment.points]
    for name in by_point[0]:
        listed = [parameters[name] for parameters in by_point]
        if any(value is not None for value in listed):
            values = np.array(listed, dtype=int if name in ("L", "replicas") else float).reshape(
                experiment.shape
            )
            varies = [
                not np.array_equal(values, np.roll(values, 1, axis), equal_nan=True)
                for axis in range(values.ndim)
            ]
            dims = tuple(dim for dim, varying in zip(experiment.axes, varies, strict=True) if varying)
            found[name] = dims, np.asarray(values[tuple(slice(None) if varying else 0 for varying in varies)])
    lengths = {"replica": experiment.replicas, **_lengths(experiment)}
    labels: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "time": lambda _: experiment.common.sample_times().astype(float),
        "S": lambda index: (index + 1) / 2,
        **dict.fromkeys(("site", "bond", "gap"), lambda index: index + 1),
    }
    for dim in {"replica"}.union(*(VARIABLES[name].dims for name in variables(experiment))):
        found[dim] = (dim,), labels.get(dim, np.asarray)(np.arange(lengths[dim]))
    return found


def attributes(experiment: Experiment) -> dict[str, Any]:
    points = experiment.points
    resolutions = [rate_resolution(point.chain) for point in points if point.engine == "sequential"]
    return {
        "gpumis_version": __version__,
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "ensemble": experiment.common.ensemble,
        "seed": str(experiment.common.seed),
        "engine": ", ".join(sorted({point.engine for point in points})),
        "rate_resolution": max(resolutions, default=2.0**-24),  # `passage` keeps mean waits in float32
        "experiment": json.dumps(experiment.to_json()),
        "complete": 0,
    }
