"""Figures 3 and 4: the symmetric chain between reservoirs 2 and 0."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis import analysis, plots
from gpumis.analysis.fits import Range
from gpumis.paper.panels import Data, inset, panels, sizes
from gpumis.paper.runs import SYMMETRIC_P10
from gpumis.paper.table import Row, fitted, measured
from gpumis.plots import style

PAPER_D = 0.411


def _window(ds: xr.Dataset) -> Range:
    """The paper's window, l / 5 < L <= l, at the largest size."""
    return sizes(ds).max() / 5 + 0.1, np.inf


def _draw_excess(
    ax: Axes, excesses: dict[int, xr.Dataset], d: float, amplitudes: dict[int, xr.Dataset]
) -> None:
    windows = inset(ax, 0.13, 0.09, 0.36, 0.24)
    for index, (p10, excess) in enumerate(excesses.items()):
        L = sizes(excess)
        look = style.look(index)
        style.points(ax, L, excess, {**look, "label": style.label({"p10": p10})})
        ax.plot(L, float(amplitudes[p10]["value"]) * L**-d, color=look["color"], linewidth=0.8)
        root_log = float(analysis.root_log_fit(excess, _window(excess))["amplitude"]) * np.sqrt(np.log(L) / L)
        ax.plot(L, root_log, color="black", linestyle=":", linewidth=0.9, label=r"$\sqrt{\ln L / L}$")
        local = analysis.sliding_exponents(excess, weighted=True).isel(upper=slice(2, None))
        slopes = xr.Dataset({"value": -local["exponent"], "error": local["exponent_error"]})
        style.points(windows, local["upper"], slopes, {**look, "markersize": 2})
    windows.axhline(PAPER_D, **style.THEORY)
    windows.set(xlabel=r"$\ell$", ylabel="$d$")
    style.logarithmic(ax)
    ax.set_ylim(ax.get_ylim()[0] / 2.5, ax.get_ylim()[1] * 1.7)
    ax.set_title(f"lines: $c\\,L^{{-{d:.3f}}}$", loc="right", fontsize="small")
    style.finish(ax, "$L$", r"$\Delta\rho(x^* L, L)$", loc="upper right", ncols=3, columnspacing=0.5)


