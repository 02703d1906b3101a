"""`fpt`: the time that the shock takes to reach a target, or the chain to freeze."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumis import analysis
from gpumis.analysis import leading_order, motion, shock_warnings
from gpumis.analysis.points import describe, each_point
from gpumis.analysis.quantities import Quantities, Quantity
from gpumis.analysis.samples import samples_of
from gpumis.common.errors import InputError
from gpumis.defaults import setups, times
from gpumis.ensembles.barriers import check_reachable
from gpumis.ensembles.ensemble import Columns, Ensemble, Report, plain
from gpumis.experiments.observables import Measurement, until
from gpumis.experiments.point import Case
from gpumis.experiments.schedules import FROZEN
from gpumis.experiments.starts import PerReplica
from gpumis.model.chain import Chain
from gpumis.model.labels import to_labels
from gpumis.precision.replicas import choose_replicas
from gpumis.request.settings import Settings
from gpumis.theory.of_chain import theory_for

_OUR_COLUMNS = {"mean", "censored", "unfinished", "lower_bound", "z", "fit_range"}


def _stable_position(chain: Chain) -> float:
    theory = theory_for(chain)
    if theory is not None and not math.isnan(theory.stable_position):
        return theory.stable_position
    if theory is None or theory.shock_velocity != 0:
        where = "for these rates and ends"
    elif theory.phase == "coexistence":
        where = "on the coexistence line"
    else:
        where = "here, where one domain carries just the maximal current of the other"
    raise InputError("The shock has no stable position {}. Give a `target` between 0 and 1.", where)


def _swept_labels(chain: Chain, cases: Sequence[Case]) -> str:
    labels = to_labels(chain)
    others = [to_labels(case.chain) for case in cases]
    swept = [name for name in labels if name == "L" or any(each[name] != labels[name] for each in others)]
    return describe({name: labels[name] for name in swept})


def _measure(cases: Sequence[Case], settings: Settings) -> Callable[[Case], Measurement]:
    def measurement(case: Case) -> Measurement:
        if settings.target == FROZEN:
            if taken := _OUR_COLUMNS.intersection(to_labels(case.chain)):
                raise InputError("A rate cannot be called {} here, as a result is. Rename it.", min(taken))
            if not case.can_freeze:
                text = "`target` frozen cannot be reached: at {}, some move will always apply."
                raise InputError(text, _swept_labels(case.chain, cases))
            return until(FROZEN, settings.t_max or times.for_freezing(case.chain))
        target = _stable_position(case.chain) if settings.target is None else settings.target
        if isinstance(case.start, PerReplica):
            goal, direction = case.goal(target)
            if (direction * (goal - np.asarray(case.start.shocks)) <= 0).any():
                raise InputError("`initial` must have every shock on the same side of `target` {:g}.", target)
        t_max = settings.t_max or times.for_first_passage(case.chain)
        if settings.t_max is None:
            check_reachable(case, target, t_max)
        return until(target, t_max)

    return measurement


def _exponents(ds: xr.Dataset) -> dict[str, Any]:
    """Over all sizes, and over the largest three, since small sizes give steeper slopes."""
    if ds.sizes.get("L", 1) == 1:
        return {"fits": []}
    sizes = np.sort(ds["L"].to_numpy())
    lowest_sizes = [sizes[0], sizes[-3]] if len(sizes) > 3 else [sizes[0]]
    limits = leading_order.passage_exponent(ds).broadcast_like(ds["L"]).min("L", skipna=False)
    fits = []
    for where, part in each_point(ds.assign(z_limit=limits), keep="L"):
        means = analysis.mean_first_passage(part)
        for low in lowest_sizes:
            fit = analysis.power_law(means.where(means["value"] > 0), (low, np.inf))
            entry = {**where, "z": plain(fit["exponent"]), "z_error": plain(fit["exponent_error"])}
            entry["fit_range"] = [plain(fit["fit_min"]), plain(fit["fit_max"])]
            entry["z_limit"] = plain(part["z_limit"])
            if entry["z"] is not None and entry not in fits:
                fits.append(entry)
    return {"fits": fits}


def _quantities(ds: xr.Dataset) -> Quantities:
    """A point with a censored replica has no mean."""
    times = samples_of(ds, "fpt").compute()
    return {"mean": Quantity(times.where((times != np.inf).all("replica")), goal="mean time")}


def _beside(ds: xr.Dataset) -> dict[str, Columns]:
    estimated = analysis.mean_first_passage(ds)
    censoring = {name: estimated[name] for name in ("censored", "lower_bound")}
    return {"mean": {"mean_theory": leading_order.passage_time(ds), **censoring}}


def _warnings(ds: xr.Dataset) -> list[str | None]:
    return [*motion.passage_warnings(ds["fpt"]), *shock_warnings.passage(ds)]


_REPORT = Report(("fpt",), _quantities, _warnings, _beside, _exponents)
FPT = Ensemble("fpt", setups.FPT, _measure, _REPORT, choose_replicas)
