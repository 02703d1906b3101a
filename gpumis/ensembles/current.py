"""`current`: the statistics of the number of particles that have crossed a bond."""

import math
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gpumis import analysis
from gpumis.analysis import crossings
from gpumis.analysis.notes import gather
from gpumis.analysis.points import by_point
from gpumis.analysis.summary import estimate_columns
from gpumis.api import run
from gpumis.common import checks, limits
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import Numbers, Options, Setup
from gpumis.ensembles.measuring import measure
from gpumis.ensembles.sampling import sampled, sampling
from gpumis.ensembles.sweep import END_OPTIONS, Defaults, span
from gpumis.experiments.ensemble import Columns, Ensemble, Panel, Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Crossings
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import At
from gpumis.physics import currents, exclusion, relaxation
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope

_MARGIN = 0.94  # of the time at which the ends are felt, so that rounding it cannot pass that time
_RELAXATION_TIMES = 100  # in a run that has a burn-in
_CUMULANTS = ("crossings", "variance", "third_cumulant", "fourth_cumulant")


def _watched(bare: Experiment, bond: Any) -> dict[int, tuple[int | None, ...]]:
    """For each size. All share one list of places, since they share the dimension `bond`."""
    chains = {point.chain.L: point.chain for point in bare.points}
    if bond is None:
        middles = sorted({chain.middle_bond for chain in chains.values()})
        return {
            L: tuple(x if x == chain.middle_bond else None for x in middles) for L, chain in chains.items()
        }
    first = bare.common.chain.first_bond
    listed = checks.distinct("bond", bond, lambda x: checks.whole("bond", x, first, min(chains) - 1 + first))
    if len(listed) > limits.MAX_WATCHED_BONDS:
        raise InputError("`bond` lists {} bonds, and the limit is {}.", len(listed), limits.MAX_WATCHED_BONDS)
    return dict.fromkeys(chains, tuple(sorted(listed)))


def _time_short_of_ends(point: Point, bonds: tuple[int | None, ...]) -> float:
    chain = point.chain
    nearest = min(currents.room(chain, bond) for bond in bonds if bond is not None)
    time = currents.quiet_time(chain, point.initial, max(nearest, chain.L / 8))
    return min(float(f"{_MARGIN * time:.2g}"), chain.longest_time)


def _long_time(point: Point) -> float:
    tau = relaxation.known_times(point.chain)[0]
    tau = point.chain.L * point.chain.unit_time if math.isnan(tau) else tau
    return relaxation.rounded_up(_RELAXATION_TIMES * tau)


class IntegratedCurrent(Ensemble):
    name, marks = "current", ("crossings",)

    def design(
        self,
        model: Misanthrope | None,
        setup: Setup,
        t_max: Any = None,
        samples: Any = None,
        times: Any = None,
        bond: Any = None,
        burn_in: Any = None,
    ) -> Experiment:
        if all(setup.get(name) is None for name in (*END_OPTIONS, "start", "initial")):
            setup = {**setup, "initial": "step"}
        bare = span(self, model, setup, Defaults((1001,), lambda L: 1000))
        bonds = _watched(bare, bond)
        burn_in = checks.parameter("burn_in", 0 if burn_in is None else burn_in)
        if burn_in:
            horizon = max(map(_long_time, bare.points))
        else:
            horizon = min(_time_short_of_ends(point, bonds[point.chain.L]) for point in bare.points)
        settings = sampling(t_max, samples, times, horizon, from_zero=burn_in > 0) | {"burn_in": burn_in}
        return measure(bare, setup, lambda point: {**settings, "bonds": bonds[point.chain.L]})

    def schedule(self, settings: Settings) -> At:
        return sampled(settings, settings["burn_in"] or None)

    def observables(self, point: Point, settings: Settings) -> list[Observable]:
        return [Crossings(tuple(settings["bonds"]))]

    def columns(self, ds: xr.Dataset) -> Columns:
        """At the last time."""
        found, columns = analysis.cumulants(ds.isel(time=-1)), {"bond": ds["bond"]}
        for order, name in enumerate(_CUMULANTS, 1):
            columns |= estimate_columns(name, found.sel(order=order))
        if "burn_in" in ds.coords and ds.sizes["time"] > 2:
            rates = analysis.cumulant_rates(ds)
            for order in rates["order"].to_numpy():
                columns |= estimate_columns(f"rate_{order}", rates.sel(order=order))
        initial, bonds, last = crossings.start_of(ds), ds["bond"].to_numpy(), float(ds["time"][-1])

        def limits_of(chain: Chain) -> np.ndarray:
            applies = [currents.is_tracy_widom(chain, initial, bond, last) for bond in bonds]
            return np.where(applies, -exclusion.TRACY_WIDOM_SKEWNESS, np.nan)

        columns |= {name: found[name] for name in ("skewness", "skewness_error")}
        columns["skewness_limit"] = by_point(ds, limits_of, "bond")
        # Each size of a sweep has its own middle bond, and none of the others'.
        return columns | {"shown": columns["crossings"].notnull() | ~(ds["done"] == 1).any("replica")}

    def cautions(self, ds: xr.Dataset) -> list[str | None]:
        return [*gather(ds, crossings.ends_felt)]

    def panels(self, ds: xr.Dataset) -> list[Panel]:
        from gpumis import plots

        return [partial(plots.cumulants, ds), partial(plots.current_distribution, ds)]


CURRENT = IntegratedCurrent()


@documented
def integrated_current(
    model: Misanthrope | None = None,
    *,
    bond: Numbers = None,
    t_max: float | None = None,
    samples: int | None = None,
    times: Numbers = None,
    burn_in: float | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Count the net number of particles that have crossed a bond since time 0.

    By default there are 1000 replicas at L = 1001, and the run ends just before the ends are felt. With
    neither ends nor a start, it begins from a step.

    Parameters
    ----------
    bond
        One bond or several. Bond x joins sites x and x + 1. By default, bond L // 2.
    burn_in
        Run this long before time 0, for the statistics of a finite chain at long times. The default `t_max`
        is then about a hundred relaxation times.

    Returns
    -------
    xarray.Dataset
        The counts ``crossings(replica, time, bond)``.

    Examples
    --------
    >>> ds = gpumis.integrated_current(k=1, L=101, replicas=200, seed=1)
    >>> gpumis.analysis.cumulants(ds).value.dims
    ('order', 'time', 'bond')
    """
    return run(CURRENT.design(model, options, t_max, samples, times, bond, burn_in), options)
