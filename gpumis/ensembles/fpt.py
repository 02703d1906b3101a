"""`fpt`: the time that the shock takes to reach a target."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gpumis import analysis
from gpumis.analysis import leading_order, motion, shock_cautions
from gpumis.analysis.notes import gather
from gpumis.analysis.points import each_point
from gpumis.analysis.summary import estimate_columns, plain
from gpumis.api import run
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import Options, Setup
from gpumis.ensembles.barriers import check_reachable
from gpumis.ensembles.measuring import measure
from gpumis.ensembles.sweep import Defaults, span
from gpumis.experiments.ensemble import Columns, Ensemble, Panel, Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import PassageTime
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import Until
from gpumis.physics import starts, theory
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope


def _why_no_stable_position(chain: Chain) -> str:
    if chain.reservoirs is None or chain.predicted(theory.shock_velocity) != 0:
        return "for these rates and ends"
    if theory.phase(chain.model, *chain.reservoirs) == "coexistence":
        return "on the coexistence line"
    return "here, where one domain carries just the maximal current of the other"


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
    far = max(1e5, 50 * chain.L**2.2) / chain.slowest_hop  # a hundred times the mean in the paper's cases
    t_max = min(float(f"{far:.1g}"), chain.longest_time)
    check_reachable(replace(point, schedule=Until(target, t_max)))
    return {"target": target, "t_max": t_max}


def _exponents(ds: xr.Dataset) -> list[dict[str, Any]]:
    """Over all sizes, and over the largest three, since small sizes give steeper slopes."""
    found, sizes = [], np.sort(ds["L"].to_numpy())
    limits = leading_order.passage_exponent(ds).broadcast_like(ds["L"]).min("L", skipna=False)
    for where, part in each_point(ds.assign(z_limit=limits), keep="L"):
        means = analysis.mean_first_passage(part)
        for low in sizes[[0, -3] if len(sizes) > 3 else [0]]:
            fit = analysis.power_law(means.where(means["value"] > 0), (low, np.inf))
            entry = {**where, "z": plain(fit["exponent"]), "z_error": plain(fit["exponent_error"])}
            entry["fit_range"] = [plain(fit["fit_min"]), plain(fit["fit_max"])]
            entry["z_limit"] = plain(part["z_limit"])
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
        columns = estimate_columns("mean", found) | {"mean_theory": leading_order.passage_time(ds)}
        return columns | {name: found[name] for name in ("censored", "lower_bound")}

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
