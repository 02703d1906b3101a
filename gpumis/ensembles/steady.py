"""`steady`: averages over time."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis import leading_order, moves, shock
from gpumis.analysis.freezing import has_frozen, of_survivors
from gpumis.analysis.points import (
    along,
    by_theory,
    has_rules,
    is_symmetric,
    observed_names,
    observed_numbers,
    parameter,
)
from gpumis.analysis.quantities import Quantities, Quantity, of_means
from gpumis.analysis.reductions import along_the_chain
from gpumis.analysis.samples import chain_means, samples_of, slow_shapes
from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.defaults import setups, times
from gpumis.ensembles.ensemble import Columns, Ensemble, Report
from gpumis.experiments.observables import Measurement, time_averages
from gpumis.experiments.point import Case
from gpumis.experiments.schedules import Blocks
from gpumis.experiments.variables import VARIABLES
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.precision.lengths import choose_lengths
from gpumis.request import functions
from gpumis.request.settings import Settings
from gpumis.theory.langmuir import langmuir_for
from gpumis.theory.of_chain import critical_density_of, exact_current, exclusion_phase, limiting_current

_SOFT_EDGE = 0.02  # the range of densities around 1/2 in which a site counts only in part
_OUR_COLUMNS = re.compile("position|width|critical_density|.+_(theory|exact|error)")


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


def _chain_quantities(ds: xr.Dataset) -> Quantities:
    """What no move changes needs no precision."""
    goals = {"current": "current"}
    if "ring" not in ds.coords or "site_moves" in ds.coords:
        goals["density"] = "mean density"
    means = chain_means(ds)
    if not has_rules(ds) or "occupation" not in ds or "n" not in ds.coords:
        return {name: Quantity(samples, goal=goals.get(name, "")) for name, samples in means.items()}
    written = moves.moves_of(ds)
    if not any(moves.is_carried(written, state) for state in ds["n"].to_numpy().flat):
        del goals["current"]
    for state in ds["n"].to_numpy().flat:
        if not moves.is_conserved(written, state):
            goals[f"share_{state}"] = f"share of the state {state}"
        if moves.is_carried(written, state):
            goals[f"current_{state}"] = f"current of the state {state}"
    if "pair" in ds:
        currents = along_the_chain(moves.state_current_samples(ds)).compute()
        for state in currents["n"].to_numpy()[1:]:
            means[f"current_{state}"] = currents.sel(n=state, drop=True)
    return {name: Quantity(samples, goal=goals.get(name, "")) for name, samples in means.items()}


def _wall_theory(chain: HopChain) -> float:
    langmuir = langmuir_for(chain)
    return math.nan if langmuir is None else langmuir.wall


def _sites_below_half(density: xr.DataArray) -> xr.DataArray:
    """Of a mean profile, drawn straight between its sites. A soft edge keeps the noise out of the slope."""
    left = density.shift(site=1).fillna(density)
    right = density.shift(site=-1).fillna(density)
    halves = []
    for neighbour in (left, right):
        rise = abs(neighbour - density).clip(min=_SOFT_EDGE)
        halves.append((0.5 + (1 - density - neighbour) / (2 * rise)).clip(0, 1) / 2)
    return (halves[0] + halves[1]).sum("site", min_count=1)


def _attachment_quantities(ds: xr.Dataset) -> Quantities:
    found: Quantities = {}
    if "site_moves" not in ds.coords or "ring" in ds.coords:
        return found
    if "occupation" in ds and "footprint" not in ds.coords and 1 in ds["site"]:
        entering, leaving = moves.end_currents(ds)
        found["entry_current"] = Quantity(entering.compute(), goal="entry current")
        found["exit_current"] = Quantity(leaving.compute(), goal="exit current")
    has_wall = by_theory(ds, _wall_theory).notnull()
    if has_wall.any():
        density = along(samples_of(ds, "density"), "site")
        sites = parameter(ds, "L") - 1
        density = density.where(has_wall & (density.count("site") == sites))
        found["wall"] = of_means(lambda profile: _sites_below_half(profile) / sites, density)
    return found


def _shock_quantities(ds: xr.Dataset) -> Quantities:
    found = {}
    if "shock_histogram" in ds:
        moments = shock.moments(ds, "shock_histogram", "S")
        found["position"] = shock.position_from(moments)
        found["width"] = shock.width_from(moments)
        found["gap"] = shock.gap(ds)
    if leading_order.excess(ds).notnull().any():
        found["excess"] = Quantity(leading_order.excess_samples(ds).compute())
    return found


def _quantities(ds: xr.Dataset) -> Quantities:
    found = _chain_quantities(ds)
    if not has_rules(ds):
        found |= _shock_quantities(ds) | _attachment_quantities(ds)
    for name in observed_numbers(ds):
        is_taken = name in found or _OUR_COLUMNS.fullmatch(name)
        found[f"observed_{name}" if is_taken else name] = Quantity(samples_of(ds, name).compute())
    if has_frozen(ds):
        means = [name for name in found if found[name].value is None]
        found |= {f"{name}_of_survivors": of_survivors(ds, found[name].samples) for name in means}
    return found | {name: Quantity(samples, is_shown=False) for name, samples in slow_shapes(ds).items()}


def _beside(ds: xr.Dataset) -> dict[str, Columns]:
    if has_rules(ds):
        return {}
    exact = by_theory(ds, exact_current)
    is_exclusion = bool((ds["k"] == 1).all())
    beside: dict[str, Columns] = {"current": {}, "density": {}}
    beside["current"]["current_theory"] = exact if is_symmetric(ds) else by_theory(ds, limiting_current)
    if is_exclusion or exact.notnull().any():
        beside["current"]["current_exact"] = exact
    critical = by_theory(ds, critical_density_of)
    if np.isfinite(critical).any():
        beside["density"]["critical_density"] = critical
    if is_exclusion:
        beside["density"]["phase"] = by_theory(ds, exclusion_phase, kind=object)
    if "shock_histogram" in ds:
        beside["position"] = {"position_theory": leading_order.position(ds)}
        beside["width"] = {"width_theory": leading_order.width(ds)}
        beside["width"]["relaxation_time_theory"] = leading_order.relaxation_time(ds)
    if (ds["q"] == 1).any():
        beside["excess"] = {"excess_theory": leading_order.excess(ds)}
    if "site_moves" in ds.coords:
        beside["wall"] = {"wall_theory": by_theory(ds, _wall_theory)}
    return beside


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


_MARKS = tuple(name for name, variable in VARIABLES.items() if "block" in variable.dims)
_REPORT = Report(_MARKS, _quantities, _warnings, _beside, _extras)
STEADY = Ensemble("steady", setups.STEADY, _measure, _REPORT, choose_lengths)
