"""`trajectory`: configurations in time."""

from collections.abc import Callable, Sequence

import xarray as xr

from gpumis.analysis.motion import lost_tracers
from gpumis.analysis.points import observed_names
from gpumis.analysis.samples import average, finished
from gpumis.common.options import TrajectoryOptions
from gpumis.defaults import setups, times
from gpumis.ensembles.ensemble import Columns, Ensemble, Report, estimate_columns, observed_columns
from gpumis.experiments.observables import Measurement
from gpumis.experiments.observed import along_a_path
from gpumis.experiments.point import Case
from gpumis.request import functions
from gpumis.request.sampling import sampled


def _measure(cases: Sequence[Case], options: TrajectoryOptions) -> Callable[[Case], Measurement]:
    schedule = sampled(options, min(times.for_trajectory(case.chain) for case in cases))
    asked = functions.asked_for(options.get("observe"))
    return lambda case: Measurement(
        schedule, along_a_path(functions.observables_for(asked, case), case.has_shock)
    )


def _columns(ds: xr.Dataset) -> Columns:
    last = ds.isel(time=-1, drop=True)
    columns = observed_columns(last, observed_names(ds), prefix="final_")
    if name := next((name for name in ("tau", "final") if name in ds), None):
        columns |= estimate_columns("final_density", average(finished(last, name).astype(float).mean("site")))
    if "shock" in ds:
        columns |= estimate_columns("final_shock", average(finished(last, "shock")))
    return columns


def _warnings(ds: xr.Dataset) -> list[str | None]:
    return [lost_tracers(ds["tagged"])] if "tagged" in ds and not ds["tagged"].chunks else []


TRAJECTORY = Ensemble(
    "trajectory", setups.TRAJECTORY, _measure, Report(("tau", "tagged"), _columns, _warnings)
)
