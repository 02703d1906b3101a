"""What all pilot runs share: their random numbers, how they are run, and what is said of the cost."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpumis.common.notation import core_time
from gpumis.common.options import Compute
from gpumis.engines import point_cost
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point
from gpumis.random.philox import make_key
from gpumis.running import runner
from gpumis.store.writer import Output

# From the variables of some replicas over one page, to [replica, record, quantity].
Reduction = Callable[[Point, dict[str, np.ndarray]], np.ndarray]

AIM = 0.9  # of the wanted error, since a pilot knows the errors only roughly
_LONG = 600  # core-seconds, of which even a quiet run tells
_log = logging.getLogger("gpumis")


def to_two_digits(value: float) -> float:
    """Rounded up, so that no rounding error of another machine changes a choice."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.3g}")


def with_own_numbers(point: Point, stage: int) -> Point:
    low, high = make_key([point.seed, "pilot", stage])
    return replace(point, seed=low + (high << 32))


def _tell(text: str, points: Sequence[Point], level: int) -> None:
    seconds = sum(map(point_cost, points)) / 1e9
    _log.log(logging.WARNING if seconds > _LONG else level, text.format(core_time(seconds)))


def announce_cost(points: Sequence[Point]) -> None:
    _tell("The pilots are done. The run will take about {}.", points, logging.INFO)


def run_pilots(points: Sequence[Point], reduce: Reduction, compute: Compute) -> list[np.ndarray]:
    """[replica, record, quantity] for each point."""
    if not points:
        return []
    seconds = sum(map(point_cost, points)) / 1e9
    text = "The next pilots take about {}, and the run itself will take longer."
    _tell(text, points, logging.INFO if seconds > 10 else logging.DEBUG)
    samples: dict[int, np.ndarray] = {}

    def consume(output: Output) -> None:
        point = points[output.point]
        reduced = reduce(point, output.values)
        if output.point not in samples:
            samples[output.point] = np.empty((point.replicas, point.schedule.records, reduced.shape[2]))
        records = slice(output.first_record, output.first_record + reduced.shape[1])
        samples[output.point][output.replicas, records] = reduced

    experiment = Experiment("pilot", {"pilot": tuple(range(len(points)))}, tuple(points))
    runner.stream(experiment, consume, compute)
    return [samples[index] for index in range(len(points))]
