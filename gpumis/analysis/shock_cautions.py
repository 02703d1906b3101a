"""Whether a passage time or a diffusivity means what it seems to."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.notes import Note
from gpumis.analysis.points import Labelled, known_chain, number
from gpumis.physics import relaxation, theory
from gpumis.physics.chain import Chain

_SIGMAS = 3.5  # of a test on the data


def no_front(point: Labelled) -> Iterator[Note]:
    chain = known_chain(point)
    for name, density, kind, end in zip(
        ("rho0", "rhoL"), (chain and chain.reservoirs) or (), "20", ("0", "L"), strict=False
    ):
        if density == 1:
            yield Note(
                f"At `{name}` = 1 no {kind} enters, so S{kind} stays at {end}, and S is not the front."
            )


def at_target(point: Labelled) -> xr.DataArray:
    """Where start and target are the same, but for rounding to the lattice."""
    if not {"start", "target", "L"} <= set(point.coords):
        return xr.DataArray(False)
    return abs(point["start"] - point["target"]) * point["L"] < 0.5


def _is_at_target(point: Labelled) -> bool:
    if any(point.coords.variables[name].ndim for name in ("start", "target") if name in point.coords):
        return bool(at_target(point).any())
    return abs(number(point, "start") - number(point, "target")) * number(point, "L") < 0.5


def passage(point: Labelled) -> Iterator[Note]:
    yield from no_front(point)
    if _is_at_target(point):
        yield Note(
            "The shock starts at its target, so these times have no exponent. Change `start` or `target`."
        )
    if (chain := known_chain(point)) is None or chain.reservoirs is None:
        return
    # A maximal-current domain of n sites carries about 3 p / 8 n too much, which stops a slow shock.
    speed, target = chain.predicted(theory.shock_velocity), number(point, "target")
    side = int(speed > 0)
    if abs(speed) > 0 and theory.domain_densities(chain.model, *chain.reservoirs)[side] == (1.5, 0.5)[side]:
        short = 0.375 * (1 - chain.model.q) * chain.model.p[2 - side, 1 - side] / abs(speed)
        if short > 10 + abs(side - target) * chain.L:
            yield Note(
                "The maximal-current domain ahead holds the shock about {} sites short of the end, so it "
                "reaches `target` only by a rare fluctuation. Choose one further from the end.",
                (short,),
            )


def why_no_diffusivity(chain: Chain | None) -> str | None:
    """What theory has against a linear MSD, at any time."""
    if chain is None or chain.reservoirs is None or not chain.model.extreme:
        return None
    if abs(chain.predicted(theory.shock_velocity)) > 0:
        return "The shock drifts, so MSD / 2t is not a diffusivity."
    if not chain.predicted(theory.shock_diffusivity) > 1e-12 * chain.fastest_rate:
        return "The shock is subdiffusive here, so it has no diffusivity. It has one on the coexistence line."
    return None


def walls(shock: xr.DataArray) -> Iterator[Note]:
    """For the paths of one point."""
    paths, L = (
        shock.transpose("replica", "time").dropna("time", how="all").dropna("replica").to_numpy(),
        number(shock, "L"),
    )
    if not paths.size:
        return
    mean, spread = paths[:, -1].mean(), (paths[:, -1] - paths[:, 0]).std()
    touching = ((paths.min(axis=1) <= 2) | (paths.max(axis=1) >= L - 2)).mean()
    if touching > 0.01 or 3 * spread > min(mean, L - mean):
        yield Note(
            "The walls are being felt, which lowers the MSD. Raise `L` to {}, or lower `t_max`.", (3 * L,)
        )


def _bias(chain: Chain, lag: np.ndarray) -> float:
    return float((relaxation.msd_excess(chain, lag) / (2 * lag)).mean())


def nonlinear(squares: xr.DataArray) -> Iterator[Note]:
    """For the squared displacements of one point, over the times of its fit."""
    if reason := why_no_diffusivity(chain := known_chain(squares)):
        yield Note(reason)
        return
    squares = squares.transpose("replica", "time").dropna("time", how="all").dropna("replica")
    values, lag = squares.to_numpy(), squares["lag"].to_numpy()
    if len(values) < 2 or not len(lag):
        return
    estimates = (values / (2 * lag)).mean(axis=1)
    error = estimates.std(ddof=1) / math.sqrt(len(values))
    if chain is not None and (spread := chain.predicted(theory.shock_diffusivity)) > 0:
        # The error that these replicas would have once the MSD is linear.
        error = spread / math.sqrt(len(values))
        if _bias(chain, lag) > 2 * error:
            longer = next((2**n for n in range(1, 60) if _bias(chain, 2**n * lag) < error), 2**60) * lag[-1]
            size = max(
                8 * math.sqrt(2 * spread * longer),
                longer / 12.5 * (1 - chain.model.q) * chain.slowest_hop,
                chain.L,
            )
            yield Note(
                "The MSD is not yet linear, so MSD / 2t is too high. Raise `t_max` to {} and `L` to {}.",
                (relaxation.rounded_up(longer), relaxation.rounded_up(size)),
            )
            return
    if len(values) >= 30 and (early := np.searchsorted(lag, lag[-1] / 4)) < len(lag) - 1:
        excess = estimates - (values[:, -1] - values[:, early]) / (2 * (lag[-1] - lag[early]))
        if excess.mean() > _SIGMAS * excess.std(ddof=1) / math.sqrt(len(values)):
            yield Note(
                "The MSD is not linear: its late slope is below MSD / t. Raise `t_max` to {}, and `L` too.",
                (10 * lag[-1],),
            )
