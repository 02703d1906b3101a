"""`current`: the statistics of the number of particles that have crossed a bond."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis import crossings
from gpumis.analysis.diagnostics import gather
from gpumis.analysis.points import by_point, has_amounts, known_chains
from gpumis.analysis.quantities import Quantities, Quantity, few_replicas_warning
from gpumis.analysis.samples import samples_of
from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.defaults import setups, times
from gpumis.ensembles.ensemble import Columns, Ensemble, Report
from gpumis.estimates import is_tracy_widom
from gpumis.experiments.observables import Crossings, Measurement
from gpumis.experiments.point import Case
from gpumis.model.amounts import spelled
from gpumis.model.chain import Chain
from gpumis.request.settings import Settings
from gpumis.theory import exclusion

_CUMULANTS = ("crossings", "variance", "third_cumulant", "fourth_cumulant", "skewness")


def _watched(cases: Sequence[Case], bonds: Sequence[Any] | None) -> dict[int, tuple[int | None, ...]]:
    """For each size. All share one list of places, since they share the dimension `bond`."""
    chains = {case.chain.L: case.chain for case in cases}
    if bonds is None:
        middles = sorted({chain.middle_bond for chain in chains.values()})
        watched = {}
        for L, chain in chains.items():
            watched[L] = tuple(x if x == chain.middle_bond else None for x in middles)
        return watched
    first = cases[0].chain.first_bond
    last = min(chains) - 1 + first
    listed = checks.distinct("bond", bonds, lambda x: checks.whole("bond", x, first, last))
    if len(listed) > limits.MAX_WATCHED_BONDS:
        raise InputError("`bond` lists {} bonds, and the limit is {}.", len(listed), limits.MAX_WATCHED_BONDS)
    return dict.fromkeys(chains, tuple(sorted(listed)))


def _measure(cases: Sequence[Case], settings: Settings) -> Callable[[Case], Measurement]:
    cases[0].chain.check_countable()
    watched = {L: Crossings(bonds) for L, bonds in _watched(cases, settings.bonds).items()}
    burn_in = settings.burn_in or None
    if burn_in:
        t_max = max(times.for_stationary_current(case.chain) for case in cases)
    else:
        t_max = min(
            times.for_current(case.chain, case.initial, watched[case.chain.L].watched_bonds(case.chain))
            for case in cases
        )
    schedule = settings.sampled(t_max, burn_in)
    return lambda case: Measurement(schedule, (watched[case.chain.L],))


def _has_rates(ds: xr.Dataset) -> bool:
    return "burn_in" in ds.coords and ds.sizes.get("time", 1) > 2


def _quantities(ds: xr.Dataset) -> Quantities:
    """At the last time."""
    cumulants = crossings.cumulant_quantities(samples_of(ds.isel(time=-1), "crossings").compute())
    found = dict(zip(_CUMULANTS, cumulants, strict=False))
    if _has_rates(ds):
        rates = crossings.rate_quantity(ds)
        values = rates.estimate()["value"]
        for order in values["order"].to_numpy():
            found[f"rate_{order}"] = Quantity(rates.samples.sel(order=order), values.sel(order=order))
    found["skewness"] = found.pop("skewness")  # to the end
    return found


def _beside(ds: xr.Dataset) -> dict[str, Columns]:
    initial = crossings.start_of(ds)
    bonds = ds["bond"].to_numpy()
    last = float(ds["time"][-1])

    def limits_of(chain: Chain) -> np.ndarray:
        applies = [is_tracy_widom(chain, initial, bond, last) for bond in bonds]
        return np.where(applies, -exclusion.TRACY_WIDOM_SKEWNESS, np.nan)

    # Each size of a sweep has its own middle bond, and none of the others'.
    is_watched = samples_of(ds.isel(time=-1), "crossings").notnull().any("replica").compute()
    shown = is_watched | ~(ds["done"] == 1).any("replica")
    first = {"bond": ds["bond"], "shown": shown}
    if not has_amounts(ds):  # or else they are a coordinate
        first["amounts"] = by_point(ds, lambda chain: spelled(chain.counted or ()), kind=object)
    return {"": first, "skewness": {"skewness_limit": by_point(ds, limits_of, "bond")}}


def _warnings(ds: xr.Dataset) -> list[str | None]:
    choices = dict.fromkeys(chain.choice_of_amounts() for chain in known_chains(ds) if chain is not None)
    unsettled = gather(ds, crossings.unsettled_rates) if _has_rates(ds) else []
    return [*choices, *gather(ds, crossings.ends_felt), *unsettled, few_replicas_warning(ds)]


_REPORT = Report(("crossings",), _quantities, _warnings, _beside)
CURRENT = Ensemble("current", setups.CURRENT, _measure, _REPORT)
