"""How many replicas a mean over them needs."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning
from gpumis.analysis.quantities import Quantities, Quantity
from gpumis.common.options import Compute
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point, Precision
from gpumis.experiments.starts import PerReplica
from gpumis.precision.pilots import AIM, Listing, Samples, announce_doubts, joined, run_pilots, to_two_digits
from gpumis.request.settings import Settings

_FEWEST = 32  # whose scatter can be trusted as an error. The first pilot has as many.
_MOST_IN_A_PILOT = 512
_PILOT_SHARE = 0.125
_DURATION = "time simulated"
_CENSORED = PointWarning("Some pilots missed the target by `t_max`, so the run may have no mean. Raise it.")


def replicas_for(numbers: np.ndarray, precision: float) -> int:
    """A mean that is 0, or that censoring hides, gains nothing from more replicas."""
    if len(numbers) < 2 or not np.isfinite(numbers).all() or numbers.mean() == 0:
        return _FEWEST
    count = (numbers.std(ddof=1) / (AIM * precision * numbers.mean())) ** 2
    return math.ceil(to_two_digits(max(count, _FEWEST)))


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
        pilots = [replace(points[index], replicas=sizes[index]) for index in chosen]
        results = run_pilots(pilots, stage, with_durations, precision, compute)
        for index, (samples, wanted) in zip(chosen, results, strict=True):
            seen[index].append(samples)
            needed = [replicas_for(joined(seen[index], name), wanted[name]) for name in wanted]
            counts[index] = max(needed, default=_FEWEST)
    are_censored = [any(np.isnan(each.get("mean", 0)).any() for each in groups) for groups in seen]
    announce_doubts(experiment, [[_CENSORED] if is_censored else [] for is_censored in are_censored])
    planned = []
    for point, count, ceiling, groups in zip(points, counts, ceilings, seen, strict=True):
        spent = round(sum(samples[_DURATION].sum() for samples in groups))
        replicas = point.replicas if isinstance(point.start, PerReplica) else int(min(count, ceiling))
        planned.append(replace(point, replicas=replicas, precision=Precision(precision, spent)))
    return planned
