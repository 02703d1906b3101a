"""`steady`: averages over time."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import xarray as xr

from gpumis import analysis
from gpumis.analysis import leading_order
from gpumis.analysis.observed import observed_columns, observed_names
from gpumis.analysis.points import by_point
from gpumis.analysis.samples import average, finished, relaxation_cautions
from gpumis.analysis.summary import estimate_columns
from gpumis.api import run
from gpumis.common import checks, limits
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import Options, Setup
from gpumis.ensembles.measuring import measure
from gpumis.ensembles.sweep import Defaults, span
from gpumis.experiments import functions
from gpumis.experiments.ensemble import Columns, Ensemble, Panel, Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.functions import Observe
from gpumis.experiments.observables import Correlations, Current, Density, ShockHistograms
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import Blocks
from gpumis.physics import currents, relaxation, starts
from gpumis.physics.model import Misanthrope
from gpumis.physics.window import Window


def _long_enough(point: Point, burn_in: float | None, blocks: int) -> float:
    """10^6 for the paper's rates, unless the chain relaxes too slowly for that."""
    chain = point.chain
    usual = max(float(f"{1e6 * chain.unit_time:.1g}"), 10 * (burn_in or 0))
    start = starts.shock_fraction(chain, point.start)
    window = Window(
        chain,
        relaxation.relaxation_time(chain),
        relaxation.travel_time(chain, start),
        point.replicas,
        usual / 10 if burn_in is None else burn_in,
        usual,
        blocks,
        point.copies,
    )
    if window.is_relaxed() and window.has_long_blocks():
        return usual
    return max(min(window.advised()[1], chain.longest_time), usual)


def _settings(point: Point, t_max: Any, burn_in: float | None, blocks: int) -> dict[str, Any]:
    t_max = _long_enough(point, burn_in, blocks) if t_max is None else checks.positive("t_max", t_max)
    burn_in = t_max / 10 if burn_in is None else burn_in
    if burn_in >= t_max:
        raise InputError(
            "`burn_in` {:g} must be below `t_max` {:g}: the average runs between them.", burn_in, t_max
        )
    shortest = max(limits.MIN_BLOCK_TIME / point.chain.fastest_rate, 1e-9 * t_max)
    if (t_max - burn_in) / blocks < shortest:
        raise InputError("A block must last at least {:.3g}. Raise `t_max`, or use fewer `blocks`.", shortest)
    return {"t_max": t_max, "burn_in": burn_in, "blocks": blocks}


def _is_symmetric(ds: xr.Dataset) -> bool:
    """Then the current of a long chain is 0, and the theory that is shown is exact."""
    return bool((ds["q"] == 1).all())


