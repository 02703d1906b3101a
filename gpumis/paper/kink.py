"""The test of the kink's amplitude A, between reservoirs 2 and 0.

The protocol, which no result may change:

- The excess at x* L is X2 - X0, where Xn is the probability of n particles. Since h falls exactly linearly
  along the chain, X2 = p10 X0 there, so (p10 - 1) (X0 + X2 / p10) / 2 is the same number. That is the
  estimate: a slow wander of the shock raises one term as much as it lowers the other, and drops out.
- If the excess tends to A sqrt(ln(L / L0) / L), the slope of L excess^2 against ln L tends to A^2, whatever
  L0 is. That slope is taken over each doubling from `FIT_FROM`, and divided by the theory's A^2.
- Its limit is the a in a weighted fit of L excess^2 = a A^2 ln L + b + c / sqrt(L), from `FIT_FROM` up.
  The theory is contradicted if that fit is not rejected and a is more than three errors from 1.
"""

import numpy as np
import xarray as xr

from gpumis import theory
from gpumis.analysis.points import number
from gpumis.analysis.samples import average, finished
from gpumis.model.rates import Misanthrope
from gpumis.paper.panels import sizes
from gpumis.paper.table import Row, first_coefficient, measured

FIT_FROM = 100


def at_kink(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """X0 and X2 at x* L."""
    site = ds["L"] // round(1 + number(ds, "p10"))
    occupation = finished(ds, "occupation").sel(site=site).drop_vars("site")
    return occupation.sel(n=0, drop=True), occupation.sel(n=2, drop=True)


def kink_excess(ds: xr.Dataset) -> xr.Dataset:
    empty, double = at_kink(ds)
    p10 = number(ds, "p10")
    return average((p10 - 1) / 2 * (empty + double / p10))


def _squared(excess: xr.Dataset, p10: float) -> xr.Dataset:
    """L excess^2 / A^2."""
    excess = excess.sel(L=excess["L"] >= FIT_FROM)
    factor = excess["L"] / theory.kink_amplitude(Misanthrope(p10=p10, q=1), 2, 0) ** 2
    return xr.Dataset(
        {"value": factor * excess["value"] ** 2, "error": 2 * factor * excess["value"] * excess["error"]}
    )


def slopes(excess: xr.Dataset, p10: float) -> xr.Dataset:
    """From L / 2 to L, over the theory's."""
    squared = _squared(excess, p10)
    upper = squared.sel(L=np.intersect1d(sizes(squared), 2 * sizes(squared)))
    lower = squared.sel(L=sizes(upper) // 2).assign_coords(L=upper["L"])
    rise = {"value": upper["value"] - lower["value"], "error": np.hypot(upper["error"], lower["error"])}
    return xr.Dataset(rise) / np.log(2)


def amplitude_rows(excess: xr.Dataset, p10: float) -> list[Row]:
    name = f"slope of L excess^2 in ln L over A^2, p10 = {p10:g}"
    estimated = slopes(excess, p10)
    rows = [measured(name, np.nan, estimated.sel(L=L), f"L = {L // 2} to {L}") for L in sizes(estimated)]
    squared = _squared(excess, p10)
    L = sizes(squared)
    basis = [np.log(L), np.ones(len(L)), L**-0.5]
    return [*rows, first_coefficient(f"limit of the {name}", squared, basis)]
