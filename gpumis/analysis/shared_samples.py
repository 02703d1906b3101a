"""Points of an estimate that come from the same replicas, such as its times, and so err together."""

import math

import numpy as np
import xarray as xr

from gpumis.analysis.samples import SAMPLES, sample_dims, standard_error
from gpumis.defaults.times import ENOUGH_REPLICAS
from gpumis.experiments.variables import own_dims

SAMPLE = "independent sample"  # No rate can have this name.


def share_samples(estimated: xr.Dataset, name: str) -> bool:
    dims = estimated[name].dims
    if (samples := estimated.encoding.get(SAMPLES)) is not None and not set(dims) <= set(samples.dims):
        dims = tuple(set(samples.dims) - {*estimated.coords, "replica", "block"})  # it has been renamed
    return bool(own_dims(dims) or {"lag", "frequency"} & set(dims))


def samples_behind(estimated: xr.Dataset) -> xr.Variable | None:
    """The independent ones, along `SAMPLE`. None if the estimate has lost them, or has been changed."""
    if (samples := estimated.encoding.get(SAMPLES)) is None:
        return None
    try:
        kept = {dim: estimated[dim].to_numpy() for dim in samples.indexes if dim in estimated.coords}
        samples = samples.sel(kept)
        errors = standard_error(samples).transpose(*estimated["error"].dims)
        if not np.allclose(errors, estimated["error"], rtol=1e-6, atol=0, equal_nan=True):
            return None
    except (KeyError, ValueError):
        return None
    if "block" in samples.dims and samples.sizes["replica"] >= ENOUGH_REPLICAS:
        samples = samples.mean("block")
    if "realisation" in samples.coords:
        samples = samples.groupby("realisation").mean().rename(realisation="replica")
    return samples.variable.stack({SAMPLE: sample_dims(samples)}).compute()


def deviations_of(samples: np.ndarray) -> np.ndarray:
    """From [point, sample], to rows whose products are the correlations between the points."""
    samples = samples[:, ~np.isnan(samples).all(axis=0)]
    is_known = ~np.isnan(samples)
    means = np.nansum(samples, axis=1, keepdims=True) / is_known.sum(axis=1, keepdims=True)
    deviations = np.where(is_known, samples - means, 0)
    return np.nan_to_num(deviations / np.linalg.norm(deviations, axis=1, keepdims=True))


def chi_squared(basis: np.ndarray, y: np.ndarray, deviations: np.ndarray) -> tuple[float, int]:
    """With its degrees of freedom, for the best line. The covariance of `y` is that of the `deviations`.

    N samples give the covariance of only about N / 2 points, so no more than these take part.
    """
    points, samples = deviations.shape
    kept = np.linspace(0, points - 1, min(points, samples // 2)).round().astype(int)
    if len(kept) <= len(basis) or not np.isfinite(y).all() or not (deviations.std(axis=1) > 0).all():
        return math.nan, max(len(kept) - len(basis), 0)
    whitening = np.linalg.pinv(deviations[kept])
    design = whitening @ basis[:, kept].T
    whitened = whitening @ y[kept]
    hotelling = ((whitened - design @ np.linalg.lstsq(design, whitened)[0]) ** 2).sum()
    dof = len(kept) - len(basis)
    # Bartlett's correction for a covariance that is itself measured.
    return (samples - 1 - dof / 2) * math.log1p(hotelling / (samples - 1)), dof
