"""`trajectory`: configurations in time."""

from collections.abc import Callable, Sequence

import xarray as xr

from gpumis.analysis import motion
from gpumis.analysis.points import has_amounts, has_rules, highest_state, observed_names, particles_in
from gpumis.analysis.samples import average, finished, samples_of
from gpumis.defaults import setups, times
from gpumis.ensembles.ensemble import Columns, Ensemble, Report, estimate_columns, observed_columns
from gpumis.experiments.observables import Measurement
from gpumis.experiments.observed import along_a_path
from gpumis.experiments.point import Case
from gpumis.request import functions
from gpumis.request.settings import Settings


def _measure(cases: Sequence[Case], settings: Settings) -> Callable[[Case], Measurement]:
    schedule = settings.sampled(min(times.for_trajectory(case.chain) for case in cases))

    def measurement(case: Case) -> Measurement:
        observables = functions.observables_for(settings.observed, case)
        return Measurement(schedule, along_a_path(observables, case.has_shock))

    return measurement


def _columns(ds: xr.Dataset) -> Columns:
    last = ds.isel(time=-1, drop=True)
    columns = observed_columns(last, observed_names(ds), prefix="final_")
    if name := next((name for name in ("tau", "final") if name in ds), None):
        tau = finished(last, name).astype(float)
        if has_rules(ds):
            for state in range(highest_state(ds) + 1):
                share = (tau == state).where(tau.notnull()).mean("site")
                columns |= estimate_columns(f"final_share_{state}", average(share))
        if has_amounts(ds) and (particles := particles_in(tau)) is not None:
            columns |= estimate_columns("final_density", average(particles.mean("site")))
    if "tracer" in motion.followed_particles(ds) and ds.sizes["time"] > 1:
        moved = motion.tracer_motion(ds).isel(time=-1, drop=True)
        columns |= estimate_columns("tracer_displacement", moved)
        for name in ("variance", "variance_error", "diffusivity", "diffusivity_error"):
            columns[f"tracer_{name}"] = moved[name]
    if "shock" in ds:
        columns |= estimate_columns("final_shock", average(finished(last, "shock")))
    return columns


def _warnings(ds: xr.Dataset) -> list[str | None]:
    particles = motion.followed_particles(ds)
    texts: list[str | None] = [text for name in particles for text in motion.particle_warnings(ds, name)]
    if "tracer" in particles and ds.sizes.get("time", 1) > 2 and not ds["tracer"].chunks:
        texts.append(motion.nonlinear_variance(samples_of(ds, "tracer")))
    return list(dict.fromkeys(texts))


TRAJECTORY = Ensemble(
    "trajectory", setups.TRAJECTORY, _measure, Report(("tau", "tagged", "tracer"), _columns, _warnings)
)
