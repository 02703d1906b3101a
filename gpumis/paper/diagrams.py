"""Figures 1 and 5: fundamental diagrams and phase diagrams."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis import analysis, plots, theory
from gpumis.analysis.points import chains
from gpumis.model.rates import Misanthrope
from gpumis.paper.panels import Data, panels
from gpumis.paper.table import Row
from gpumis.plots import style


def _model_of(ds: xr.Dataset) -> Misanthrope:
    return chains(ds).item(0).model


def fundamental(figure: Figure, data: Data) -> list[Row]:
    general, extreme = panels(figure, 2)
    for ring in data.values():
        model = _model_of(ring)
        ax = extreme if model.extreme else general
        p = model.p
        look = style.look(len(ax.get_legend_handles_labels()[1]))
        plots.fundamental_diagram(model, ax, f"$a$ = {p[1, 1] / p[2, 0]:g}, $b$ = {p[2, 0] / p[1, 0]:g}")
        style.points(ax, ring["ring"], analysis.time_average(ring, "current"), look)
    for ax, rates in ((general, "$p_{10}$ = 1"), (extreme, "$p_{10}$ = 2, $p_{21}$ = 1")):
        ax.set_title(f"{rates}; markers: rings of 100 sites", loc="right", fontsize="small")
    return []


def _check_phases(ax: Axes, ds: xr.Dataset) -> list[Row]:
    """Each phase has its own density far from the ends, so mark which of those each point is nearest."""
    model = _model_of(ds)
    L = int(ds["L"])
    middle = ds["density"].sel(site=slice(0.4 * L, 0.6 * L)).mean(["replica", "block", "site"])
    rho0, rhoL = (grid.to_numpy() for grid in xr.broadcast(ds["rho0"], ds["rhoL"]))
    predicted = theory.bulk_density(model, rho0, rhoL)
    plateaus = np.unique(predicted[np.char.endswith(theory.phase(model, rho0, rhoL), "current")])
    candidates = np.stack(np.broadcast_arrays(rho0, rhoL, *plateaus))
    nearest = abs(candidates - middle.to_numpy()).argmin(axis=0)
    # Two phases whose densities are this close cannot be told apart at this size.
    agrees = abs(np.choose(nearest, candidates) - predicted) < 1 / np.sqrt(L)
    ax.plot(rho0[agrees], rhoL[agrees], ".", color="black", markersize=3)
    ax.plot(rho0[~agrees], rhoL[~agrees], "x", color="red", markersize=5)
    excess = abs(ds["current"].mean(["replica", "block"]) - theory.stationary_current(model, rho0, rhoL))
    where = f"L = {L}, {agrees.size} points"
    return [
        Row("figure 5a: share of points in the predicted phase", 1, agrees.mean(), np.nan, where),
        Row("figure 5a: largest error of the predicted current", np.nan, float(excess.max()), np.nan, where),
    ]


def phases(figure: Figure, data: Data) -> list[Row]:
    unequal, extreme = panels(figure, 2)
    plots.phase_diagram(_model_of(data["phases"]), unequal)
    unequal.set_title("$a$ = 0.01, $b$ = 1.7; dots: simulation agrees", loc="right", fontsize="small")
    plots.phase_diagram(Misanthrope(), extreme)
    extreme.plot([1.5, 1.5, 2], [0, 0.5, 0.5], **style.THEORY)
    extreme.text(1.75, 0.07, r"$\langle s \rangle$ = 0.5", ha="center", fontsize="small")
    extreme.set_title("$a$ = 0, $b$ = 2", loc="right", fontsize="small")
    return _check_phases(unequal, data["phases"])
