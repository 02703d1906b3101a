"""Figures 6 and 7: the shock of the totally asymmetric chain."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis import analysis, plots, theory
from gpumis.analysis.fits import Range
from gpumis.model.rates import Misanthrope
from gpumis.paper.panels import Data, inset, panels, sizes
from gpumis.paper.runs import COEXISTENCE_RHO0, MSD_RHO0
from gpumis.paper.table import Row, fitted, measured
from gpumis.plots import style
from gpumis.plots.series import series


def _largest_sizes(ds: xr.Dataset) -> Range:
    """One rule for z and e at every scale: the top factor of 8 in L."""
    return sizes(ds).max() / 8, np.inf


def _name_size(ax: Axes, ds: xr.Dataset) -> None:
    ax.set_title(style.label({"L": int(ds["L"])}), loc="right", fontsize="small")


def diffusion(figure: Figure, data: Data) -> list[Row]:
    paths, snapshots, profiles, spread = panels(figure, 4)
    for ax, run in ((snapshots, "snapshot-1.1"), (profiles, "coexistence-1.1"), (spread, "msd-1.1")):
        _name_size(ax, data[run])
    _name_size(plots.shock_paths(data["coexistence-paths"], paths), data["coexistence-paths"])
    for index, rho0 in enumerate(COEXISTENCE_RHO0):
        name = style.label({"rho0": rho0})
        smoothed = analysis.coarse_grained(data[f"snapshot-{rho0}"]).squeeze()
        x = smoothed["site"] / smoothed["L"]
        snapshots.plot(x, smoothed, color=style.COLOURS[index], linewidth=0.8, label=name)
        snapshots.hlines([rho0, 2 - rho0], 0, 1, label=style.LONG_CHAIN, **style.THEORY)
        plots.density_profile(data[f"coexistence-{rho0}"], profiles, name)
    snapshots.set_ylim(top=2)
    style.finish(snapshots, "$i / L$", "$r_i$", loc="upper right")

    small = inset(spread, 0.66, 0.11, 0.31, 0.27)
    line = np.linspace(1.07, 1.5, 100)
    rows = []
    small.plot(line, theory.shock_diffusivity(Misanthrope(), line, 2 - line), **style.THEORY)
    for index, rho0 in enumerate(MSD_RHO0):
        ds = data[f"msd-{rho0}"]
        plots.msd(ds, spread, style.label({"rho0": rho0}))
        estimated = analysis.diffusivity(ds)
        style.points(small, rho0, estimated, style.look(index))
        guess = float(theory.shock_diffusivity(Misanthrope(), rho0, 2 - rho0))
        times = f"t = {estimated['fit_min']:g} to {estimated['fit_max']:g}"
        rows.append(measured(f"D_S, rho0 = {rho0}", guess, estimated, times))
    small.set(xlabel=r"$\rho_0$", ylabel="$D_S$")
    spread.set_ylim(bottom=spread.get_ylim()[0] / 8)
    style.legend(spread, frameon=False, loc="upper left", ncols=2, columnspacing=0.8)
    return rows


def _positions(ax: Axes, profiles: xr.Dataset, near: xr.Dataset) -> list[Row]:
    plots.density_profile(profiles, ax)
    _name_size(ax, profiles)
    style.legend(ax, frameon=False, loc="lower left", bbox_to_anchor=(0, -0.02), ncols=2)
    small = inset(ax, 0.69, 0.62, 0.29, 0.34)
    for part, look in series(near, "shock_histogram", small, None, None, keep="rho0"):
        style.points(small, part["rho0"], analysis.shock_position(part), look | {"linestyle": "-", "lw": 0.6})
    style.finish(small, r"$\rho_0$", r"$\langle s \rangle$", fontsize=6, labelspacing=0.1)
    estimated = analysis.shock_position(profiles)
    where = f"L = {int(profiles['L'])}"
    return [
        measured(f"<s>, rho0 = {rho0}", s, estimated.sel(rho0=rho0), where)
        for rho0, s in ((1.5, 0.25), (1.6, 0.5))
    ]


def _as_in_the_paper(ax: Axes) -> None:
    """Without the theory of the slow shock, which has a figure of its own."""
    for line in [line for line in ax.lines if line.get_label() == style.LEADING_ORDER]:
        line.remove()
    style.legend(ax)


def _widths(ax: Axes, ds: xr.Dataset) -> Row:
    widths = analysis.shock_width(ds)
    fit = analysis.power_law(widths, _largest_sizes(ds))
    L = sizes(ds)
    style.points(ax, L, widths, style.look(0))
    line = float(fit["amplitude"]) * L ** float(fit["exponent"])
    ax.plot(L, line, label=f"$L^{{{fit['exponent']:.3f}}}$", **style.THEORY)
    style.logarithmic(ax)
    style.finish(ax, "$L$", r"$\Delta S$", loc="lower right")
    small = plots.shock_distribution(ds.sel(L=200), inset(ax, 0.15, 0.63, 0.36, 0.33))
    _as_in_the_paper(small)
    small.legend().remove()
    small.set_ylabel("$P(S)$, $L$ = 200")
    return fitted("e, rho0 = 1.7", 0.74, fit)


def _gaps(ax: Axes, ds: xr.Dataset) -> list[Row]:
    gaps = analysis.mean_gap(ds)
    fit = analysis.inverse_size_fit(gaps, _largest_sizes(ds))
    L = np.geomspace(sizes(ds).min(), sizes(ds).max())
    style.points(ax, ds["L"], gaps, style.look(0))
    line = float(fit["v"]) - float(fit["w"]) / L
    ax.plot(L, line, label=f"{fit['v']:.3f} - {fit['w']:.1f} / $L$", **style.THEORY)
    style.logarithmic(ax, "x")
    style.finish(ax, "$L$", r"$\langle S_0 - S_2 \rangle$", loc="upper left")
    plots.gap_distribution(ds.sel(L=200), inset(ax, 0.55, 0.13, 0.4, 0.42))
    return [fitted(f"{name} in <S0 - S2> = v - w / L", np.nan, fit, name) for name in "vw"]


def maximal_current(figure: Figure, data: Data) -> list[Row]:
    early, late, profiles, passage, width, gap = panels(figure, 6)
    for ax, ds in ((early, data["short-paths"]), (late, data["long-paths"])):
        _name_size(plots.shock_paths(ds, ax), ds)
    times = data["first-passage"]
    _as_in_the_paper(plots.first_passage(times, passage, _largest_sizes(times)))
    fits = analysis.power_law(analysis.mean_first_passage(times), _largest_sizes(times))
    rows = [
        fitted(f"z, rho0 = {rho0}", z, fits.sel(rho0=rho0))
        for rho0, z in ((1.4, 1), (1.5, 2.14), (1.6, 2.21))
    ]
    rows += [_widths(width, data["width"]), *_gaps(gap, data["width"])]
    return rows + _positions(profiles, data["maximal-profiles"], data["near-boundary"])
