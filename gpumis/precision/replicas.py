"""How many replicas a mean over them needs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpumis.common import limits
from gpumis.common.options import Compute
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point, Precision
from gpumis.experiments.schedules import Until
from gpumis.experiments.starts import PerReplica
from gpumis.precision.pilots import AIM, run_pilots, to_two_digits, with_own_numbers
from gpumis.request.settings import Settings

_FEWEST = 32  # whose scatter can be trusted as an error. The first pilot has as many.
_MOST_IN_A_PILOT = 512
_PILOT_SHARE = 0.125

# From the records [replica, record] of a point, to the number of each replica that is to be averaged.
Estimator = Callable[[Point, np.ndarray], np.ndarray]


def _needed(numbers: np.ndarray, precision: float) -> int:
    """A mean that is 0, or that censoring hides, gains nothing from more replicas."""
    if len(numbers) < 2 or not np.isfinite(numbers).all() or not numbers.mean() > 0:
        return _FEWEST
    count = (numbers.std(ddof=1) / (AIM * precision * numbers.mean())) ** 2
    return min(math.ceil(to_two_digits(max(count, _FEWEST))), limits.MAX_REPLICAS + 1)


def choose_replicas(
    experiment: Experiment, precision: float, settings: Settings, compute: Compute, estimator: Estimator
) -> list[Point]:
    """A second pilot follows where it costs little beside the run."""
    points = experiment.points
    is_limited = settings.replicas is not None or isinstance(experiment.common.start, PerReplica)
    ceilings = [point.replicas if is_limited else math.inf for point in points]
    records = [np.zeros((0, point.schedule.records)) for point in points]
    counts = [_FEWEST] * len(points)

    def reduce(point: Point, values: dict[str, np.ndarray]) -> np.ndarray:
        only = values["fpt" if isinstance(point.schedule, Until) else "shock"]
        return only.reshape(len(only), -1, 1)

    for stage in range(2):
        sizes = [min(int(_PILOT_SHARE * count), _MOST_IN_A_PILOT) if stage else count for count in counts]
        chosen = [index for index, size in enumerate(sizes) if _FEWEST <= size < ceilings[index]]
        pilots = [with_own_numbers(replace(points[index], replicas=sizes[index]), stage) for index in chosen]
        for index, samples in zip(chosen, run_pilots(pilots, reduce, compute), strict=True):
            records[index] = np.concatenate([records[index], samples[..., 0]])
            counts[index] = _needed(estimator(points[index], records[index]), precision)
    planned = []
    for point, count, ceiling, pilot in zip(points, counts, ceilings, records, strict=True):
        times = len(pilot) * point.schedule.end_time
        if isinstance(point.schedule, Until):
            times = np.minimum(pilot, point.schedule.t_max).sum()
        replicas = point.replicas if isinstance(point.start, PerReplica) else int(min(count, ceiling))
        planned.append(replace(point, replicas=replicas, precision=Precision(precision, round(times))))
    return planned
