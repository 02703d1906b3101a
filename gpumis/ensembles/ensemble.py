"""What an ensemble is: defaults, a measurement for each case, and what is said of its result."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis.points import axes_of
from gpumis.analysis.samples import average, finished
from gpumis.defaults.setups import Defaults
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Measurement
from gpumis.experiments.point import Case, Point
from gpumis.model.rates import Misanthrope
from gpumis.precision.pilots import announce_cost, parse_precision
from gpumis.request.build import build, check_size, checked_point
from gpumis.request.sweep import parse, sweep_of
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
    # From the cases of a sweep and the options, to the function that gives a case its measurement.
    measure: Callable[[Sequence[Case], Any], Callable[[Case], Measurement]]
    report: Report
    # From the default experiment, a precision and the options, to the points that should reach it.
    plan: Callable[[Experiment, float, Any], list[Point]] | None = None

    def design(self, model: Misanthrope | None = None, **options: Any) -> Experiment:
        sweep = sweep_of(parse(model, options, self.defaults), self.defaults)
        return build(self.name, sweep, self.measure(sweep.cases, options))

    def for_precision(self, designed: Experiment, options: Mapping[str, Any]) -> Experiment:
        """With the lengths and replicas that pilot runs choose, if the options ask for a precision."""
        precision = parse_precision(options.get("precision"))
        if precision is None or self.plan is None:
            return designed
        runner.check_destination(designed, options)  # before any time goes into the pilots
        engine = options.get("engine") or "auto"
        points = [checked_point(point, engine) for point in self.plan(designed, precision, options)]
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
    for name in (name for name in names if not axes_of(ds[name])):
        is_taken = name in taken or name in ("position", "width")
        title = f"observed_{name}" if is_taken and not prefix else prefix + name
        columns |= estimate_columns(title, average(finished(ds, name)))
    return columns
