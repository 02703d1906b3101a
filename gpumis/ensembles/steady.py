"""`steady`: averages over time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumis import analysis
from gpumis.analysis import leading_order, moves, shock
from gpumis.analysis.points import along, by_theory, has_amounts, is_symmetric, observed_names
from gpumis.analysis.reductions import along_the_chain
from gpumis.analysis.samples import average, chain_mean, finished
from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.defaults import setups, times
from gpumis.ensembles.ensemble import Columns, Ensemble, Report, estimate_columns, observed_columns
from gpumis.experiments.observables import Measurement, time_averages
from gpumis.experiments.point import Case
from gpumis.experiments.schedules import Blocks
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.precision.lengths import choose_lengths
from gpumis.request import functions
from gpumis.request.settings import Settings
from gpumis.theory.langmuir import langmuir_for
from gpumis.theory.of_chain import critical_density_of, exact_current, exclusion_phase, limiting_current


def _check_blocks(schedule: Blocks, chain: Chain) -> None:
    if schedule.burn_in >= schedule.t_max:
        text = "`burn_in` {:g} must be below `t_max` {:g}: the average runs between them."
        raise InputError(text, schedule.burn_in, schedule.t_max)
    shortest = max(limits.MIN_BLOCK_TIME / chain.fastest_rate, 1e-9 * schedule.t_max)
    if (schedule.t_max - schedule.burn_in) / schedule.records < shortest:
        raise InputError("A block must last at least {:.3g}. Raise `t_max`, or use fewer `blocks`.", shortest)


def _measure(cases: Sequence[Case], settings: Settings) -> Callable[[Case], Measurement]:
    built_in = [name for name, function in settings.observed.items() if function is None]
    for name in ("tagged", "tracer", "tau"):
        if name in built_in:
            text = "`observe` {} has no average over time. Take it from the ensemble trajectory."
            raise InputError(text, name)
    if settings.samples is not None and set(settings.observed) <= {"final"}:
        raise InputError("`samples` counts the snapshots for `observe`, which lists nothing to average.")

    def measurement(case: Case) -> Measurement:
        t_max = settings.t_max or times.for_steady(case, settings.burn_in, settings.blocks)
        burn_in = times.burn_in_for(t_max) if settings.burn_in is None else settings.burn_in
        schedule = Blocks(burn_in, t_max, settings.blocks, settings.samples)
        _check_blocks(schedule, case.chain)
        averages = time_averages(case.chain, case.has_shock, settings.correlations)
        return Measurement(schedule, (*averages, *functions.observables_for(settings.observed, case)))

    return measurement


def _shares(ds: xr.Dataset) -> dict[int, xr.Dataset]:
    """Of the sites in each state."""
    shares = average(along(chain_mean(ds, "occupation"), "n"))
    return {state: shares.sel(n=state, drop=True) for state in shares["n"].to_numpy()}


def _state_columns(ds: xr.Dataset) -> Columns:
    columns: Columns = {}
    if "occupation" not in ds:
        return columns
    for state, share in _shares(ds).items():
        columns |= estimate_columns(f"share_{state}", share)
    if "pair" in ds:
        currents = average(along_the_chain(moves.state_current_samples(ds)))
        for state in currents["n"].to_numpy()[1:]:
            columns |= estimate_columns(f"current_{state}", currents.sel(n=state, drop=True))
    return columns


def _wall(chain: HopChain) -> float:
    langmuir = langmuir_for(chain)
    return math.nan if langmuir is None else langmuir.wall


def _attachment_columns(ds: xr.Dataset) -> Columns:
    """The wall is measured as the share of the sites that are less than half full in a block."""
    columns: Columns = {}
    if "site_moves" not in ds.coords or "ring" in ds.coords:
        return columns
    if "occupation" in ds and "footprint" not in ds.coords and 1 in ds["site"]:
        entering, leaving = moves.end_currents(ds)
        columns |= estimate_columns("entry_current", entering) | estimate_columns("exit_current", leaving)
    wall = by_theory(ds, _wall)
    if wall.notnull().any():
        density = along(finished(ds, "density"), "site")
        share = (density < 0.5).sum("site") / (ds["L"] - 1)
        is_whole = density.count("site") == ds["L"] - 1
        columns |= estimate_columns("wall", average(share.where(is_whole & wall.notnull())))
        columns["wall_theory"] = wall
    return columns


def _hop_columns(ds: xr.Dataset) -> Columns:
    exact = by_theory(ds, exact_current)
    is_exclusion = bool((ds["k"] == 1).all())
    columns = estimate_columns("current", analysis.time_average(ds, "current"))
    columns["current_theory"] = exact if is_symmetric(ds) else by_theory(ds, limiting_current)
    if is_exclusion or exact.notnull().any():
        columns["current_exact"] = exact
    columns |= estimate_columns("density", average(chain_mean(ds, "density")))
    critical = by_theory(ds, critical_density_of)
    if np.isfinite(critical).any():
        columns["critical_density"] = critical
    if is_exclusion:
        columns["phase"] = by_theory(ds, exclusion_phase, kind=object)
    if "shock_histogram" in ds:
        moments = shock.moments(ds, "shock_histogram", "S")
        columns |= estimate_columns("position", shock.position_from(moments))
        columns["position_theory"] = leading_order.position(ds)
        columns |= estimate_columns("width", shock.width_from(moments))
        columns["width_theory"] = leading_order.width(ds)
        columns["relaxation_time_theory"] = leading_order.relaxation_time(ds)
        columns |= estimate_columns("gap", analysis.mean_gap(ds))
    excess = leading_order.excess(ds)
    if excess.notnull().any():
        columns |= estimate_columns("excess", leading_order.measured_excess(ds))
        columns["excess_theory"] = excess
    return columns | _attachment_columns(ds)


def _columns(ds: xr.Dataset) -> Columns:
    columns = _hop_columns(ds) if has_amounts(ds) else _state_columns(ds)
    return columns | observed_columns(ds, observed_names(ds), taken=columns)


def _targets(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    if not has_amounts(ds) and "occupation" in ds:
        return {f"share of the state {state}": share for state, share in _shares(ds).items()}
    titles = {"current": "current", "density": "mean density"}
    return {title: average(chain_mean(ds, name)) for name, title in titles.items() if name in ds}


def _extras(ds: xr.Dataset) -> dict[str, Any]:
    return {"theory": "exact" if is_symmetric(ds) else "infinite chain"}


def _warnings(ds: xr.Dataset) -> list[str]:
    texts = []
    for name in observed_names(ds):
        # Only a NaN that is a result, and no padding, has its sign bit set.
        if not ds[name].chunks and (np.isnan(ds[name].values) & np.signbit(ds[name].values)).any():
            texts.append(
                f"{name} has no value in some blocks, so its mean is biased. Use fewer, longer blocks."
            )
    return texts


_MARKS = (
    "density",
    "current",
    "shock_histogram",
    "gap_histogram",
    "occupation",
    "pair",
    "occupation_histogram",
)
STEADY = Ensemble(
    "steady", setups.STEADY, _measure, Report(_MARKS, _columns, _warnings, _extras, _targets), choose_lengths
)
