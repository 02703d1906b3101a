"""The paper's open question: is d = 0.411 an exponent, or is the excess A sqrt(ln(L / L0) / L)?

The protocol, which no result may change:

- The excess at x* L is estimated as in `kink`.
- Each form has two parameters, and is fitted with weights from each size in `FIT_FROM` up. A fit is
  rejected if its chi-squared has a probability below 0.001.
- With no form assumed: the slope over the top factor of 4 in L is set against 0.411, and against the slope
  over the factor of 4 that ends at an eighth of the largest size. Three standard errors make a difference.
- The burn-in is checked by the exact current, and by X2 = 3 X0.
"""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gpumis import analysis
from gpumis.analysis.samples import average, finished
from gpumis.paper import kink
from gpumis.paper.panels import Data, panels, sizes
from gpumis.paper.symmetric import PAPER_D
from gpumis.paper.table import Row, as_dataset, by_size, fitted, goodness
from gpumis.plots import style

FIT_FROM = (20, 100, 400)
_DRAWN_FROM = 100


def _judged(row: Row, fit: xr.Dataset) -> Row:
    return row._replace(goodness=goodness(float(fit["chi2"]), float(fit["dof"])))


def _fits(excess: xr.Dataset, low: int) -> tuple[xr.Dataset, xr.Dataset]:
    power = analysis.power_law(excess, (low, None), weighted=True)
    return power, analysis.root_log_fit(excess, (low, None), free_scale=True)


def _slope(excess: xr.Dataset, low: int, high: int) -> Row:
    ends = excess.sel(L=[low, high], method="nearest")
    low, high = sizes(ends)
    relative = (ends["error"] / ends["value"]).to_numpy()
    slope = -np.diff(np.log(ends["value"]))[0] / np.log(high / low)
    error = np.hypot(*relative) / np.log(high / low)
    return Row("local slope", PAPER_D, float(slope), float(error), f"L = {low} to {high}")


def _check(quantity: str, deviation: xr.Dataset) -> Row:
    """Something that is exactly 0 in the stationary state, in units of its error, over all sizes."""
    misses = (deviation["value"] / deviation["error"]).to_numpy()
    title = f"{quantity}, mean miss in errors"
    judged = goodness((misses**2).sum(), len(misses))
    return Row(title, np.nan, float(misses.mean()), len(misses) ** -0.5, "all L", judged)


def _draw(figure: Figure, excess: xr.Dataset, doublings: dict[float, Row]) -> None:
    residuals, slopes = panels(figure, 2)
    power, root = _fits(excess, _DRAWN_FROM)
    L = sizes(excess)
    line = np.geomspace(L.min(), L.max())
    d = -float(power["exponent"])
    logarithm = np.log(line / float(root["scale"]))
    names = f"$c\\,L^{{-{d:.3f}}}$", f"$A \\sqrt{{\\ln(L / {root['scale']:.2f}) / L}}$"
    style.points(residuals, L, excess * excess["L"] ** PAPER_D, {**style.look(0), "label": "simulation"})
    estimated = as_dataset(list(doublings.values()))
    style.points(slopes, list(doublings), estimated, {**style.look(0), "label": "between $L$ and $2 L$"})
    curves = (
        (float(power["amplitude"]) * line**-d, np.full(len(line), d)),
        (float(root["amplitude"]) * np.sqrt(logarithm / line), (1 - 1 / logarithm) / 2),
    )
    for index, (name, (value, slope)) in enumerate(zip(names, curves, strict=True), 1):
        residuals.plot(line, value * line**PAPER_D, color=style.COLOURS[index], linewidth=0.9, label=name)
        slopes.plot(line, slope, color=style.COLOURS[index], linewidth=0.9, label=name)
    slopes.axhline(PAPER_D, label="the paper", **style.THEORY)
    residuals.set_title(f"fits from $L$ = {_DRAWN_FROM}", loc="right", fontsize="small")
    for ax, name in ((residuals, rf"$L^{{{PAPER_D}}} \Delta\rho(x^* L, L)$"), (slopes, "local slope $d$")):
        style.logarithmic(ax, "x")
        style.finish(ax, "$L$", name)


def exponent(figure: Figure, data: Data) -> list[Row]:
    ds = data["exponent"]
    empty, double = kink.at_kink(ds)
    excess = kink.kink_excess(ds)
    L = sizes(ds).tolist()
    rows = by_size("excess", excess)
    doublings = {size * 2**0.5: _slope(excess, size, 2 * size) for size in L if 2 * size in L}
    rows += doublings.values()
    late = _slope(excess, L[-1] // 4, L[-1])
    early = _slope(excess, max(L[-1] // 32, L[0]), L[-1] // 8)
    rise = Row("rise between those two", 0, late.value - early.value, math.hypot(late.error, early.error))
    rows += [early, late, rise]
    for low in (low for low in FIT_FROM if low <= L[-3]):
        power, root = _fits(excess, low)
        rows += [
            _judged(fitted("d in c L^-d", PAPER_D, power, sign=-1), power),
            _judged(fitted(f"A in A sqrt(ln(L / {root['scale']:.2g}) / L)", np.nan, root, "amplitude"), root),
        ]
    _draw(figure, excess, doublings)
    rows += kink.amplitude_rows(excess, 3)
    rows.append(_check("current - 4 / L", average(finished(ds, "current") - 4 / ds["L"])))
    return [*rows, _check("X2 - 3 X0", average(double - 3 * empty))]
