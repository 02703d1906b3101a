"""Fits against L. Each takes an estimate, with `value` and `error`, and keeps its other dimensions.

Each reports `fit_min`, `fit_max`, and `chi2` with its degrees of freedom `dof`.
Points that are NaN are left out.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from gpumis.analysis.points import along
from gpumis.analysis.reductions import RESULT
from gpumis.analysis.shared_samples import SAMPLE, chi_squared, deviations_of, samples_behind, share_samples
from gpumis.analysis.shock_warnings import at_target
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, warn

Range = tuple[float | None, float | None] | None  # None leaves an end open
# From the sizes, the values, their errors and any samples that they share, to the results, chi2 and dof.
_Fit = Callable[..., tuple[float, ...]]
_LOST_SAMPLES = (
    "These points may share their replicas, and the fit takes them as independent, so its errors may be "
    "far too small. Fit the result of an estimator, or a selection from it, with no arithmetic between."
)
_SIZE = "size L"  # L in a fit along another parameter. No rate can have this name.


def bounds(fit_range: Range) -> tuple[float, float]:
    ends = [None, None] if fit_range is None else checks.as_list("fit_range", fit_range)
    if len(ends) != 2:
        raise InputError("`fit_range` must be a pair (low, high). None leaves an end open.")
    low, high = (
        default if end is None or end == default else checks.parameter("fit_range", end, -1e300)
        for end, default in zip(ends, (-np.inf, np.inf), strict=True)
    )
    return max(low, 0), high


def by_size(estimated: xr.Dataset, *others: str) -> xr.Dataset:
    if not isinstance(estimated, xr.Dataset) or not {"value", "error"} <= set(estimated):
        raise InputError("A fit needs an estimate from gpumis.analysis, with a value and an error along L.")
    return along(estimated[["value", "error", *others]], "L")


def missing_weights(estimated: xr.Dataset, outcome: str) -> str | None:
    """Data whose errors are all 0 are exact, and need no weights."""
    errors = estimated["error"].fillna(-1).where(estimated["value"].notnull())
    if not ((errors <= 0).any("L") & (abs(errors) > 0).any("L")).any():
        return None
    return f"Some sizes have no error bar to weight them by, so {outcome}. Give them more replicas."


def _check_names(estimated: xr.Dataset, *results: str) -> None:
    if taken := [name for name in results if name in estimated.coords]:
        text = "This fit has a result called {}, as a parameter is. Rename that, as in .rename({}='rate')."
        raise InputError(text, taken[0], taken[0])


def _fit_each(
    estimated: xr.Dataset, fit_range: Range, fit: _Fit, names: tuple[str, ...], weighted: bool = True
) -> xr.Dataset:
    shared = ["samples"] if isinstance(estimated, xr.Dataset) and "samples" in estimated else []
    estimated = by_size(estimated, *shared)
    names = (*names, "chi2", "dof", "fit_min", "fit_max")
    _check_names(estimated, *names)
    low, high = bounds(fit_range)
    estimated = estimated.where(~at_target(estimated))  # such times measure only the rounding of the start
    sizes = estimated["L"].to_numpy().astype(float)
    if len(np.unique(sizes[(sizes >= low) & (sizes <= high)])) < 2:
        raise InputError("A fit needs at least two sizes or times between {:g} and {:g}.", low, high)

    if weighted:
        inside = (estimated["L"] >= low) & (estimated["L"] <= high)
        warn(missing_weights(estimated.where(inside), "all sizes count alike"))

    def one(value: np.ndarray, *others: np.ndarray) -> np.ndarray:
        used = (sizes >= low) & (sizes <= high) & np.isfinite(value)
        if len(np.unique(sizes[used])) < 2:
            return np.full(len(names), np.nan)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            results = fit(sizes[used], value[used], *(each[used] for each in others))
        return np.array([*results, sizes[used].min(), sizes[used].max()])

    results = xr.apply_ufunc(
        one,
        estimated["value"],
        estimated["error"],
        *(estimated[name] for name in shared),
        input_core_dims=[["L"], ["L"], *(["L", SAMPLE] for _ in shared)],
        output_core_dims=[[RESULT]],
        vectorize=True,
    )
    return results.assign_coords({RESULT: list(names)}).to_dataset(RESULT)


def linear_fit(
    basis: list[np.ndarray], y: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Linear least squares: the coefficients, their covariance, and chi-squared."""
    if not np.all(np.isfinite(y)):
        return np.full(len(basis), np.nan), np.full((len(basis),) * 2, np.nan), np.nan
    if not np.all(error > 0):  # exact data, or no errors known
        coefficients = np.linalg.lstsq(np.transpose(basis), y)[0]
        return coefficients, np.full((len(basis),) * 2, np.nan if error.any() else 0.0), np.nan
    solver = np.linalg.pinv(np.transpose(basis / error))
    coefficients = solver @ (y / error)
    return coefficients, solver @ solver.T, float((((y - coefficients @ basis) / error) ** 2).sum())


