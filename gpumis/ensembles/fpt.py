"""`fpt`: the time that the shock takes to reach a target."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gpumis import analysis
from gpumis.analysis import motion, shock_cautions
from gpumis.analysis.notes import gather
from gpumis.analysis.points import each_point
from gpumis.analysis.summary import estimate_columns, plain
from gpumis.api import run
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import Options, Setup
from gpumis.ensembles.sweep import Defaults, measure, span
from gpumis.experiments.ensemble import Columns, Ensemble, Panel, Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import PassageTime
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import Until
from gpumis.physics import starts, theory
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope

_HOPELESS = 25  # the logarithm of a wait that no run outlasts
# Upper bounds, from simulation. The shock's width is this times L^(3/4) between two maximal currents, and
# this times sqrt(L ln L), over the drop of density, at the kink of a symmetric chain.
_WELL_WIDTH, _KINK_WIDTH = 0.3, 0.5
_LEAST_DIFFUSIVITY = 0.25


def _why_no_stable_position(chain: Chain) -> str:
    if chain.reservoirs is None or chain.predicted(theory.shock_velocity) != 0:
        return "for these rates and ends"
    if theory.phase(chain.model, *chain.reservoirs) == "coexistence":
        return "on the coexistence line"
    return "here, where one domain carries just the maximal current of the other"


def _barrier(point: Point) -> float:
    """Roughly the logarithm of the wait for a target that the shock is driven away from."""
    chain, (goal, direction) = point.chain, point.goal()
    origin = starts.doubled_shock(point.start)
    against = -direction * chain.predicted(theory.shock_velocity)
    if against > 0:  # drift times distance over diffusivity
        jump = chain.predicted(lambda *ends: np.subtract(*theory.domain_densities(*ends)))
        diffusivity = max(_LEAST_DIFFUSIVITY, 0.5 / jump - 0.5) / chain.unit_time
        return against * abs(goal - origin) / 2 / diffusivity
    # With no drift, the shock is held in a Gaussian well.
    if (well := chain.predicted(theory.x_star)) >= 0:
        drop = chain.predicted(lambda _, left, right: left - right)
        width = _KINK_WIDTH * math.sqrt(chain.L * math.log(chain.L)) / drop
    elif against == 0 and (well := chain.predicted(theory.stable_position)) >= 0:
        width = _WELL_WIDTH * chain.L**0.75
    else:
        return 0
    first, last = (max(direction * (doubled / 2 - well * chain.L), 0) / width for doubled in (origin, goal))
    return (last**2 - first**2) / 2


def _settings(point: Point, target: Any, t_max: Any) -> Settings:
    chain = point.chain
    target = chain.predicted(theory.stable_position) if target is None else checks.fraction("target", target)
    if math.isnan(target):
        where = _why_no_stable_position(chain)
        raise InputError("The shock has no stable position {}. Give a `target` between 0 and 1.", where)
    if point.start.kind == "listed":
        goal, direction = replace(point, schedule=Until(target, math.inf)).goal()
        if (direction * (goal - np.asarray(starts.listed_shocks(point.start))) <= 0).any():
            raise InputError("`initial` must have every shock on the same side of `target` {:g}.", target)
    if t_max is not None:
        return {"target": target, "t_max": checks.positive("t_max", t_max)}
    if _barrier(replace(point, schedule=Until(target, math.inf))) > _HOPELESS:
        raise InputError(
            "The shock is driven away from `target` {:g}, and would practically never reach it at L = {}. "
            "Give `t_max` to run it anyway, with censoring.",
            target,
            chain.L,
        )
    far = max(1e5, 50 * chain.L**2.2) / chain.slowest_hop  # a hundred times the mean in the paper's cases
    return {"target": target, "t_max": min(float(f"{far:.1g}"), chain.longest_time)}


def _exponents(ds: xr.Dataset) -> list[dict[str, Any]]:
    """Over all sizes, and over the largest three, since small sizes give steeper slopes."""
    found, sizes = [], np.sort(ds["L"].to_numpy())
    for where, part in each_point(ds, keep="L"):
        means = analysis.mean_first_passage(part)
        for low in sizes[[0, -3] if len(sizes) > 3 else [0]]:
            fit = analysis.power_law(means.where(means["value"] > 0), (low, np.inf))
            entry = {**where, "z": plain(fit["exponent"]), "z_error": plain(fit["exponent_error"])}
            entry["fit_range"] = [plain(fit["fit_min"]), plain(fit["fit_max"])]
            if entry["z"] is not None and entry not in found:
                found.append(entry)
    return found


class FirstPassage(Ensemble):
    name, marks = "fpt", ("fpt",)

    def design(
        self, model: Misanthrope | None, setup: Setup, target: Any = None, t_max: Any = None
    ) -> Experiment:
        defaults = Defaults((100, 200, 400, 800, 1600), lambda L: max(10**5 // L, 2), start=0.75)
        return measure(
            span(self, model, setup, defaults), setup, partial(_settings, target=target, t_max=t_max)
        )

    def schedule(self, settings: Settings) -> Until:
        return Until(settings["target"], settings["t_max"])

    def observables(self, point: Point, settings: Settings) -> list[Observable]:
        return [PassageTime()]

    def columns(self, ds: xr.Dataset) -> Columns:
        found = analysis.mean_first_passage(ds)
        return estimate_columns("mean", found) | {name: found[name] for name in ("censored", "lower_bound")}

    def extras(self, ds: xr.Dataset) -> dict[str, Any]:
        return {"fits": _exponents(ds) if ds.sizes.get("L", 1) > 1 else []}

    def cautions(self, ds: xr.Dataset) -> list[str | None]:
        return [
            None if ds["fpt"].chunks else motion.censored_caution(ds),
            *gather(ds, shock_cautions.passage),
        ]

    def panels(self, ds: xr.Dataset) -> list[Panel]:
        from gpumis import plots

        return [partial(plots.first_passage, ds), partial(plots.survival, ds)]


FPT = FirstPassage()


@documented
def first_passage(
    model: Misanthrope | None = None,
    *,
    target: float | None = None,
    t_max: float | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Run replicas until the shock first reaches a target.

    By default rhoL is 0.2, the shock starts at 0.75 L, and there are 10^5 / L replicas at each of five sizes
    from 100 to 1600. Lists of sizes, densities or rates form a sweep.

    Parameters
    ----------
    target
        Where the shock must arrive, as a fraction of L. By default, its stable position.
    t_max
        Give up at this time. The default lies far beyond the mean.

    Returns
    -------
    xarray.Dataset
        The time ``fpt(replica)``, which is inf where the target was missed.

    Examples
    --------
    >>> ds = gpumis.first_passage(L=[20, 40], rho0=1.6, replicas=100, seed=1)
    >>> ds.fpt.dims
    ('L', 'replica')
    """
    return run(FPT.design(model, options, target, t_max), options)
