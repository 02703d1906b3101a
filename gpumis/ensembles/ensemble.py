"""What an ensemble is: defaults, a measurement for each case, and what is said of its result."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis.points import axes_of
from gpumis.analysis.samples import average, finished
from gpumis.common.options import Compute, Destination
from gpumis.defaults.setups import Defaults
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Case, Point
from gpumis.model.rates import Misanthrope
from gpumis.precision.pilots import announce_cost
from gpumis.request.build import Measure, build, check_size, checked_point
from gpumis.request.settings import Settings, parse
from gpumis.request.sweep import sweep_of
from gpumis.running import runner

Columns = dict[str, xr.DataArray]


@dataclass(frozen=True)
class Report:
    marks: tuple[str, ...]  # the variables by which a Dataset that has lost its attributes is known
    columns: Callable[[xr.Dataset], Columns]  # of the summary's table
    warnings: Callable[[xr.Dataset], Sequence[str | None]]  # it must not read a lazy Dataset through
    extras: Callable[[xr.Dataset], dict[str, Any]] = lambda ds: {}  # further entries of the summary
    targets: Callable[[xr.Dataset], dict[str, xr.Dataset]] = lambda ds: {}  # what a precision is for


@dataclass(frozen=True)
class Ensemble:
    name: str
    defaults: Defaults
    # From the cases of a sweep and the settings, to the function that gives a case its measurement.
    measure: Callable[[Sequence[Case], Settings], Measure]
    report: Report
    # From the default experiment, a precision and the settings, to the points that should reach it.
    plan: Callable[[Experiment, float, Settings, Compute], list[Point]] | None = None

    def design(self, model: Misanthrope | None = None, **options: Any) -> Experiment:
        return self.experiment(parse({**options, "model": model}, self.defaults))

    def experiment(self, settings: Settings) -> Experiment:
        sweep = sweep_of(settings)
        return build(self.name, settings, sweep, self.measure(sweep.cases, settings))

    def for_precision(self, designed: Experiment, settings: Settings, where: Destination) -> Experiment:
        """With the lengths and replicas that pilot runs choose, if the settings ask for a precision."""
        if settings.precision is None or self.plan is None:
            return designed
        runner.check_destination(designed, where)  # before any time goes into the pilots
        planned = self.plan(designed, settings.precision, settings, where)
        points = [checked_point(point, settings.engine) for point in planned]
        announce_cost(points)
        return check_size(replace(designed, points=tuple(points)))


def estimate_columns(name: str, estimated: xr.Dataset) -> Columns:
    return {name: estimated["value"], f"{name}_error": estimated["error"]}


def plain(value: Any) -> Any:
    number = np.asarray(value).item()
    return None if isinstance(number, float) and not math.isfinite(number) else number


def observed_columns(
    ds: xr.Dataset, names: list[str], prefix: str = "", taken: Container[str] = ()
) -> Columns:
    """The mean of each that is a single number."""
    columns: Columns = {}
    for name in names:
        if axes_of(ds[name]):
            continue
        is_taken = name in taken or name in ("position", "width")
        title = f"observed_{name}" if is_taken and not prefix else prefix + name
        columns |= estimate_columns(title, average(finished(ds, name)))
    return columns