def _power_law(
    L: np.ndarray, value: np.ndarray, error: np.ndarray, samples: np.ndarray | None = None, *, weighted: bool
) -> tuple[float, ...]:
    basis = [np.log(L), np.ones(len(L))]
    relative = error / value
    weights = 1 / relative if weighted and np.all(relative > 0) else np.ones(len(L))
    solver = np.linalg.pinv(np.transpose(basis * weights)) * weights
    exponent, log_amplitude = solver @ np.log(value)
    amplitude = np.exp(log_amplitude)
    if samples is None:
        spread = np.sqrt(solver**2 @ relative**2)
        chi2 = linear_fit(basis, np.log(value), relative)[2]
        dof = len(L) - 2
    else:
        deviations = relative[:, None] * deviations_of(samples)
        spread = np.linalg.norm(solver @ deviations, axis=1)
        chi2, dof = chi_squared(np.array(basis), np.log(value), deviations)
    return exponent, spread[0], amplitude, amplitude * spread[1], chi2, dof


def _in_place_of_L(estimated: xr.Dataset, name: str) -> xr.Dataset:
    """At its positive values, since a logarithm has no other."""
    estimated = along(estimated, name)
    if {"value", "error"} <= set(estimated) and share_samples(estimated, name):
        if (samples := samples_behind(estimated)) is not None:
            estimated = estimated.assign(samples=samples)
        elif (estimated["error"] > 0).any():
            warn(_LOST_SAMPLES)
    estimated = estimated.drop_vars(["start", "target"], errors="ignore")
    estimated = estimated.isel({name: estimated[name].to_numpy() > 0})
    return (estimated.rename(L=_SIZE) if "L" in estimated.coords else estimated).rename({name: "L"})


@documented
def power_law(
    found: xr.Dataset, fit_range: Range = None, weighted: bool = False, along: str | None = None
) -> xr.Dataset:
    """Fit `amplitude` L^`exponent`, as a straight line through the logarithms.

    All sizes count alike unless `weighted`, since the most precise points are the smallest and the least
    asymptotic. The errors follow from those of the points. `chi2` is that of the weighted line: far
    above `dof`, no single power law holds, and the exponent depends on the range. Along time the points share
    their replicas, and both the errors and `chi2` allow for that.

    Parameters
    ----------
    along
        The coordinate that takes the place of L, such as time. By default L, or time if there is one size.

    Returns `exponent` and `amplitude` with their errors, the range `fit_min` to `fit_max`, `chi2` and `dof`.

    Examples
    --------
    >>> ds = gpumis.first_passage(L=[20, 40, 80], rho0=1.6, seed=1)
    >>> fit = gpumis.analysis.power_law(gpumis.analysis.mean_first_passage(ds))
    >>> 2 < float(fit.exponent) < 2.5
    True
    """
    names = ("exponent", "exponent_error", "amplitude", "amplitude_error")
    weighted = checks.switch("weighted", weighted)
    line = partial(_power_law, weighted=weighted)
    has_times = isinstance(found, xr.Dataset) and "time" in found.dims
    if along is None and has_times and np.size(found.get("L", 0)) < 2:
        along = "time"
    if along in (None, "L"):
        return _fit_each(found, fit_range, line, names, weighted=weighted)
    estimated = _in_place_of_L(found, along)
    fit = _fit_each(estimated, fit_range, line, names, weighted=weighted)
    is_fitted = (estimated["L"] >= fit["fit_min"]) & (estimated["L"] <= fit["fit_max"])
    if (is_fitted & (estimated["value"] < 3 * estimated["error"])).any():
        warn("Some values lie within three errors of 0, so the errors of a power law through them are rough.")
    return fit.rename({_SIZE: "L"}) if _SIZE in fit.coords else fit


