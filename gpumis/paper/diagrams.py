"""Figures 1 and 5: fundamental diagrams and phase diagrams."""

from matplotlib.figure import Figure

from gpumis import analysis, plots
from gpumis.analysis.points import chain_of
from gpumis.paper.panels import Data, panels
from gpumis.paper.table import Row
from gpumis.physics.model import Misanthrope
from gpumis.plots import style


def fundamental(figure: Figure, data: Data) -> list[Row]:
    general, extreme = panels(figure, 2)
    for ring in data.values():
        model = chain_of(ring.isel(ring=0)).model
        ax, p = extreme if model.extreme else general, model.p
        look = style.look(len(ax.get_legend_handles_labels()[1]))
        plots.fundamental_diagram(model, ax, f"$a$ = {p[1, 1] / p[2, 0]:g}, $b$ = {p[2, 0] / p[1, 0]:g}")
        style.points(ax, ring["ring"], analysis.time_average(ring, "current"), look)
    for ax, rates in ((general, "$p_{10}$ = 1"), (extreme, "$p_{10}$ = 2, $p_{21}$ = 1")):
        ax.set_title(f"{rates}; markers: rings of 100 sites", loc="right", fontsize="small")
    return []


def phases(figure: Figure, data: Data) -> list[Row]:
    unequal, extreme = panels(figure, 2)
    plots.phase_diagram(Misanthrope(p10=1, p21=0.7, p11=0.017), unequal)
    unequal.set_title("$a$ = 0.01, $b$ = 1.7", loc="right", fontsize="small")
    plots.phase_diagram(Misanthrope(), extreme)
    extreme.plot([1.5, 1.5, 2], [0, 0.5, 0.5], **style.THEORY)
    extreme.text(1.75, 0.07, r"$\langle s \rangle$ = 0.5", ha="center", fontsize="small")
    extreme.set_title("$a$ = 0, $b$ = 2", loc="right", fontsize="small")
    return []
