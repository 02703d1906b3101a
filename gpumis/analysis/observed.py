"""The variables that `observe` has added to a Dataset."""

import xarray as xr

from gpumis.analysis.samples import average, finished
from gpumis.analysis.summary import estimate_columns
from gpumis.experiments.ensemble import Columns
from gpumis.experiments.variables import VARIABLES, own_dims


def observed_names(ds: xr.Dataset) -> list[str]:
    own = [str(name) for name in ds if name not in VARIABLES or name == "tagged"]
    return [name for name in own if name != "done" and {"time", "block"} & set(ds[name].dims)]


def axes_of(values: xr.DataArray) -> list[str]:
    """Those of the value for one configuration."""
    return [dim for dim in own_dims(values.dims) if dim not in ("replica", "time", "block")]


def observed_columns(ds: xr.Dataset, names: list[str], prefix: str = "") -> Columns:
    """The mean of each that is a single number."""
    columns: Columns = {}
    for name in (name for name in names if not axes_of(ds[name])):
        title = f"observed_{name}" if name in ("position", "width") and not prefix else prefix + name
        columns |= estimate_columns(title, average(finished(ds, name)))
    return columns