@documented
def sliding_exponents(found: xr.Dataset, ratio: float = 5, weighted: bool = False) -> xr.Dataset:
    """Power laws in the windows `upper` / `ratio` < L <= `upper`, wherever one holds two sizes.

    Parameters
    ----------
    ratio
        The greatest size in a window over the least.

    Returns the results of `power_law` along `upper`.
    """
    ratio = checks.positive("ratio", ratio)
    sizes = np.unique(by_size(found)["L"])
    _check_names(found, "upper")
    uppers = sizes[1:][sizes[:-1] > sizes[1:] / ratio]
    if not len(uppers):
        raise InputError("No two sizes are within a factor {:g} of each other.", ratio)
    fits = [power_law(found, (np.nextafter(upper / ratio, np.inf), upper), weighted) for upper in uppers]
    labels = xr.DataArray(uppers, dims="upper", name="upper")
    return xr.concat(fits, labels, coords="minimal", compat="override")


@documented
def root_log_fit(found: xr.Dataset, fit_range: Range = None, free_scale: bool = False) -> xr.Dataset:
    """Fit `amplitude` sqrt(ln(L / `scale`) / L), weighted. The scale is 1 unless `free_scale`.

    Parameters
    ----------
    free_scale
        Fit the scale too.

    Returns `amplitude` with its error, `scale`, the range `fit_min` to `fit_max`, `chi2` and `dof`.
    """
    free_scale = checks.switch("free_scale", free_scale)

    def fit(L: np.ndarray, value: np.ndarray, error: np.ndarray) -> tuple[float, ...]:
        if not free_scale:
            (amplitude,), covariance, chi2 = linear_fit([np.sqrt(np.log(L) / L)], value, error)
            return amplitude, np.sqrt(covariance[0, 0]), 1, chi2, len(L) - 1
        basis = [np.log(L), np.ones(len(L))]
        (square, offset), covariance, chi2 = linear_fit(basis, L * value**2, 2 * L * value * error)
        amplitude_error = np.sqrt(covariance[0, 0] / square) / 2
        return np.sqrt(square), amplitude_error, np.exp(-offset / square), chi2, len(L) - 2

    return _fit_each(found, fit_range, fit, ("amplitude", "amplitude_error", "scale"))


@documented
def inverse_size_fit(found: xr.Dataset, fit_range: Range = None) -> xr.Dataset:
    """Fit `v` - `w` / L, weighted.

    Returns `v` and `w` with their errors, the range `fit_min` to `fit_max`, `chi2` and `dof`.
    """

    def fit(L: np.ndarray, value: np.ndarray, error: np.ndarray) -> tuple[float, ...]:
        (v, w), covariance, chi2 = linear_fit([np.ones(len(L)), -1 / L], value, error)
        return v, np.sqrt(covariance[0, 0]), w, np.sqrt(covariance[1, 1]), chi2, len(L) - 2

    return _fit_each(found, fit_range, fit, ("v", "v_error", "w", "w_error"))
