"""`msd`: paths of the shock, for its mean-squared displacement."""

import math
from functools import partial
from typing import Any, Unpack

import xarray as xr

from gpumis import analysis
from gpumis.analysis import motion, shock_cautions
from gpumis.analysis.notes import gather
from gpumis.analysis.points import by_point, each_point, predicted
from gpumis.analysis.summary import estimate_columns, plain
from gpumis.api import run
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import Numbers, Options, Setup
from gpumis.ensembles.measuring import measure
from gpumis.ensembles.sampling import sampled, sampling
from gpumis.ensembles.sweep import Defaults, span
from gpumis.experiments.ensemble import Columns, Ensemble, Panel, Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Shock
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import At
from gpumis.physics import starts, theory
from gpumis.physics.model import Misanthrope

_USUAL_TIME = 12.5  # times L, as in the paper
_DEVIATIONS = 4  # of the shock's spread, that must fit between its start and a wall


def _coexisting_rhoL(model: Misanthrope, rho0: float) -> float:
    """The density whose domain carries the same current as that of `rho0`."""
    if not model.extreme or model.q >= 1 or rho0 <= 1 or model.p[2, 1] == model.p[1, 0]:
        return max(round(2 - rho0, 12), 0)
    twos = min(rho0, 1.5) - 1
    flow, most = model.p[2, 1] * twos * (1 - twos), model.p[1, 0] / 4
    if flow > most * (1 + 1e-12) or not most:
        raise InputError(
            "No `rhoL` keeps the shock at rest: `rho0` {:g} carries more current than any density below "
            "1 can. Lower `rho0`, or give `rhoL` to watch it drift.",
            rho0,
        )
    return checks.fraction("rhoL", (1 + math.sqrt(max(round(1 - flow / most, 14), 0))) / 2)


def _time_short_of_walls(point: Point) -> float:
    chain = point.chain
    position = starts.doubled_shock(point.start) / 2
    room = max(min(position, chain.L - position), 4)
    # The shock moves by the net drift, which is what leftward hops leave of the rates.
    net = 1 - chain.model.q if chain.model.q < 1 else 1
    bounds = [_USUAL_TIME * chain.L * chain.unit_time / net, chain.longest_time / 2]
    if net < 1:  # but a chain too short for so weak a drift is filled by diffusion first
        bounds.append(max(_USUAL_TIME * chain.L, chain.L**2 / 4) * chain.unit_time)
    if (spread := 2 * chain.predicted(theory.shock_diffusivity)) > 0:
        bounds.append((room / _DEVIATIONS) ** 2 / spread)
    elif (drift := abs(chain.predicted(theory.shock_velocity))) > 0:
        bounds.append(room / (2 * drift))
    return float(f"{min(bounds):.2g}")


class Diffusion(Ensemble):
    name, marks = "msd", ("shock",)

    def design(
        self,
        model: Misanthrope | None,
        setup: Setup,
        t_max: Any = None,
        samples: Any = None,
        times: Any = None,
        burn_in: Any = None,
    ) -> Experiment:
        bare = span(self, model, setup, Defaults((4000,), lambda L: 500, start=0.5, rhoL=_coexisting_rhoL))
        settings = sampling(
            t_max, samples, times, min(map(_time_short_of_walls, bare.points)), from_zero=True
        )
        settings["burn_in"] = checks.parameter("burn_in", 0 if burn_in is None else burn_in)
        return measure(bare, setup, lambda _: settings)

    def schedule(self, settings: Settings) -> At:
        return sampled(settings, settings["burn_in"])

    def observables(self, point: Point, settings: Settings) -> list[Observable]:
        return [Shock()]

    def columns(self, ds: xr.Dataset) -> Columns:
        diffusive = by_point(ds, lambda chain: shock_cautions.why_no_diffusivity(chain) is None) == 1
        return {
            **estimate_columns("diffusivity", analysis.diffusivity(ds).where(diffusive)),
            "diffusivity_theory": predicted(ds, theory.shock_diffusivity).where(diffusive),
            **estimate_columns("velocity", analysis.velocity(ds)),
            "velocity_theory": predicted(ds, theory.shock_velocity),
        }

    def extras(self, ds: xr.Dataset) -> dict[str, Any]:
        curves = []
        for where, part in each_point(ds):
            columns = {"time": ds["time"], **estimate_columns("msd", analysis.msd(part))}
            curves.append(
                where | {name: list(map(plain, values.to_numpy())) for name, values in columns.items()}
            )
        return {"theory": "infinite chain", "curves": curves}

    def cautions(self, ds: xr.Dataset) -> list[str | None]:
        return [
            *(gather(ds, shock_cautions.no_front) if ds["shock"].chunks else motion.diffusion_cautions(ds))
        ]

    def panels(self, ds: xr.Dataset) -> list[Panel]:
        from gpumis import plots

        return [partial(plots.msd, ds), partial(plots.shock_paths, ds)]


MSD = Diffusion()


@documented
def msd(
    model: Misanthrope | None = None,
    *,
    t_max: float | None = None,
    samples: int | None = None,
    times: Numbers = None,
    burn_in: float | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Follow the shock in time, to measure how it diffuses.

    By default there are 500 replicas at L = 4000, rhoL keeps the shock at rest, and the run ends before the
    shock feels the ends of the chain.

    Parameters
    ----------
    burn_in
        Run this long before time 0. Default 0.

    Returns
    -------
    xarray.Dataset
        The positions ``shock(replica, time)``. The times include 0.

    Examples
    --------
    >>> ds = gpumis.msd(L=200, rho0=1.3, replicas=50, seed=1)
    >>> float(ds.rhoL), float(ds.shock[0, 0])
    (0.7, 100.0)
    """
    return run(MSD.design(model, options, t_max, samples, times, burn_in), options)
