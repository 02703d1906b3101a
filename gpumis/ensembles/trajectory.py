"""`trajectory`: configurations in time."""

from collections.abc import Callable, Sequence

import xarray as xr

from gpumis.analysis import motion
from gpumis.analysis.points import has_amounts, has_rules, highest_state, observed_numbers, particles_in
from gpumis.analysis.quantities import Quantities, Quantity, few_replicas_warning
from gpumis.analysis.samples import samples_of
from gpumis.defaults import setups, times
from gpumis.ensembles.ensemble import Ensemble, Report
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


def _quantities(ds: xr.Dataset) -> Quantities:
    last = ds.isel(time=-1, drop=True)
    samples = {f"final_{name}": samples_of(last, name) for name in observed_numbers(ds)}
    if name := next((name for name in ("tau", "final") if name in ds), None):
        tau = samples_of(last, name).astype(float)
        if has_rules(ds):
            for state in range(highest_state(ds) + 1):
                samples[f"final_share_{state}"] = (tau == state).where(tau.notnull()).mean("site")
        if has_amounts(ds) and (particles := particles_in(tau)) is not None:
            samples["final_density"] = particles.mean("site")
    if "tracer" in motion.followed_particles(ds) and ds.sizes["time"] > 1:
        tracer = motion.spreading(samples_of(ds, "tracer"))
        samples["tracer_displacement"] = tracer.displacement.isel(time=-1, drop=True)
        samples["tracer_variance"] = tracer.variance.isel(time=-1, drop=True)
        samples["tracer_diffusivity"] = tracer.diffusivity
    if "shock" in ds:
        samples["final_shock"] = samples_of(last, "shock")
    return {name: Quantity(each.compute()) for name, each in samples.items()}


def _warnings(ds: xr.Dataset) -> list[str | None]:
    particles = motion.followed_particles(ds)
    texts: list[str | None] = [text for name in particles for text in motion.particle_warnings(ds, name)]
    if "tracer" in particles and ds.sizes.get("time", 1) > 2 and not ds["tracer"].chunks:
        texts += [motion.nonlinear_variance(samples_of(ds, "tracer")), few_replicas_warning(ds)]
    return list(dict.fromkeys(texts))


_REPORT = Report(("tau", "tagged", "tracer"), _quantities, _warnings)
TRAJECTORY = Ensemble("trajectory", setups.TRAJECTORY, _measure, _REPORT)