def _draw_collapse(ax: Axes, curves: dict[str, xr.Dataset], x: str, reach: float) -> None:
    for index, (name, curve) in enumerate(curves.items()):
        near = curve.where(abs(curve["u"]) < reach).dropna("site", subset=["value"])
        thinned = near.isel(site=slice(None, None, 1 + near.sizes["site"] // 60))
        look = {**style.look(index), "label": name, "markersize": 2.5, "capsize": 0}
        style.points(ax, thinned["u"], thinned, look)
    style.finish(ax, x, r"$L^d \Delta\rho / c$")


def _rival_fits(p10: int, excess: xr.Dataset) -> list[Row]:
    """Both forms over the same sizes, for their chi-squared."""
    rows = []
    for span, name in ((_window(excess), f"p10 = {p10}"), (None, f"p10 = {p10}, all sizes")):
        power = analysis.power_law(excess, span, weighted=True)
        root = analysis.root_log_fit(excess, span)
        rows.append(fitted(f"d, {name}", PAPER_D if span else np.nan, power, sign=-1))
        rows.append(fitted(f"A in A sqrt(ln L / L), {name}", np.nan, root, "amplitude"))
    free = analysis.root_log_fit(excess, free_scale=True)
    title = f"A in A sqrt(ln(L / {free['scale']:.2g}) / L), p10 = {p10}"
    return [*rows, fitted(title, np.nan, free, "amplitude")]


def symmetric(figure: Figure, data: Data) -> list[Row]:
    profiles, decay, by_size, by_rate = panels(figure, 4)
    runs = {p10: data[f"symmetric-{p10}"] for p10 in SYMMETRIC_P10}
    excesses = {p10: analysis.excess_density(ds) for p10, ds in runs.items()}
    fits = {
        p10: analysis.power_law(excess, _window(excess), weighted=True) for p10, excess in excesses.items()
    }
    slopes = np.array([fit["exponent"] for fit in fits.values()])
    errors = np.array([fit["exponent_error"] for fit in fits.values()])
    d = -float(np.average(slopes, weights=errors**-2))
    amplitudes = {
        p10: analysis.excess_amplitude(excess, d, _window(excess)) for p10, excess in excesses.items()
    }
    ends = [float(fit[end]) for fit in fits.values() for end in ("fit_min", "fit_max")]
    span = f"L = {min(ends):g} to {max(ends):g}"
    scatter = f"{(((slopes + d) / errors) ** 2).sum():.1f} / {len(slopes) - 1}"
    rows = [Row("d, all four p10", PAPER_D, d, float((errors**-2).sum() ** -0.5), span, scatter)]

    for p10 in (3, 9):
        plots.density_profile(runs[p10].isel(L=[0, -1]), profiles, style.label({"p10": p10}))
    _draw_excess(decay, excesses, d, amplitudes)
    collapsed = analysis.collapse(runs[3], d, float(amplitudes[3]["value"]))
    curves = {style.label({"L": L}): collapsed.sel(L=L) for L in sizes(collapsed)[::-2]}
    _draw_collapse(by_size, curves, "$(x - x^*) L^d$", 2)
    curves = {}
    for p10, ds in runs.items():
        # Below the largest size, where the short averages of the fast chains are still sharp.
        chosen = ds.isel(L=-3)
        c = float(amplitudes[p10]["value"])
        sides = analysis.rescalers(chosen, d, c)
        name = style.label({"p10": p10, "L": int(chosen["L"])})
        curves[name] = analysis.collapse(chosen, d, c, sides)
        if p10 == 3:
            rows += _rival_fits(p10, excesses[p10])
        else:
            rows.append(fitted(f"d, p10 = {p10}", PAPER_D, fits[p10], sign=-1))
    _draw_collapse(by_rate, curves, r"$(x - x^*) L^d / |u^\pm|$", 5)
    return rows + [measured(f"c, p10 = {p10}", np.nan, c, "that of d") for p10, c in amplitudes.items()]


def correlations(figure: Figure, data: Data) -> list[Row]:
    ds = data["symmetric-3"]
    estimated = analysis.correlations(ds)
    L = ds["L"]
    at_kink = estimated.sel(bond=L // 4)
    for ax, (m, n) in zip(panels(figure, 4), ((0, 0), (1, 1), (2, 2), (2, 0)), strict=True):
        plots.correlations(ds.isel(L=slice(-2, None, -2)), ax, m, n)
        ax.axvline(0.25, color="grey", linewidth=0.5)
        low, high = ax.get_ylim()
        ax.set_ylim(bottom=low - 0.85 * (high - low))
        style.legend(ax, frameon=False, loc="lower left")
        small = inset(ax, 0.48, 0.11, 0.34, 0.31)
        # The 2s live left of x*, and the 0s right of it.
        eighths = 1 if m == 2 else 5
        away = estimated.sel(bond=eighths * L // 8)
        for index, (place, where) in enumerate(((at_kink, "x^*"), (away, f"{eighths}/8"))):
            look = {**style.look(6 - 3 * index), "label": f"${where}$", "markersize": 2}
            style.points(small, L, abs(place.sel(m=m, n=n)), look)
        small.plot(L, abs(at_kink["value"].sel(m=m, n=n))[0] * L[0] / L, label="$1/L$", **style.THEORY)
        style.logarithmic(small)
        style.finish(small, "$L$", "$|C|$", fontsize=7, loc="center left", bbox_to_anchor=(0.98, 0.5))
    # The other three change sign at x* as L grows, so they have no exponent to fit.
    fit = analysis.power_law(abs(at_kink.sel(m=2, n=0)), _window(ds), weighted=True)
    return [fitted("decay exponent of C^20 at x* (paper: below 1)", np.nan, fit, sign=-1)]
