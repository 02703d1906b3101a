"""`msd`: paths of the shock, for its mean-squared displacement."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from gpumis import analysis, theory
from gpumis.analysis import motion, shock_warnings
from gpumis.analysis.diagnostics import gather
from gpumis.analysis.points import by_point, each_point, predicted
from gpumis.analysis.quantities import Quantities, Quantity
from gpumis.analysis.samples import samples_of
from gpumis.common.errors import InputError
from gpumis.common.options import Compute
from gpumis.defaults import setups, times
from gpumis.ensembles.ensemble import Columns, Ensemble, Report, estimate_columns, plain
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Measurement, Shock
from gpumis.experiments.point import Case, Point
from gpumis.precision.pilots import Listing
from gpumis.precision.replicas import choose_replicas
from gpumis.request.settings import Settings


def _measure(cases: Sequence[Case], settings: Settings) -> Callable[[Case], Measurement]:
    t_max = min(times.for_msd(case.chain, case.start.doubled_shock / 2) for case in cases)
    measurement = Measurement(settings.sampled(t_max, settings.burn_in or 0.0), (Shock(),))
    return lambda case: measurement


def _is_diffusive(ds: xr.Dataset) -> xr.DataArray:
    return by_point(ds, lambda chain: shock_warnings.why_no_diffusivity(chain) is None) != 0


def _quantities(ds: xr.Dataset) -> Quantities:
    shock = samples_of(ds, "shock")
    diffusivity = motion.diffusivity_samples(shock).where(_is_diffusive(ds))
    return {
        "diffusivity": Quantity(diffusivity.compute(), goal="diffusivity"),
        "velocity": Quantity(motion.velocity_samples(shock).compute()),
    }


def _beside(ds: xr.Dataset) -> dict[str, Columns]:
    diffusivity = predicted(ds, theory.shock_diffusivity).where(_is_diffusive(ds))
    velocity = predicted(ds, theory.shock_velocity)
    return {"diffusivity": {"diffusivity_theory": diffusivity}, "velocity": {"velocity_theory": velocity}}


def _curves(ds: xr.Dataset) -> dict[str, Any]:
    curves = []
    for where, part in each_point(ds):
        columns = {"time": ds["time"], **estimate_columns("msd", analysis.msd(part))}
        curves.append(where | {name: list(map(plain, values.to_numpy())) for name, values in columns.items()})
    return {"theory": "infinite chain", "curves": curves}


def _warnings(ds: xr.Dataset) -> list[str]:
    return gather(ds, shock_warnings.no_front) if ds["shock"].chunks else motion.diffusion_warnings(ds)


def _plan(experiment: Experiment, settings: Settings, quantities: Listing, compute: Compute) -> list[Point]:
    names = [entry.rpartition("=")[0] for entry in str(settings.precision).split()]
    for point in experiment.points:
        if names != ["velocity"] and (reason := shock_warnings.why_no_diffusivity(point.chain)) is not None:
            raise InputError("`precision` is for the diffusivity. {}", reason)
    return choose_replicas(experiment, settings, quantities, compute)


_REPORT = Report(("shock",), _quantities, _warnings, _beside, _curves)
MSD = Ensemble("msd", setups.MSD, _measure, _REPORT, _plan)
