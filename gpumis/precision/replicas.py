"""How many replicas a mean over them needs."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from gpumis.analysis.quantities import Quantities, Quantity
from gpumis.common import limits
from gpumis.common.options import Compute
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point, Precision
from gpumis.experiments.starts import PerReplica
from gpumis.precision.pilots import AIM, Listing, Samples, joined, run_pilots, to_two_digits, with_own_numbers
from gpumis.request.settings import Settings

_FEWEST = 32  # whose scatter can be trusted as an error. The first pilot has as many.
_MOST_IN_A_PILOT = 512
_PILOT_SHARE = 0.125
_DURATION = "time simulated"


def _needed(numbers: np.ndarray, precision: float) -> int:
    """A mean that is 0, or that censoring hides, gains nothing from more replicas."""
    if len(numbers) < 2 or not np.isfinite(numbers).all() or numbers.mean() == 0:
        return _FEWEST
    count = (numbers.std(ddof=1) / (AIM * precision * numbers.mean())) ** 2
    return min(math.ceil(to_two_digits(max(count, _FEWEST))), limits.MAX_REPLICAS + 1)


def choose_replicas(
    experiment: Experiment, settings: Settings, quantities: Listing, compute: Compute
) -> list[Point]:
    """A second pilot follows where it costs little beside the run."""
    precision = settings.precision
    assert precision is not None
    points = experiment.points
    is_limited = settings.replicas is not None or isinstance(experiment.common.start, PerReplica)
    ceilings = [point.replicas if is_limited else math.inf for point in points]
    seen: list[list[Samples]] = [[] for _ in points]
    counts = [_FEWEST] * len(points)

    def with_durations(ds: xr.Dataset) -> Quantities:
        durations = np.minimum(ds["fpt"], ds["t_max"]) if "fpt" in ds else ds["time"].max()
        return quantities(ds) | {_DURATION: Quantity(xr.DataArray(durations), is_shown=False)}

    for stage in range(2):
        sizes = [min(int(_PILOT_SHARE * count), _MOST_IN_A_PILOT) if stage else count for count in counts]
        chosen = [index for index, size in enumerate(sizes) if _FEWEST <= size < ceilings[index]]
        pilots = [with_own_numbers(replace(points[index], replicas=sizes[index]), stage) for index in chosen]
        results = run_pilots(pilots, with_durations, precision, compute)
        for index, (samples, wanted) in zip(chosen, results, strict=True):
            seen[index].append(samples)
            needed = [_needed(joined(seen[index], name), wanted[name]) for name in wanted]
            counts[index] = max(needed, default=_FEWEST)
    planned = []
    for point, count, ceiling, groups in zip(points, counts, ceilings, seen, strict=True):
        spent = round(sum(samples[_DURATION].sum() for samples in groups))
        replicas = point.replicas if isinstance(point.start, PerReplica) else int(min(count, ceiling))
        planned.append(replace(point, replicas=replicas, precision=Precision(precision, spent)))
    return planned
