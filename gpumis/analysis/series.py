"""Any series in time: its autocorrelation and its spectrum."""

import numpy as np
import xarray as xr

from gpumis.analysis.points import along, on_datasets
from gpumis.analysis.quantities import few_replicas_warning, of_means, ratio
from gpumis.analysis.said import warn_once
from gpumis.analysis.samples import average, averaged_over, finished
from gpumis.common.errors import InputError


def _deviations(ds: xr.Dataset | xr.DataArray, name: str | None) -> tuple[xr.DataArray, float]:
    """From the mean over replicas and times, and the spacing of the times."""
    if isinstance(ds, xr.DataArray):
        ds = ds.to_dataset(name="series")
        name = "series"
    if name is None:
        series = [str(each) for each in ds if "time" in ds[each].dims and each != "done"]
        if len(series) != 1:
            raise InputError("Name the series: this Dataset has {}.", " and ".join(series) or "none in time")
        (name,) = series
    values = along(finished(ds, name), "time").astype(float).compute()
    steps = np.diff(values["time"])
    if not len(steps) or np.ptp(steps) > 1e-6 * steps.mean():
        raise InputError("This needs at least two times, evenly spaced.")
    if (values.isnull().any("time") & values.notnull().any("time")).any():
        raise InputError("The series {} has gaps. Select the times at which it has none.", name)
    warn_once(ds, lambda: [few_replicas_warning(ds)])
    return values - values.mean(["replica", "time"]), float(steps.mean())


def _lagged_products(deviations: np.ndarray) -> np.ndarray:
    count = deviations.shape[-1]
    sums = np.fft.irfft(abs(np.fft.rfft(deviations, 2 * count)) ** 2)[..., :count]
    return sums / np.arange(count, 0, -1)


@on_datasets
def autocorrelation(
    ds: xr.Dataset | xr.DataArray, name: str | None = None, *, over: str | None = None
) -> xr.Dataset:
    """The correlation of a stationary series with itself at a later time. It is 1 at lag 0.

    Parameters
    ----------
    ds
        A Dataset, or the series itself. Its times must be evenly spaced, and lie after any transient.
    name
        The variable, if the Dataset has several series.

    Returns the `value` and its standard `error` along `lag`, with `covariance` and `covariance_error`.
    """
    deviations, step = _deviations(ds, name)
    products = xr.apply_ufunc(
        _lagged_products, deviations, input_core_dims=[["time"]], output_core_dims=[["lag"]]
    )
    products = products.assign_coords(lag=step * np.arange(products.sizes["lag"]))
    covariance = average(products)
    estimated = of_means(ratio, products, products.isel(lag=0, drop=True)).estimate()
    estimated = estimated.assign(covariance=covariance["value"], covariance_error=covariance["error"])
    return averaged_over(estimated, over)


@on_datasets
def spectrum(
    ds: xr.Dataset | xr.DataArray, name: str | None = None, *, over: str | None = None
) -> xr.Dataset:
    """The power spectrum of a stationary series: the Fourier transform of its covariance in time.

    Its integral over all frequencies, the negative ones included, is the variance.

    Parameters
    ----------
    ds
        A Dataset, or the series itself. Its times must be evenly spaced, and lie after any transient.
    name
        The variable, if the Dataset has several series.

    Returns the `value` and its standard `error` along `frequency`, which is in cycles per unit time.
    """
    deviations, step = _deviations(ds, name)
    count = deviations.sizes["time"]
    amplitudes = xr.apply_ufunc(
        np.fft.rfft, deviations, input_core_dims=[["time"]], output_core_dims=[["frequency"]]
    )
    power = abs(amplitudes) ** 2 * step / count
    power = power.assign_coords(frequency=np.fft.rfftfreq(count, step))
    return averaged_over(average(power), over)
