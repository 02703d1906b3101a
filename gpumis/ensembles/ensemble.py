"""What an ensemble is: defaults, a measurement for each case, and what is said of its result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.common.options import Compute, Destination
from gpumis.defaults.setups import Defaults
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Case, Point
from gpumis.model.rates import Misanthrope
from gpumis.precision.pilots import Listing, announce_cost, check_names
from gpumis.request.build import Measure, build, check_size, checked_point
from gpumis.request.settings import Settings, parse
from gpumis.request.sweep import sweep_of
from gpumis.running import runner

Columns = dict[str, xr.DataArray]


@dataclass(frozen=True)
class Report:
    marks: tuple[str, ...]  # the variables by which a Dataset that has lost its attributes is known
    quantities: Listing  # all that has an error in the summary's table
    warnings: Callable[[xr.Dataset], Sequence[str | None]]  # it must not read a lazy Dataset through
    # The other columns, such as theory, by the quantity that they follow. Those of "" come first.
    beside: Callable[[xr.Dataset], dict[str, Columns]] = lambda ds: {}
    extras: Callable[[xr.Dataset], dict[str, Any]] = lambda ds: {}  # further entries of the summary


@dataclass(frozen=True)
class Ensemble:
    name: str
    defaults: Defaults
    # From the cases of a sweep and the settings, to the function that gives a case its measurement.
    measure: Callable[[Sequence[Case], Settings], Measure]
    report: Report
    # From the default experiment, to the points that should reach the precision of the settings.
    plan: Callable[[Experiment, Settings, Listing, Compute], list[Point]] | None = None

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
        check_names(designed.points, self.report.quantities, settings.precision)
        planned = self.plan(designed, settings, self.report.quantities, where)
        if (replicas := max(point.replicas for point in planned)) * len(planned) > limits.MAX_REPLICAS:
            raise InputError(
                "`precision` {} would take {:.2g} replicas, and the limit is {:.3g}. Ask for a looser one, "
                "or give `replicas` as a ceiling.",
                settings.precision,
                replicas,
                limits.MAX_REPLICAS // len(planned),
            )
        points = tuple(checked_point(point, settings.engine) for point in planned)
        experiment = check_size(replace(designed, points=points))
        announce_cost(points)
        return experiment


def estimate_columns(name: str, estimated: xr.Dataset) -> Columns:
    return {name: estimated["value"], f"{name}_error": estimated["error"]}


def plain(value: Any) -> Any:
    number = np.asarray(value).item()
    return None if isinstance(number, float) and not math.isfinite(number) else number
