"""`trajectory`: configurations in time."""

from functools import partial
from typing import Any, Unpack

import xarray as xr

from gpumis.analysis.motion import lost_tracers
from gpumis.analysis.observed import observed_columns, observed_names
from gpumis.analysis.samples import average, finished
from gpumis.analysis.summary import estimate_columns
from gpumis.api import run
from gpumis.common.docstrings import documented
from gpumis.common.options import Numbers, Options, Setup
from gpumis.ensembles.measuring import measure
from gpumis.ensembles.sampling import sampled, sampling
from gpumis.ensembles.sweep import Defaults, span
from gpumis.experiments import functions
from gpumis.experiments.ensemble import Columns, Ensemble, Panel, Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.functions import Observe
from gpumis.experiments.observables import Shock, Snapshots
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import At
from gpumis.physics.model import Misanthrope

_USUAL_TIME = 25  # times L
_MOST_KYMOGRAPHS = 8


class Trajectory(Ensemble):
    name, marks = "trajectory", ("tau", "tagged")

    def design(
        self,
        model: Misanthrope | None,
        setup: Setup,
        t_max: Any = None,
        samples: Any = None,
        times: Any = None,
        observe: Any = None,
    ) -> Experiment:
        bare = span(self, model, setup, Defaults((400,), lambda L: 1))
        horizon = min(
            float(f"{_USUAL_TIME * point.chain.L * point.chain.unit_time:.2g}") for point in bare.points
        )
        settings = sampling(t_max, samples, times, horizon, from_zero=False)
        asked = functions.asked_for(observe)
        return measure(bare, setup, lambda point: settings | functions.settings_for(asked, point))

    def schedule(self, settings: Settings) -> At:
        return sampled(settings)

    def observables(self, point: Point, settings: Settings) -> list[Observable]:
        asked = functions.observables_for(settings, point.chain, "time") or [Snapshots()]
        return [*asked, Shock()] if point.has_shock else asked

    def columns(self, ds: xr.Dataset) -> Columns:
        last = ds.isel(time=-1, drop=True)
        columns = observed_columns(last, observed_names(ds), prefix="final_")
        for name in [name for name in ("tau", "final") if name in ds][:1]:
            columns |= estimate_columns(
                "final_density", average(finished(last, name).astype(float).mean("site"))
            )
        if "shock" in ds:
            columns |= estimate_columns("final_shock", average(finished(last, "shock")))
        return columns

    def cautions(self, ds: xr.Dataset) -> list[str | None]:
        return [lost_tracers(ds["tagged"])] if "tagged" in ds and not ds["tagged"].chunks else []

    def panels(self, ds: xr.Dataset) -> list[Panel]:
        from gpumis import plots
        from gpumis.plots.lattice import kymographs
        from gpumis.plots.observed import observed_panels

        panels = kymographs(ds, _MOST_KYMOGRAPHS) if "tau" in ds else []
        if "shock" in ds and ds["shock"].notnull().any():
            panels.append(partial(plots.shock_paths, ds))
        return panels + observed_panels(ds)


TRAJECTORY = Trajectory()


@documented
def trajectory(
    model: Misanthrope | None = None,
    *,
    t_max: float | None = None,
    samples: int | None = None,
    times: Numbers = None,
    observe: Observe = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Record the configuration at a series of times.

    By default there is one replica at L = 400 with rhoL = 0.2, and it runs for a time of 25 L.

    Returns
    -------
    xarray.Dataset
        The occupations ``tau(replica, time, site)``, and ``shock(replica, time)`` where there is a shock.
        What `observe` lists takes the place of `tau`, unless it lists tau too.

    Examples
    --------
    >>> ds = gpumis.trajectory(rho0=1.6, initial="2121100", times=[0, 5], seed=1)
    >>> ds.tau.sel(replica=0, time=0).values.tolist()
    [2, 1, 2, 1, 1, 0, 0]
    """
    return run(TRAJECTORY.design(model, options, t_max, samples, times, observe), options)
