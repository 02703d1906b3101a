"""Plots of theory alone."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from scipy import ndimage

from gpumis import theory
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.model.rates import Misanthrope
from gpumis.plots import style

_MOST_DENSITIES = 3000
PHASES = {
    "left-reservoir": r"$J(\rho_0)$",
    "right-reservoir": r"$J(\rho_L)$",
    "maximal-current": "maximal",
    "minimal-current": "minimal",
}


@documented
def fundamental_diagram(
    model: Misanthrope,
    ax: Axes | None = None,
    name: str | None = None,
    *,
    label: str | None = None,
    color: Any = None,
    up_to: float | None = None,
) -> Axes:
    """The current against the density, with a dot at any critical density.

    Parameters
    ----------
    up_to
        The highest density. By default it is k, and for k = inf it is 5, or twice the critical density.
    """
    ax = style.axes(ax)
    critical = theory.critical_density(model)
    usual = model.k
    if usual == math.inf:
        usual = max(2 * critical, 5) if critical < math.inf else 5
    highest = usual if up_to is None else checks.fraction("up_to", up_to, model.k)
    rho = np.linspace(0, highest, min(200 * math.ceil(highest), _MOST_DENSITIES) + 1)
    colour = style.look(len(ax.get_legend_handles_labels()[1]))["color"]
    colour = colour if color is None else color
    ax.plot(rho, theory.current(model, rho), color=colour, label=label or name)
    if critical <= highest:
        ax.plot(critical, theory.current(model, critical), "o", color=colour, markersize=4)
    return style.finish(ax, r"$\rho$", "current $J$")


@documented
def phase_diagram(model: Misanthrope, ax: Axes | None = None) -> Axes:
    """What sets the current, in the plane of the two reservoir densities."""
    model._require_finite()
    ax = style.axes(ax)
    # The two grids differ, so that no cell lies on the diagonal or on a coexistence line.
    rho0, rhoL = np.meshgrid(*(model.k * (np.arange(600) + offset) / 600 for offset in (0.41, 0.53)))
    phases = theory.phase(model, rho0, rhoL)
    flow = theory.stationary_current(model, rho0, rhoL)
    codes = np.select([phases == name for name in PHASES], range(len(PHASES)), np.nan)
    extent = (0, model.k, 0, model.k)
    colours = ListedColormap([style.COLOURS[index] for index in (5, 4, 2, 3)])
    ax.imshow(
        codes, colours, vmin=0, vmax=3, alpha=0.55, origin="lower", extent=extent, interpolation="nearest"
    )
    for name, text in PHASES.items():
        inside = phases == name
        plateaus = np.unique(flow[inside].round(9)) if name.endswith("current") else [None]
        for level in plateaus:
            regions, count = ndimage.label(inside if level is None else inside & (flow.round(9) == level))
            for region in (regions == index for index in range(1, count + 1)):
                if region.mean() > 0.002:
                    ax.contour(rho0, rhoL, region, [0.5], colors="black", linewidths=0.6)
                    depth = ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1]
                    middle = depth.argmax()
                    place = rho0.flat[middle], rhoL.flat[middle]
                    ax.text(*place, text, ha="center", va="center", fontsize="small")
    return style.finish(ax, r"$\rho_0$", r"$\rho_L$")
