"""Signs that the motion of a shock does not measure what it seems to."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, merged
from gpumis.analysis.points import (
    Labelled,
    has_shock_target,
    known_chain,
    known_chains,
    known_theory,
    listed,
    number,
    numbers,
    places,
)
from gpumis.defaults.relaxation import rounded_up
from gpumis.estimates import msd_excess
from gpumis.experiments.variables import own_dims
from gpumis.model.chain import Chain
from gpumis.theory.of_chain import Theory, theory_for

_MSD_SIGMAS = 3.5  # of a test on the data


def _no_front(theory: Theory | None) -> Iterator[PointWarning]:
    if theory is not None and theory.rho0 == 1:
        yield PointWarning("At `rho0` = 1 no 2 enters, so S2 stays at 0, and S is not the front.")
    if theory is not None and theory.rhoL == 1:
        yield PointWarning("At `rhoL` = 1 no 0 enters, so S0 stays at L, and S is not the front.")


def no_front(point: Labelled) -> Iterator[PointWarning]:
    return _no_front(known_theory(point))


def at_target(point: Labelled) -> xr.Variable:
    """Where start and target are the same, but for rounding to the lattice."""
    labels = point.coords.variables
    if not {"start", "L"} <= set(labels) or not has_shock_target(point):
        return xr.Variable((), False)
    return abs(labels["start"] - labels["target"]) * labels["L"] < 0.5


def _of_one_passage(chain: Chain | None, target: float, starts_there: bool) -> Iterator[PointWarning]:
    theory = None if chain is None else theory_for(chain)
    yield from _no_front(theory)
    if starts_there:
        yield PointWarning(
            "The shock starts at its target, so these times have no exponent. Change `start` or `target`."
        )
    if chain is None or theory is None or not abs(theory.shock_velocity) > 0:
        return
    left, right = theory.domain_densities
    if theory.shock_velocity > 0:
        is_maximal = right == 0.5
        rate = theory.model.p[1, 0]
        end = 1
    else:
        is_maximal = left == 1.5
        rate = theory.model.p[2, 1]
        end = 0
    # A maximal-current domain of n sites carries about 3 p / 8 n too much, which stops a slow shock.
    short = 0.375 * (1 - theory.model.q) * rate / abs(theory.shock_velocity)
    if is_maximal and short > 10 + abs(end - target) * chain.L:
        yield PointWarning(
            "The maximal-current domain ahead holds the shock about {} sites short of the end, so it "
            "reaches `target` only by a rare fluctuation. Choose one further from the end.",
            (short,),
        )


def passage(ds: Labelled) -> list[str]:
    if "target" in ds.coords and not has_shock_target(ds):
        return []
    is_there = at_target(ds)
    starts_there = listed(is_there.any(own_dims(is_there.dims)), ds)
    columns = zip(places(ds), known_chains(ds), numbers(ds, "target"), starts_there, strict=True)
    raised = []
    for where, chain, target, is_at_target in columns:
        raised += [(where, warning) for warning in _of_one_passage(chain, target, is_at_target)]
    return merged(raised)


def why_no_diffusivity(chain: Chain | None) -> str | None:
    """What theory has against a linear MSD, at any time."""
    if chain is None or (theory := theory_for(chain)) is None or not theory.model.extreme:
        return None
    if abs(theory.shock_velocity) > 0:
        return "The shock drifts, so MSD / 2t is not a diffusivity."
    if not theory.shock_diffusivity > 1e-12 * chain.fastest_rate:
        return "The shock is subdiffusive here, so it has no diffusivity. It has one on the coexistence line."
    return None


def _room(diffusivity: float, time: float) -> float:
    """The size at which a shock that starts in the middle stays clear of the walls."""
    return 8 * math.sqrt(2 * max(diffusivity, 0) * time)


def walls(shock: xr.DataArray) -> Iterator[PointWarning]:
    """For the paths of one point."""
    paths = shock.transpose("replica", "time").dropna("time", how="all").dropna("replica").to_numpy()
    L = number(shock, "L")
    if not paths.size:
        return
    mean = paths[:, -1].mean()
    spread = (paths[:, -1] - paths[:, 0]).std()
    touching = ((paths.min(axis=1) <= 2) | (paths.max(axis=1) >= L - 2)).mean()
    if touching > 0.01 or 3 * spread > min(mean, L - mean):
        theory = known_theory(shock)
        span = float(shock["time"].where(shock.notnull()).max())
        size = np.fmax(3 * L, math.nan if theory is None else _room(theory.shock_diffusivity, span))
        advice = "Raise `L` to {}, or lower `t_max`."
        yield PointWarning(f"The walls are being felt, which lowers the MSD. {advice}", (size,))


def _bias(theory: Theory, L: int, lag: np.ndarray) -> float:
    return float((msd_excess(theory, L, lag) / (2 * lag)).mean())


def nonlinear(squares: xr.DataArray) -> Iterator[PointWarning]:
    """For the squared displacements of one point, over the times of its fit."""
    if reason := why_no_diffusivity(chain := known_chain(squares)):
        yield PointWarning(reason)
        return
    squares = squares.transpose("replica", "time").dropna("time", how="all").dropna("replica")
    values = squares.to_numpy()
    lag = squares["lag"].to_numpy()
    if len(values) < 2 or not len(lag):
        return
    estimates = (values / (2 * lag)).mean(axis=1)
    error = estimates.std(ddof=1) / math.sqrt(len(values))
    theory = known_theory(squares)
    if chain is not None and theory is not None and (spread := theory.shock_diffusivity) > 0:
        # The error that these replicas would have once the MSD is linear.
        error = spread / math.sqrt(len(values))
        if _bias(theory, chain.L, lag) > 2 * error:
            enough = (2**n for n in range(1, 60) if _bias(theory, chain.L, 2**n * lag) < error)
            longer = next(enough, 2**60) * lag[-1]
            usual_size = longer / 12.5 * (1 - chain.q) * chain.slowest_hop
            size = max(_room(spread, longer), usual_size, chain.L)
            yield PointWarning(
                "The MSD is not yet linear, so MSD / 2t is too high. Raise `t_max` to {} and `L` to {}.",
                (rounded_up(longer), rounded_up(size)),
            )
            return
    if len(values) >= 30 and (early := np.searchsorted(lag, lag[-1] / 4)) < len(lag) - 1:
        excess = estimates - (values[:, -1] - values[:, early]) / (2 * (lag[-1] - lag[early]))
        if excess.mean() > _MSD_SIGMAS * excess.std(ddof=1) / math.sqrt(len(values)):
            yield PointWarning(
                "The MSD is not linear: its late slope is below MSD / t. Unless the walls are felt, "
                "raise `t_max` to {} and `L` to four times its value.",
                (10 * lag[-1],),
            )
