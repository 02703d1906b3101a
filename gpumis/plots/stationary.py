"""Plots of time averages."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis, theory
from gpumis.analysis.points import by_point, points_of
from gpumis.analysis.summary import predicted_current
from gpumis.chain import Chain
from gpumis.plots import style


def _predicted_profile(chain: Chain, x: np.ndarray) -> np.ndarray:
    model, rho0, rhoL = chain.model, chain.rho0, chain.rhoL
    if rho0 is None or rhoL is None:
        return np.full(len(x), np.nan if chain.ring is None else chain.particles / chain.L)
    if model.q == 1:
        return theory.hydrodynamic_profile(model, rho0, rhoL, x)
    if theory.phase(model, rho0, rhoL) == "coexistence":
        return rho0 + (rhoL - rho0) * x  # a shock that is equally likely anywhere
    if np.isfinite(stable := theory.stable_position(model, rho0, rhoL)):
        return np.where(x < stable, *theory.domain_densities(model, rho0, rhoL))
    return np.full(len(x), theory.bulk_density(model, rho0, rhoL))


def density_profile(ds: xr.Dataset, ax: Axes | None = None, name: str = "") -> Axes:
    """The density against site / L, with the profile of a long chain. `name` leads each label."""
    ax, x = style.axes(ax), np.linspace(0.001, 0.999, 400)
    for part, look in style.series(ds, ax, name=name):
        style.band(ax, part["site"] / part["L"], analysis.time_average(part), look)
        if np.isfinite(profile := _predicted_profile(points_of(part).item().chain, x)).any():
            ax.plot(x, profile, label="theory", **style.THEORY)
    ax.set_xlim(0, 1)
    return style.finish(ax, "$i / L$", r"density $\rho_i$")


def current(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The current against the last swept parameter, or with no sweep, block by block."""
    ax, swept = style.axes(ax), points_of(ds).dims
    along = str(swept[-1]) if swept else "block"
    for part, look in style.series(ds.sortby(along), ax, keep=along):
        found = analysis.time_average(part if swept else part.rename(block="window"), "current")
        style.points(ax, part[along], found, look)
        if np.isfinite(expected := by_point(part, predicted_current).broadcast_like(part[along])).any():
            ax.plot(part[along], expected, label="theory", **style.THEORY)
    return style.finish(ax, style.symbol(along) if swept else "block of time", "current $J$")


def correlations(ds: xr.Dataset, ax: Axes | None = None, m: int = 1, n: int = 1) -> Axes:
    """L C^{mn} along the chain, with the exact curve for symmetric simple exclusion."""
    ax = style.axes(ax)
    for part, look in style.series(ds, ax):
        chain = points_of(part).item().chain
        style.band(
            ax, (part["bond"] + 0.5) / chain.L, analysis.correlations(part).sel(m=m, n=n) * chain.L, look
        )
        if chain.model.k == 1 and chain.model.q == 1 and chain.rho0 is not None:
            bond = np.arange(1, chain.L - 1)
            exact = (-1) ** (m + n) * theory.sep_correlation(chain.rho0, chain.rhoL, chain.L, bond)
            ax.plot((bond + 0.5) / chain.L, exact * chain.L, label="theory", **style.THEORY)
    return style.finish(ax, "$i / L$", f"$L\\,C_i^{{{m}{n}}}$")


def shock_distribution(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The probability of S, with a Gaussian through the whole and one through the half-integer values."""
    ax = style.axes(ax)
    for part, look in style.series(ds, ax):
        found, fits = analysis.time_average(part, "shock_histogram"), analysis.gaussian_fits(part)
        seen = found.where(found["value"] > 1e-3 * found["value"].max())
        style.points(ax, part["S"] / part["L"], seen, {**look, "markersize": 1.5, "capsize": 0})
        for parity in fits["parity"]:
            curve = fits["curve"].sel(parity=parity).where(seen["value"].notnull()).dropna("S")
            ax.plot(curve["S"] / part["L"], curve, **style.THEORY, label="Gaussian fits")
    return style.finish(ax, "$S / L$", "probability")


def gap_distribution(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The probability of S0 - S2."""
    ax = style.axes(ax)
    for part, look in style.series(ds, ax):
        found = analysis.time_average(part, "gap_histogram")
        style.band(ax, part["gap"], found.where(found["value"] > 2 * found["error"].fillna(0)), look)
    style.logarithmic(ax, "y")
    return style.finish(ax, "$S_0 - S_2$", "probability")