class Stationary(Ensemble):
    name, marks = "steady", ("density", "current", "shock_histogram", "gap_histogram", "pair")

    def design(
        self,
        model: Misanthrope | None,
        setup: Setup,
        t_max: Any = None,
        burn_in: Any = None,
        blocks: Any = None,
        correlations: Any = False,
        observe: Any = None,
    ) -> Experiment:
        blocks = checks.whole("blocks", 16 if blocks is None else blocks, 1, limits.MAX_BLOCKS)
        burn_in = None if burn_in is None else checks.parameter("burn_in", burn_in)
        correlations, asked = checks.switch("correlations", correlations), functions.asked_for(observe)

        def settings(point: Point) -> Settings:
            observed = {"correlations": correlations, **functions.settings_for(asked, point)}
            return _settings(point, t_max, burn_in, blocks) | observed

        return measure(span(self, model, setup, Defaults((100,), lambda L: 4)), setup, settings)

    def schedule(self, settings: Settings) -> Blocks:
        return Blocks(settings["burn_in"], settings["t_max"], settings["blocks"])

    def observables(self, point: Point, settings: Settings) -> list[Observable]:
        observables: list[Observable] = [Density(), Current()]
        if point.has_shock:
            observables.append(ShockHistograms())
        if settings["correlations"]:
            observables.append(Correlations())
        return observables + functions.observables_for(settings, point.chain, "block")

    def columns(self, ds: xr.Dataset) -> Columns:
        exact, is_exclusion = by_point(ds, currents.exact_current), bool((ds["k"] == 1).all())
        columns = estimate_columns("current", analysis.time_average(ds, "current"))
        columns["current_theory"] = exact if _is_symmetric(ds) else by_point(ds, currents.limiting_current)
        if is_exclusion or exact.notnull().any():
            columns["current_exact"] = exact
        columns |= estimate_columns("density", average(finished(ds, "density").mean("site")))
        if is_exclusion:
            columns["phase"] = by_point(ds, currents.exclusion_phase, kind=object)
        if "shock_histogram" in ds:
            columns |= estimate_columns("position", analysis.shock_position(ds))
            columns["position_theory"] = leading_order.position(ds)
            columns |= estimate_columns("width", analysis.shock_width(ds))
            columns["width_theory"] = leading_order.width(ds)
            columns["relaxation_time_theory"] = leading_order.relaxation_time(ds)
            columns |= estimate_columns("gap", analysis.mean_gap(ds))
        excess = leading_order.excess(ds)
        if excess.notnull().any():
            columns |= estimate_columns("excess", leading_order.measured_excess(ds))
            columns["excess_theory"] = excess
        return columns | observed_columns(ds, observed_names(ds))

    def extras(self, ds: xr.Dataset) -> dict[str, Any]:
        return {"theory": "exact" if _is_symmetric(ds) else "infinite chain"}

    def cautions(self, ds: xr.Dataset) -> list[str | None]:
        return [*relaxation_cautions(ds)]

    def panels(self, ds: xr.Dataset) -> list[Panel]:
        from gpumis import plots
        from gpumis.plots.maps import plane
        from gpumis.plots.observed import observed_panels
        from gpumis.plots.scaling import scaling_panels

        mapped = [name for name in ("density", "current") if name in ds and plane(ds)]
        drawn: tuple[Callable[..., Any], ...] = (
            plots.density_profile,
            plots.current,
            plots.shock_distribution,
            plots.gap_distribution,
            plots.correlations,
        )
        panels: list[Panel] = [partial(plots.phase_map, ds, name=name) for name in mapped]
        for name, draw in zip(self.marks, drawn, strict=True):
            if name in ds and ds[name].notnull().any():
                panels.append(partial(draw, ds))
        return panels + scaling_panels(ds) + observed_panels(ds)


STEADY = Stationary()


@documented
def steady(
    model: Misanthrope | None = None,
    *,
    t_max: float | None = None,
    burn_in: float | None = None,
    blocks: int | None = None,
    correlations: bool = False,
    observe: Observe = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Average over time, once the chain has forgotten its start.

    By default there are 4 replicas at L = 100 with rhoL = 0.2, and they start near the stationary state.

    Parameters
    ----------
    t_max
        The average ends here. By default 10^6, or more if the chain relaxes slowly.
    burn_in
        The average begins here. By default a tenth of `t_max`.
    blocks
        The number of equal stretches of time that are averaged apart, for error bars. Default 16.
    correlations
        Also measure the probabilities `occupation` and `pair`.

    Returns
    -------
    xarray.Dataset
        ``density(replica, block, site)`` and ``current(replica, block)``. Where there is a shock, and the
        replicas are no bundles, it also has `shock_histogram` and `gap_histogram`. What `observe` lists is
        averaged over each block too.

    Examples
    --------
    >>> ds = gpumis.steady(k=1, L=11, alpha=1, beta=1, seed=1)
    >>> round(float(ds.current.mean()), 2)  # the exact current is 2/7
    0.29
    """
    return run(STEADY.design(model, options, t_max, burn_in, blocks, correlations, observe), options)
