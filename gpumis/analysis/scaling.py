"""Finite-size scaling of the symmetric chain around x*, where its hydrodynamic profile has a kink."""

import numpy as np
import xarray as xr

from gpumis import theory
from gpumis.analysis.fits import Range
from gpumis.analysis.points import by_point, predicted
from gpumis.analysis.samples import average, finished
from gpumis.errors import InputError
from gpumis.experiment import Point

Number = float | xr.DataArray


def _x_star(ds: xr.Dataset) -> xr.DataArray:
    kink = predicted(ds, theory.x_star)
    if kink.isnull().any():
        raise InputError("x* exists only for q = 1 and p11 = 0, with reservoirs on either side of density 1.")
    return kink


def excess_profile(ds: xr.Dataset) -> xr.Dataset:
    """The density less the hydrodynamic profile, with the coordinate `x` = site / L."""
    density, site = finished(ds, "density"), ds["site"].to_numpy()

    def hydrodynamic(point: Point) -> np.ndarray:
        chain = point.chain
        if chain.model.q != 1 or chain.rho0 is None or chain.rhoL is None:
            raise InputError("The hydrodynamic profile needs q = 1 and two reservoirs.")
        return theory.hydrodynamic_profile(chain.model, chain.rho0, chain.rhoL, np.minimum(site / chain.L, 1))

    return average(density - by_point(ds, hydrodynamic, "site")).assign_coords(x=ds["site"] / ds["L"])


def excess_density(ds: xr.Dataset) -> xr.Dataset:
    """The density at x* L, less 1. Between two sites the density is interpolated."""
    density = finished(ds, "density")
    shares = (1 - abs(ds["site"] - (_x_star(ds) * ds["L"]).clip(1, ds["L"] - 1))).clip(min=0)
    return average((density * shares).sum("site", min_count=1) - 1)


def excess_amplitude(excess: xr.Dataset, d: float, fit_range: Range = None) -> xr.Dataset:
    """c(b): the weighted mean of L^d times the result of `excess_density`."""
    low, high = fit_range or (0, np.inf)
    excess = excess if "L" in excess.dims else excess.expand_dims("L")
    scaled = (excess * excess["L"] ** d).where((excess["L"] >= low) & (excess["L"] <= high))
    weights = scaled["error"] ** -2
    total = weights.sum("L", min_count=1)
    return xr.Dataset({"value": (weights * scaled["value"]).sum("L") / total, "error": total**-0.5})


def collapse(ds: xr.Dataset, d: float, c: Number, rescaled_by: xr.Dataset | None = None) -> xr.Dataset:
    """L^d / c times the excess profile, with the coordinate `u` = (x - x*) L^d.

    Given the result of `rescalers`, u is divided by u+ on the right and by -u- on the left.
    """
    excess = excess_profile(ds)
    u = (excess["x"] - _x_star(ds)) * ds["L"] ** d
    if rescaled_by is not None:
        minus, plus = (rescaled_by["value"].sel(side=side, drop=True) for side in "-+")
        u = u / xr.where(u < 0, -minus, plus)
    scale = ds["L"] ** d / c
    return excess.assign(value=excess["value"] * scale, error=excess["error"] * abs(scale)).assign_coords(u=u)


def _half_height(u: np.ndarray, height: np.ndarray) -> float:
    """Where the profile first falls below 1/2, going out from u = 0 toward positive u."""
    order = np.argsort(u)
    u, height = u[order], height[order]
    below = np.flatnonzero((u[1:] > 0) & (height[1:] < 0.5) & (height[:-1] >= 0.5))
    if not len(below):
        return np.nan
    return float(np.interp(0.5, height[below[0] : below[0] + 2][::-1], u[below[0] : below[0] + 2][::-1]))


def rescalers(ds: xr.Dataset, d: float, c: Number) -> xr.Dataset:
    """u- and u+, along `side`: where the collapsed profile has half its height. c is taken as exact."""
    curve = collapse(ds, d, c)
    sign = xr.DataArray([-1, 1], {"side": ["-", "+"]})

    def crossing(height: xr.DataArray) -> xr.DataArray:
        u = sign * curve["u"].reset_coords(drop=True)
        return sign * xr.apply_ufunc(
            _half_height, u, height, input_core_dims=[["site"], ["site"]], vectorize=True
        )

    # Neighbouring sites err together, so move the whole profile by its error.
    raised, lowered = (crossing(curve["value"] + way * curve["error"]) for way in (1, -1))
    return xr.Dataset({"value": crossing(curve["value"]), "error": abs(raised - lowered) / 2})
