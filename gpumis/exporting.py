"""A run as a table, or as a netCDF file. Many profiles go out a few at a time."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from gpumis import analysis
from gpumis.analysis.freezing import freezing_warning, of_survivors
from gpumis.analysis.points import has_rules, has_samples, highest_state, point_dims, with_labels_loaded
from gpumis.analysis.said import unchecked, warn_once
from gpumis.analysis.samples import average, samples_of
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import PathLike
from gpumis.ensembles.summary import summarise, warnings_of
from gpumis.experiments.variables import FREEZING_TIMES
from gpumis.store import files, netcdf, reader
from gpumis.store.system import replacing

_MOST_NETCDF_BYTES = 2**31 - 2**20  # in the classic format, which needs no further library
_BYTES_AT_ONCE = 2**25
_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # how the cells begin that a spreadsheet would compute


def _parts(ds: xr.Dataset) -> Iterator[xr.Dataset]:
    """Loaded, if they are small enough."""
    count = ds.sizes.get("profile", 1)
    step = max(_BYTES_AT_ONCE * count // max(ds.nbytes, 1), 1)
    chunked = [each.chunksizes["profile"] for each in ds.values() if "profile" in each.chunksizes]
    if chunked:
        length = chunked[0][0]
        step = max(step - step % length, min(step, length))  # so that no chunk is read twice
    for first in range(0, count, step):
        part = ds.isel(profile=slice(first, first + step), missing_dims="ignore")
        yield part.compute() if "profile" in ds.dims and part.nbytes <= 8 * _BYTES_AT_ONCE else part


def _without_padding(ds: xr.Dataset) -> xr.Dataset:
    """No profile of a part has the sites beyond its longest."""
    if "L" not in ds.coords or "profile" not in ds.dims:
        return ds
    longest = int(ds["L"].max())
    dims = [dim for dim in ("site", "other_site", "bond", "gap", "S", "mode") if dim in ds.indexes]
    return ds.isel({dim: np.flatnonzero(ds[dim] <= longest) for dim in dims})


def _estimated(ds: xr.Dataset, variable: str, survivors: bool) -> xr.Dataset:
    if variable == "fpt":
        return analysis.mean_first_passage(ds)
    if variable in FREEZING_TIMES:  # whose mean is inf
        return analysis.survival(ds.assign(freezing_time=ds[variable]))
    values = samples_of(ds, variable)
    if has_rules(ds) and variable in ("tau", "final") and (k := highest_state(ds)) > 1:
        states = np.arange(k + 1)  # a mean of their numbers would say nothing
        values = (values == xr.DataArray(states, {"n": states})).where(values.notnull())
    return of_survivors(ds, values).estimate() if survivors else average(values)


def _estimates(ds: xr.Dataset, variable: str, survivors: bool) -> pd.DataFrame:
    estimated = _estimated(ds, variable, survivors)
    swept = point_dims(ds)
    order = [*swept, *(dim for dim in estimated["value"].dims if dim not in swept)]
    estimated = estimated[["value", "error"]].reset_coords(drop=True).expand_dims("row")
    table = estimated.to_dataframe(dim_order=["row", *order]).reset_index().drop(columns="row")
    # A censored point has no mean, and must still show.
    return table if variable == "fpt" else table.dropna(subset="value")


def _listed(values: xr.DataArray) -> pd.DataFrame:
    if not values.ndim:
        return pd.DataFrame({"value": np.ravel(values)})
    return values.reset_coords(drop=True).to_dataframe("value").reset_index()


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell


def _needed_for(ds: xr.Dataset, variable: str, survivors: bool) -> xr.Dataset:
    if taken := {"value", "error", "row"} & set(ds[variable].dims):
        text = "A table needs the name {}, which a dimension of {} has. Rename it."
        raise InputError(text, taken.pop(), variable)
    is_joined = "bond_rate" in ds.coords and "replica" in ds["bond_rate"].dims
    needs_entries = is_joined or survivors or variable in FREEZING_TIMES or "entry" in ds[variable].dims
    ds = ds.drop_vars([name for name in ds if name not in (variable, "done", *FREEZING_TIMES)])
    return ds if needs_entries else ds.drop_dims("entry", errors="ignore")


def _write_csv(ds: xr.Dataset, variable: str | None, file: BinaryIO, survivors: bool) -> None:
    is_listed = variable is not None and not has_samples(ds, variable)
    if variable is not None:
        ds = _needed_for(ds, variable, survivors)
        ds = ds[[variable]] if is_listed else ds
    columns = None
    for part in _parts(ds):
        if variable is None:
            table = pd.DataFrame(summarise(_without_padding(part), each_profile=True)["points"], dtype=object)
        elif is_listed:
            table = _listed(part[variable])
        else:
            table = _estimates(unchecked(_without_padding(part)), variable, survivors)
        if table.empty:
            continue
        for name in table.select_dtypes(exclude="number"):
            table[name] = pd.Series(map(_as_text, table[name]), table.index, dtype=object)
        table = table if columns is None else table.reindex(columns=columns)
        file.write(table.to_csv(header=columns is None, index=False, lineterminator="\n").encode())
        columns = table.columns
    if columns is None:
        raise InputError("There is nothing to export: no replica has a value of {}.", variable)


def _write_netcdf(ds: xr.Dataset, variable: str | None, file: BinaryIO) -> None:
    ds = ds if variable is None else ds[[variable, "done"]]
    ds = ds.drop_dims([dim for dim, size in ds.sizes.items() if not size])  # the format has no empty one
    if ds.nbytes > _MOST_NETCDF_BYTES:
        raise InputError("That is too large for one netCDF file. Choose a `variable`, or keep the store.")
    netcdf.write(file, ds, "profile", _parts)


@documented
def export(
    source: xr.Dataset | PathLike,
    file: PathLike,
    *,
    variable: str | None = None,
    survivors: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a tidy table of a run, or its whole Dataset.

    Parameters
    ----------
    source
        A Dataset, or the path of a store.
    file
        A .csv file gets a table, and a .nc file the Dataset.
    variable
        The table has its labels, its mean over replicas and blocks as `value`, and its `error`. Without
        one, the table is the run's summary. `freezing_time` gives the share that survives, and the
        configurations of rules give the share of each state `n`. Text, times and what has no replicas are
        listed as they are.
    survivors
        Average the `variable` only over the replicas that have not frozen.
    overwrite
        Replace the file if it exists.
    """
    path = files.as_path("file", file)
    suffix = path.suffix.lower()
    if checks.switch("survivors", survivors) and (variable in (None, "fpt") or suffix != ".csv"):
        raise InputError("`survivors` needs a .csv file, and a `variable` that is sampled in time.")
    if suffix not in (".csv", ".nc"):
        raise InputError("The file {} must end in .csv or .nc.", path)
    if path.is_dir() or (not checks.switch("overwrite", overwrite) and path.exists()):
        raise InputError("{} already exists. Choose another name, or use `overwrite`.", path)
    files.check_writable("file", path)
    ds = with_labels_loaded(source if isinstance(source, xr.Dataset) else reader.open_any(source))
    names = [str(name) for name in ds if name != "done" or suffix == ".nc"]
    if variable is not None and variable not in names:
        raise InputError("`variable` must be one of {}, not {!r:.40}.", ", ".join(names), variable)
    path.parent.mkdir(parents=True, exist_ok=True)
    if suffix == ".csv":
        source = source if isinstance(source, xr.Dataset) else ds
        is_of_survivors = survivors or variable in FREEZING_TIMES
        untrue = freezing_warning(ds) if is_of_survivors else None
        warn_once(source, lambda: [each for each in warnings_of(ds, reads_all=True) if each != untrue])
    with replacing(path) as written:
        if suffix == ".csv":
            _write_csv(ds, variable, written, survivors)
        else:
            _write_netcdf(ds, variable, written)
