"""Plots of time averages."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis
from gpumis.analysis.points import (
    along,
    by_theory,
    has_rules,
    hop_chain_of,
    known_theory,
    number,
    on_datasets,
)
from gpumis.analysis.samples import average, finished
from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.common.options import CHAIN_PARAMETERS, SWEPT
from gpumis.model.hop_chain import HopChain
from gpumis.model.labels import hop_chain_from, present, to_labels
from gpumis.plots import style
from gpumis.plots.series import average_along, longest_dim, points_with_data, series
from gpumis.theory.hydrodynamics import hydrodynamic_profile, sep_correlation
from gpumis.theory.langmuir import langmuir_for
from gpumis.theory.of_chain import (
    exact_current,
    exclusion_bulk,
    extra_lengths,
    is_plain_ring,
    limiting_current,
    ring_for,
    theory_for,
)
from gpumis.theory.well import predicted_well

_MOST_LINEAR_OCCUPATIONS = 50
_FINE = np.linspace(0.001, 0.999, 400)  # places along the chain


def _above_the_noise(estimated: xr.Dataset) -> xr.Dataset:
    return estimated.where(estimated["value"] > 2 * estimated["error"].fillna(0))


def _predicted_profile(chain: HopChain, x: np.ndarray) -> np.ndarray:
    if (langmuir := langmuir_for(chain)) is not None:
        return langmuir.profile(x)
    theory = theory_for(chain)
    if theory is None:
        return np.full(len(x), chain.particles / chain.L if is_plain_ring(chain) else np.nan)
    if chain.q == 1:
        before, after = extra_lengths(chain)
        return hydrodynamic_profile(*theory, ((x * chain.L + before) / (chain.L + before + after)).clip(0, 1))
    bulk = exclusion_bulk(chain)
    if bulk is not None and bulk.phase == "reverse-bias":
        return np.where(x < 0.5, theory.rho0, theory.rhoL)
    if (bulk or theory).phase == "coexistence":
        return theory.rho0 + (theory.rhoL - theory.rho0) * x  # a shock that is equally likely anywhere
    if np.isfinite(theory.stable_position):
        return np.where(x < theory.stable_position, *theory.domain_densities)
    return np.full(len(x), theory.bulk_density if bulk is None else bulk.density)


@on_datasets
def density_profile(
    ds: xr.Dataset, ax: Axes | None = None, name: str = "", *, label: str | None = None, color: Any = None
) -> Axes:
    """The density against site / L, with the profile of a long chain."""
    ax = style.axes(ax)
    for part, look in series(ds, "density", ax, label or name, color):
        estimated = along(analysis.time_average(part), "site")
        chain = hop_chain_of(part)
        style.band(ax, estimated["site"] / number(part, "L"), estimated, look)
        if chain and np.isfinite(profile := _predicted_profile(chain, _FINE)).any():
            entry = style.LONG_CHAIN if chain.only_hops else style.MEAN_FIELD
            ax.plot(_FINE, profile, label=entry, **style.THEORY)
    return style.finish_profile(ax, ds, r"density $\rho_i$")


def current_profile(ds: xr.Dataset, ax: Axes) -> None:
    """With attachment. In the stationary state, what a site gains adds to the current of the next bond."""
    for part, look in series(ds, "current", ax, None, None):
        chain = hop_chain_of(part)
        assert chain is not None
        occupation = along(finished(part, "occupation"), "site").sel(site=slice(chain.sites))
        attached = (chain.attach or 0) * (1 - occupation.sel(n=chain.k, drop=True))
        detached = (chain.detach or 0) * (occupation * occupation["n"]).sum("n", min_count=1)
        gains = (attached - detached).reindex(site=np.arange(chain.L) + chain.first_bond, fill_value=0)
        rise = gains.cumsum("site", skipna=False)
        currents = finished(part, "current") + rise - rise.mean("site")  # the first is the mean of all bonds
        style.band(ax, (currents["site"] + 0.5) / chain.L, average(currents), look)
        if (langmuir := langmuir_for(chain)) is not None:
            rho = langmuir.profile(_FINE)
            drift = (1 - chain.q) * chain.model.p[1, 0]
            ax.plot(_FINE, drift * rho * (1 - rho), label=style.MEAN_FIELD, **style.THEORY)
    style.finish_profile(ax, ds, "current $J_i$")


def _draw_predicted_current(ax: Axes, part: xr.Dataset, dim: str) -> None:
    """A smooth curve where one parameter varies, and otherwise a mark at each point."""
    x = part[dim].to_numpy()
    line = {**style.THEORY}
    x = x if x.dtype.kind in "if" else np.array([style.plain(each) for each in x])
    varying = [name for name in CHAIN_PARAMETERS if name in part.coords and dim in part[name].dims]
    chain = hop_chain_of(part.isel({dim: 0}))
    is_symmetric = bool((part["q"] == 1).all())
    predict = exact_current if is_symmetric else limiting_current  # whose limit at q = 1 is just 0
    at_this_size = by_theory(part, exact_current).broadcast_like(part[dim])
    if not is_symmetric and np.isfinite(at_this_size).any():
        ax.plot(x, at_this_size, color="black", linestyle="none", marker="x", markersize=5, label=style.EXACT)
    is_smooth = varying == [dim] and x.dtype.kind in "if" and (dim == "ring" or "rates" not in part.coords)
    if is_smooth and dim != "footprint" and chain and chain.is_uniform and np.ptp(x) > 0:
        if dim == "L":
            x = np.unique(np.geomspace(x[0], x[-1], 100).round())
        else:
            x = np.union1d(np.linspace(x[0], x[-1], 101), x)
        # On a long ring the rounding of the particles makes no steps.
        labels = to_labels(chain) | ({"L": limits.MAX_SIZE} if dim == "ring" else {})
        between = (hop_chain_from(present(labels | {dim: value})) for value in x.tolist())
        expected = np.array([predict(each) for each in between if each])
    else:
        expected = by_theory(part, predict).broadcast_like(part[dim]).to_numpy()
        line |= {"linestyle": "none", "marker": "_", "markersize": 12} if varying else {}
    if np.isfinite(expected).any():
        ax.plot(x, expected, label=style.EXACT if is_symmetric else style.LONG_CHAIN, **line)


@on_datasets
def current(ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, color: Any = None) -> Axes:
    """The current against the parameter with the most values, or with no sweep, block by block."""
    points_with_data(ds, "current")
    ax = style.axes(ax)
    dim = longest_dim(ds[["current"]])
    if dim not in (*SWEPT, "block", "profile"):
        # Runs were joined along a new name, so show what differs, if only one thing does.
        differing = [name for name in SWEPT if name in ds.coords and ds[name].dims == (dim,)]
        if len(differing) == 1:
            dim = differing[0]
        else:
            ds = ds.assign_coords({dim: ds[dim]})
    for part, look in series(along(ds, dim), "current", ax, label, color, keep=dim):
        estimated = average_along(finished(part, "current"), dim)
        # A ring holds whole particles, so its label need not be its density.
        if dim == "ring" and part[dim].dtype.kind == "f" and "L" in part.coords:
            part = part.assign_coords(ring=np.floor(part["ring"] * part["L"] + 0.5) / part["L"])
        style.points(ax, part[dim], estimated, look)
        if not has_rules(ds):
            _draw_predicted_current(ax, part, dim)
    style.as_spaced(ax, ds[dim])
    return style.finish(ax, style.symbol(dim), "current $J$")


@on_datasets
def correlations(
    ds: xr.Dataset,
    ax: Axes | None = None,
    m: int = 1,
    n: int = 1,
    *,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """L C^{mn} along the chain, with the exact curve for symmetric simple exclusion.

    Parameters
    ----------
    m
        The occupation left of the bond.
    n
        The occupation right of it.
    """
    ax = style.axes(ax)
    for part, look in series(ds, "pair", ax, label, color):
        estimated = along(analysis.correlations(part), "bond")
        chain = hop_chain_of(part)
        if m not in estimated["m"] or n not in estimated["n"]:
            raise InputError("There is no C^{{mn}} for m = {} and n = {} here.", m, n)
        L = number(part, "L")
        style.band(ax, (estimated["bond"] + 0.5) / L, estimated.sel(m=m, n=n) * L, look)
        theory = known_theory(part)
        if chain and theory and chain.k == 1 and chain.q == 1 and not any(extra_lengths(chain)):
            bond = np.arange(1, chain.L - 1)
            exact = (-1) ** (m + n) * sep_correlation(theory.rho0, theory.rhoL, chain.L, bond)
            ax.plot((bond + 0.5) / chain.L, exact * chain.L, label=style.EXACT, **style.THEORY)
    return style.finish_profile(ax, ds, f"$L\\,C_i^{{{m}{n}}}$")


def _is_in_a_well(chain: HopChain) -> bool:
    """Elsewhere the shock is spread evenly over the chain, or pressed against one end."""
    theory = theory_for(chain)
    return theory is not None and (0 < theory.stable_position < 1 or 0 < theory.x_star < 1)


@on_datasets
def shock_distribution(
    ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """The probability of S.

    Where the shock is held in the bulk, Gaussians go through the whole and the half-integer values. The
    theory of the slow shock is for the mean of the two.
    """
    ax = style.axes(ax)
    for part, look in series(ds, "shock_histogram", ax, label, color):
        estimated = along(analysis.time_average(part, "shock_histogram"), "S")
        chain = hop_chain_of(part)
        seen = estimated.where(estimated["value"] > 1e-3 * estimated["value"].max())
        crowded = {"markersize": 1.5, "capsize": 0} if seen["value"].count() > 50 else {}
        style.points(ax, estimated["S"] / number(part, "L"), seen, look | crowded)
        if chain is None:
            continue
        if _is_in_a_well(chain) and abs(estimated["value"].sum() - 1) < 1e-6:
            fits = analysis.gaussian_fits(part)
            for parity in fits["parity"]:
                curve = fits["curve"].sel(parity=parity).where(seen["value"].notnull()).dropna("S")
                ax.plot(curve["S"] / chain.L, curve, **style.THEORY, label=style.GAUSSIANS)
        if (well := predicted_well(chain)) is not None:
            probability = np.exp(well.log_weights) / (2 * well.step)  # S takes a value at every half site
            is_likely = probability > 1e-3 * probability.max()
            style.leading_order(ax, well.places[is_likely] / chain.L, probability[is_likely])
    ax.set_ylim(bottom=0)
    return style.finish(ax, "$S / L$", "probability")


@on_datasets
def gap_distribution(
    ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """The probability of S0 - S2."""
    ax = style.axes(ax)
    for part, look in series(ds, "gap_histogram", ax, label, color):
        estimated = along(analysis.time_average(part, "gap_histogram"), "gap")
        style.band(ax, estimated["gap"], _above_the_noise(estimated), look)
    style.logarithmic(ax, "y")
    return style.finish(ax, "$S_0 - S_2$", "probability")


@on_datasets
def occupation_distribution(
    ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """The share of the sites that hold n particles, with the exact curve of a ring. It needs k above 15."""
    ax = style.axes(ax)
    for part, look in series(ds, "occupation_histogram", ax, label, color):
        estimated = along(analysis.time_average(part, "occupation_histogram"), "n")
        seen = _above_the_noise(estimated)
        style.band(ax, seen["n"], seen, look)
        chain = hop_chain_of(part)
        if chain is not None and (ring := ring_for(chain)) is not None:
            likely = np.where(ring.distribution > float(seen["value"].min()) / 10, ring.distribution, np.nan)
            ax.plot(likely, label=style.EXACT, **style.THEORY)
    highest = ax.dataLim.xmax
    if highest > _MOST_LINEAR_OCCUPATIONS:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(-0.2, 1.2 * highest)
    style.logarithmic(ax, "y")
    return style.finish(ax, "$n$", "share of the sites")
