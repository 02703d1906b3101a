"""Finite-size scaling of the symmetric chain around x*, where its hydrodynamic profile has a kink."""

import numpy as np
import xarray as xr

from gpumis import theory
from gpumis.analysis.fits import Range, bounds, by_size, missing_weights
from gpumis.analysis.points import along, by_point, on_datasets, parameter, predicted
from gpumis.analysis.samples import average, finished
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, warn
from gpumis.model.chain import Chain
from gpumis.theory.of_chain import theory_for

Number = float | xr.DataArray


def _x_star(ds: xr.Dataset) -> xr.DataArray:
    kink = predicted(ds, theory.x_star)
    if kink.isnull().any():
        raise InputError(
            "x* exists only for q = 1, p11 = 0 and uniform rates, with rho0 and rhoL on either side "
            "of density 1."
        )
    return kink


@on_datasets
def excess_profile(ds: xr.Dataset) -> xr.Dataset:
    """The density less the hydrodynamic profile, with the coordinate `x` = site / L.

    Returns the `value` and its standard `error` along site.
    """
    density = along(finished(ds, "density"), "site")
    site = density["site"].to_numpy()

    if not (predicted(ds, lambda model, rho0, rhoL: model.q) == 1).all():
        raise InputError(
            "The hydrodynamic profile needs q = 1, uniform rates, and the coordinates rho0 and rhoL."
        )

    def hydrodynamic(chain: Chain) -> np.ndarray:
        closed_forms = theory_for(chain)
        assert closed_forms is not None
        return theory.hydrodynamic_profile(*closed_forms, np.minimum(site / chain.L, 1))

    estimated = average(density - by_point(ds, hydrodynamic, "site"))
    return estimated.assign_coords(x=(estimated["site"] / estimated["L"]).reset_coords(drop=True))


def excess_at(density: xr.DataArray, x: xr.DataArray) -> xr.DataArray:
    """The density at x L less 1, in each sample. NaN where a site on either side of it is missing."""
    L = parameter(density, "L")
    shares = (1 - abs(density["site"] - (x * L).clip(1, L - 1).round(9))).clip(min=0)
    covered = (shares * density.notnull()).sum("site")
    return (density * shares).sum("site").where(abs(covered - 1) < 1e-6) - 1


@on_datasets
def excess_density(ds: xr.Dataset) -> xr.Dataset:
    """The density at x* L, less 1. Between two sites the density is interpolated."""
    density = along(finished(ds, "density"), "site")
    excess = excess_at(density, _x_star(ds))
    if (excess.notnull().any("replica") < density.notnull().any(["replica", "site"])).any():
        raise InputError("x* is not among these sites: the excess needs those on either side of x* L.")
    return average(excess)


@documented
def excess_amplitude(excess: xr.Dataset, d: float, fit_range: Range = None) -> xr.Dataset:
    """c(b): the weighted mean of L^d times the result of `excess_density`.

    Parameters
    ----------
    excess
        The result of `excess_density`, along L.
    """
    excess = by_size(excess)
    low, high = bounds(fit_range)
    if not (inside := (excess["L"] >= low) & (excess["L"] <= high)).any():
        raise InputError("No size lies between {:g} and {:g}.", low, high)
    scaled = (excess * excess["L"] ** d).where(inside)
    warn(missing_weights(scaled, "they are left out"))
    weights = scaled["error"].where(scaled["error"] > 0) ** -2
    total = weights.sum("L", min_count=1)
    return xr.Dataset({"value": (weights * scaled["value"]).sum("L") / total, "error": total**-0.5})


@on_datasets
def collapse(ds: xr.Dataset, d: float, c: Number, rescaled_by: xr.Dataset | None = None) -> xr.Dataset:
    """L^d / c times the excess profile, with the coordinate `u` = (x - x*) L^d.

    Given the result of `rescalers`, u is divided by u+ on the right and by -u- on the left.

    Parameters
    ----------
    rescaled_by
        The result of `rescalers`.

    Returns the `value` and its standard `error` along site.
    """
    excess = excess_profile(ds)
    u = (excess["x"] - _x_star(ds)) * excess["L"] ** d
    if rescaled_by is not None:
        minus, plus = (rescaled_by["value"].sel(side=side, drop=True) for side in "-+")
        u = u / xr.where(u < 0, -minus, plus)
    scale = excess["L"] ** d / c
    return excess.assign(value=excess["value"] * scale, error=excess["error"] * abs(scale)).assign_coords(u=u)


def _half_height(u: np.ndarray, height: np.ndarray, spacing: float) -> float:
    """Where the profile first falls below 1/2, going out from u = 0 toward positive u."""
    order = np.argsort(u)
    u = u[order]
    height = height[order]
    below = np.flatnonzero((u[1:] > 0) & (height[1:] < 0.5) & (height[:-1] >= 0.5))
    if not len(below):
        return np.nan
    inner = below[0]
    outer = inner + 1
    sites_on_the_way = np.isfinite(height[(u > 0) & (u <= u[outer])]).sum()
    if sites_on_the_way < u[outer] / spacing - 1e-6 or u[outer] - u[inner] > 1.5 * spacing:
        return np.nan
    return float(np.interp(0.5, height[[outer, inner]], u[[outer, inner]]))


@on_datasets
def rescalers(ds: xr.Dataset, d: float, c: Number) -> xr.Dataset:
    """u- and u+, along `side`: where the collapsed profile has half its height. c is taken as exact.

    Returns the `value` and its standard `error` along `side`.
    """
    curve = collapse(ds, d, c)
    sign = xr.DataArray([-1, 1], {"side": ["-", "+"]})
    # A gap among the sites stops the search, which then cannot pass over the crossing.
    whole = curve["value"].count("site")
    cut = ((whole > 0) & (whole < curve["L"] - 1)).reset_coords(drop=True)
    spacing = curve["L"] ** (d - 1.0)

    def crossing(height: xr.DataArray) -> xr.DataArray:
        u = sign * curve["u"].reset_coords(drop=True)
        return sign * xr.apply_ufunc(
            _half_height, u, height, spacing, input_core_dims=[["site"], ["site"], []], vectorize=True
        )

    # Neighbouring sites err together, so move the whole profile by its error.
    raised, lowered = (crossing(curve["value"] + way * curve["error"]) for way in (1, -1))
    value = crossing(curve["value"])
    if (cut & value.isnull()).any():
        raise InputError("This needs every site from x* out to where the excess has fallen to half.")
    return xr.Dataset({"value": value, "error": abs(raised - lowered) / 2})
