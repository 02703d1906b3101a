"""Opening a file with xarray, whatever units its owner has given to a variable."""

from typing import Any

import xarray as xr


def _holds_dates(variable: xr.Variable) -> bool:
    """Units such as "days since infection" look like those of dates, and xarray would fail on them."""
    try:
        xr.decode_cf(xr.Dataset({"dates": variable}), decode_timedelta=False)
    except (ValueError, OverflowError):
        return False
    return True


def opened(source: Any, **options: Any) -> xr.Dataset:
    """As `xarray.open_dataset`. Only dates and durations come back as such, and other numbers as they are."""
    plain = xr.open_dataset(source, decode_times=False, decode_timedelta=False, **options)
    dates = {}
    durations = {}
    for name, variable in plain.variables.items():
        dates[str(name)] = "since" in str(variable.attrs.get("units")) and _holds_dates(variable)
        durations[str(name)] = str(variable.attrs.get("dtype")).startswith("timedelta64")
    if not any(dates.values()) and not any(durations.values()):
        return plain
    plain.close()
    return xr.open_dataset(source, decode_times=dates, decode_timedelta=durations, **options)
