"""`trajectory`: configurations in time."""

from functools import partial
from typing import Any, Unpack

import xarray as xr

from gpumis.analysis.samples import average, finished
from gpumis.analysis.summary import estimate_columns
from gpumis.api import run
from gpumis.common.docstrings import documented
from gpumis.common.options import Numbers, Options, Setup
from gpumis.ensembles.sampling import sampled, sampling
from gpumis.ensembles.sweep import Defaults, measure, span
from gpumis.experiments.ensemble import Columns, Ensemble, Panel, Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Shock, Snapshots
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import At
from gpumis.physics.model import Misanthrope

_USUAL_TIME = 25  # times L
_MOST_KYMOGRAPHS = 8


class Trajectory(Ensemble):
    name, marks = "trajectory", ("tau",)

    def design(
        self,
        model: Misanthrope | None,
        setup: Setup,
        t_max: Any = None,
        samples: Any = None,
        times: Any = None,
    ) -> Experiment:
        bare = span(self, model, setup, Defaults((400,), lambda L: 1))
        horizon = min(
            float(f"{_USUAL_TIME * point.chain.L * point.chain.unit_time:.2g}") for point in bare.points
        )
        settings = sampling(t_max, samples, times, horizon, from_zero=False)
        return measure(bare, setup, lambda _: settings)

    def schedule(self, settings: Settings) -> At:
        return sampled(settings)

    def observables(self, point: Point, settings: Settings) -> list[Observable]:
        return [Snapshots(), Shock()] if point.has_shock else [Snapshots()]

    def columns(self, ds: xr.Dataset) -> Columns:
        last = ds.isel(time=-1, drop=True)
        columns = estimate_columns("final_density", average(finished(last, "tau").astype(float).mean("site")))
        if "shock" in ds:
            columns |= estimate_columns("final_shock", average(finished(last, "shock")))
        return columns

    def panels(self, ds: xr.Dataset) -> list[Panel]:
        from gpumis import plots
        from gpumis.plots.lattice import kymographs

        panels = kymographs(ds, _MOST_KYMOGRAPHS) if "tau" in ds else []
        if "shock" in ds and ds["shock"].notnull().any():
            panels.append(partial(plots.shock_paths, ds))
        return panels


TRAJECTORY = Trajectory()


@documented
def trajectory(
    model: Misanthrope | None = None,
    *,
    t_max: float | None = None,
    samples: int | None = None,
    times: Numbers = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Record the configuration at a series of times.

    By default there is one replica at L = 400 with rhoL = 0.2, and it runs for a time of 25 L.

    Returns
    -------
    xarray.Dataset
        The occupations ``tau(replica, time, site)``, and ``shock(replica, time)`` where there is a shock.

    Examples
    --------
    >>> ds = gpumis.trajectory(rho0=1.6, initial="2121100", times=[0, 5], seed=1)
    >>> ds.tau.sel(replica=0, time=0).values.tolist()
    [2, 1, 2, 1, 1, 0, 0]
    """
    return run(TRAJECTORY.design(model, options, t_max, samples, times), options)
