"""What all pilot runs share: their random numbers, how they are run, and what is said of the cost."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from gpumis.analysis.points import listed, numbers, with_chains
from gpumis.analysis.quantities import Quantities
from gpumis.analysis.said import unchecked
from gpumis.analysis.shortfall import goals
from gpumis.common.errors import InputError
from gpumis.common.notation import core_time
from gpumis.common.options import Compute
from gpumis.engines import point_cost
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point
from gpumis.random.philox import make_key
from gpumis.running import runner
from gpumis.running.sizes import page_length_of
from gpumis.store.layout import Layout
from gpumis.store.writer import Memory

Listing = Callable[[xr.Dataset], Quantities]
Samples = dict[str, np.ndarray]  # [replica, block] by name, for one pilot. With no blocks there is one.

AIM = 0.9  # of the wanted error, since a pilot knows the errors only roughly
_BYTES_AT_ONCE = 2**28
_LONG = 600  # core-seconds, of which even a quiet run tells
_log = logging.getLogger("gpumis")


def to_two_digits(value: float) -> float:
    """Rounded up, so that no rounding error of another machine changes a choice."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.3g}")


def with_own_numbers(point: Point, stage: int) -> Point:
    low, high = make_key([point.seed, "pilot", stage])
    return replace(point, seed=low + (high << 32))


def _tell(text: str, points: Sequence[Point], least_seconds: float = -math.inf) -> None:
    seconds = sum(map(point_cost, points)) / 1e9
    level = logging.INFO if seconds > least_seconds else logging.DEBUG
    _log.log(logging.WARNING if seconds > _LONG else level, text.format(core_time(seconds)))


def announce_cost(points: Sequence[Point]) -> None:
    _tell("The pilots are done. The run will take about {}.", points)


def joined(groups: Sequence[Samples], name: str) -> np.ndarray:
    return np.concatenate([samples[name] for samples in groups])


def _as_experiment(points: Sequence[Point]) -> Experiment:
    dim = "pilot" if points[0].chain.bond_rates is None else "profile"  # along which bond rates may differ
    return Experiment("pilot", {dim: tuple(range(len(points)))}, tuple(points))


def _datasets(points: Sequence[Point], compute: Compute) -> Iterator[xr.Dataset]:
    """As many points to each as memory allows."""
    step = max(len(points) * _BYTES_AT_ONCE // Layout(_as_experiment(points)).held_bytes, 1)
    for first in range(0, len(points), step):
        experiment = _as_experiment(points[first : first + step])
        memory = Memory(Layout(experiment), page_length_of(experiment))
        runner.stream(experiment, memory.add, compute)
        yield unchecked(with_chains(memory.dataset({})))


def run_pilots(
    points: Sequence[Point], quantities: Listing, precision: float | str, compute: Compute
) -> list[tuple[Samples, dict[str, float]]]:
    """For each point, the samples of its quantities, and the relative errors that are wanted of some."""
    if not points:
        return []
    _tell("The next pilots take about {}, and the run itself will take longer.", points, least_seconds=10)
    results = []
    shown: dict[str, None] = {}
    for ds in _datasets(points, compute):
        found = quantities(ds)
        shown |= dict.fromkeys(name for name, quantity in found.items() if quantity.is_shown)
        wanted = {name: share for name, share in goals(precision, found).items() if name in found}
        by_point = {name: listed(each.samples, ds, "replica", "block") for name, each in found.items()}
        for index, replicas in enumerate(numbers(ds, "replicas")):
            results.append(({name: each[index, : int(replicas)] for name, each in by_point.items()}, wanted))
    for name in goals(precision, {}):
        if name not in shown:
            raise InputError("`precision` names {}, but this run measures {}.", name, ", ".join(shown))
    return results
