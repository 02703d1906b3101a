"""The test of the theory of the slow shock: each measurement over its prediction, against L.

The protocol, which no result may change:

- The width and the mean position are the standard deviation and the mean of S, over all samples of all paths.
- The decay rate is ln(C(t1) / C(t2)) / (t2 - t1), where C is the autocovariance of S about that mean, and
  the times are `LAGS`. The first comes after the fast modes of the two domains have died.
- The first passage is from 0.75 L to the stable position. Errors come from the scatter of the replicas.
- Each ratio is fitted with weights, from `FIT_FROM` up, to r + c L^-p for each p in `CORRECTIONS`. The
  passage time is also fitted to 1 + c L^-1/4 + d L^-1/2. A fit is rejected if its chi-squared has a
  probability below 0.001. The theory is contradicted if r is more than three errors from 1 in every fit
  that is not rejected.
- A factor 1 - q carries the theory to q > 0 if, at the largest size of q = 0.5, all four measurements at
  both densities equal those at q = 0, with times scaled by that factor, to within 5% and two errors.
- The kink's protocol is in `kink`.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpumis import analysis, theory
from gpumis.analysis.points import number
from gpumis.analysis.samples import average, estimate, finished, mean
from gpumis.model.rates import Misanthrope
from gpumis.paper import kink, well_runs
from gpumis.paper.panels import Data, panels, sizes
from gpumis.paper.runs import KINK_P10
from gpumis.paper.table import Row, by_size, first_coefficient
from gpumis.paper.well_runs import BIASED_Q, RHOL, SAMPLES_PER_UNIT, STABLE_POSITIONS
from gpumis.plots import style

LAGS = (SAMPLES_PER_UNIT // 12, SAMPLES_PER_UNIT // 3)  # in samples: L^2 / 12 and L^2 / 3, at q = 0
FIT_FROM = 200
CORRECTIONS = {"1/2": 1 / 2, "1/4": 1 / 4}
CARRIES_WITHIN = 0.05
PREDICTIONS = {
    "width": theory.shock_width,
    "mean position": theory.mean_shock_position,
    "decay rate": lambda *chain: 1 / theory.shock_relaxation_time(*chain),
    "first passage": theory.mean_first_passage,
}


def path_estimates(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """From stationary paths of the shock. The rate is per unit of (1 - q) t."""
    shock = finished(ds, "shock").astype(float).compute()
    deviation = shock - shock.mean()
    variance, early, late = ((deviation * deviation.shift(time=lag)).mean("time") for lag in (0, *LAGS))
    width = mean(variance) ** 0.5
    between = (1 - number(ds, "q")) * float(ds["time"][LAGS[1]] - ds["time"][LAGS[0]])
    decay = mean(early) / mean(late)
    logarithm = xr.apply_ufunc(np.log, decay.where(decay > 0))
    return {
        "width": estimate(width, variance / (2 * width)),
        "mean position": average(shock.mean("time") / number(ds, "L")),
        "decay rate": estimate(logarithm, early / mean(early) - late / mean(late)) / between,
    }


def _ratios(data: Data, q: float, rho0: float) -> dict[str, xr.Dataset]:
    """Each measurement, with its times scaled by 1 - q, over the theory for q = 0."""
    passages = analysis.mean_first_passage(data[well_runs.passages_name(q)].sel(rho0=rho0))[
        ["value", "error"]
    ]
    passages = (1 - q) * (passages if "L" in passages.dims else passages.expand_dims("L"))
    names = [name for L in sizes(passages) if (name := well_runs.paths_name(q, rho0, L)) in data]
    paths = [path_estimates(data[name]) for name in names]
    estimated = {
        name: xr.concat([each[name] for each in paths], "L", coords="minimal", compat="override")
        for name in paths[0]
    }
    estimated["first passage"] = passages
    return {
        name: each.reset_coords(drop=True) / PREDICTIONS[name](Misanthrope(), rho0, RHOL, sizes(each))
        for name, each in estimated.items()
    }


def _limits(name: str, ratio: xr.Dataset) -> list[Row]:
    ratio = ratio.sel(L=ratio["L"] >= FIT_FROM)
    L = sizes(ratio)
    forms = {f"r in r + c L^-{text}": (ratio, [L**0.0, L**-power]) for text, power in CORRECTIONS.items()}
    if name.startswith("first passage"):
        forms["c in 1 + c L^-1/4 + d L^-1/2"] = (ratio.assign(value=ratio["value"] - 1), [L**-0.25, L**-0.5])
    return [first_coefficient(f"{name}: {form}", *fit) for form, fit in forms.items()]


def _quotient(above: xr.Dataset, below: xr.Dataset) -> xr.Dataset:
    value = above["value"] / below["value"]
    relative = np.hypot(above["error"] / above["value"], below["error"] / below["value"])
    return xr.Dataset({"value": value, "error": value * relative})


def _bias_rows(name: str, quotient: xr.Dataset) -> list[Row]:
    *rows, last = by_size(f"{name}, q = {BIASED_Q} over q = 0", quotient)
    carries = abs(last.value - 1) <= CARRIES_WITHIN + 2 * last.error
    return [*rows, last._replace(goodness="carries" if carries else "does not carry")]


def _finish(ax: Axes, name: str) -> None:
    ax.axhline(1, **style.THEORY)
    style.logarithmic(ax, "x")
    style.finish(ax, "$L$", name)


def slow_shock(figure: Figure, data: Data) -> list[Row]:
    *axes, biased_ax, kink_ax = panels(figure, 6)
    rows = []
    for index, rho0 in enumerate(STABLE_POSITIONS):
        plain = _ratios(data, 0, rho0)
        biased = _ratios(data, BIASED_Q, rho0)
        for order, (ax, name) in enumerate(zip(axes, PREDICTIONS, strict=True)):
            label = f"{name} over theory, rho0 = {rho0}"
            quotient = _quotient(biased[name], plain[name])
            rows += by_size(label, plain[name]) + _limits(label, plain[name])
            rows += _bias_rows(f"{name}, rho0 = {rho0}", quotient)
            look = {**style.look(index), "label": style.label({"rho0": rho0})}
            style.points(ax, sizes(plain[name]), plain[name], look)
            look = {**style.look(order + 2), "label": name, "fillstyle": ("none", "full")[index]}
            style.points(biased_ax, sizes(quotient) * 1.03 ** (2 * order + index - 3.5), quotient, look)
    for ax, name in zip(axes, PREDICTIONS, strict=True):
        _finish(ax, f"{name} / theory")
    _finish(biased_ax, f"$q$ = {BIASED_Q}, scaled by $1 - q$, over $q$ = 0")
    excess = kink.kink_excess(data["kink"])
    slopes = kink.slopes(excess, KINK_P10)
    style.points(kink_ax, sizes(slopes), slopes, style.look(0))
    _finish(kink_ax, r"slope of $L\,\Delta\rho^2$ in $\ln L$, over $A^2$")
    kink_ax.set_title(style.label({"p10": KINK_P10}))
    return rows + by_size(f"excess, p10 = {KINK_P10}", excess) + kink.amplitude_rows(excess, KINK_P10)
