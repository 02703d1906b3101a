"""A run as a table, or as a netCDF file."""

import csv
import io
from typing import Any

import xarray as xr

from gpumis import analysis
from gpumis.analysis.points import point_dims
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, warn
from gpumis.common.options import PathLike
from gpumis.ensembles.summary import summarise, warnings_of
from gpumis.store import files, reader
from gpumis.store.system import replacing

_MOST_NETCDF_BYTES = 2**31 - 2**20  # in the classic format, which needs no further library


def _estimates(ds: xr.Dataset, variable: str) -> list[dict[str, Any]]:
    names = [str(name) for name in ds if name != "done"]
    if variable not in names:
        raise InputError("`variable` must be one of {}, not {!r:.40}.", ", ".join(names), variable)
    estimated = analysis.mean_first_passage(ds) if variable == "fpt" else analysis.time_average(ds, variable)
    order = [*point_dims(ds), *(dim for dim in estimated["value"].dims if dim not in point_dims(ds))]
    estimated = estimated[["value", "error"]].reset_coords(drop=True).expand_dims("row")
    table = estimated.to_dataframe(dim_order=["row", *order]).reset_index().drop(columns="row")
    if variable != "fpt":  # whose censored points have no mean, and must still show
        table = table.dropna(subset="value")
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _as_csv(ds: xr.Dataset, variable: str | None) -> bytes:
    if variable is None:
        warn(*warnings_of(ds))
    rows = summarise(ds, each_profile=True)["points"] if variable is None else _estimates(ds, variable)
    if not rows:
        raise InputError("There is nothing to export: no replica has a value of {}.", variable)
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def _as_netcdf(ds: xr.Dataset, variable: str | None) -> bytes:
    if variable is not None and variable not in ds:
        raise InputError("`variable` must be one of {}, not {!r:.40}.", ", ".join(map(str, ds)), variable)
    chosen = ds if variable is None else ds[[variable, "done"]]
    if chosen.nbytes > _MOST_NETCDF_BYTES:
        raise InputError("That is too large for one netCDF file. Choose a `variable`, or keep the store.")
    return bytes(chosen.to_netcdf(engine="scipy"))


@documented
def export(
    source: xr.Dataset | PathLike, file: PathLike, *, variable: str | None = None, overwrite: bool = False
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
        one, the table is the run's summary.
    overwrite
        Replace the file if it exists.
    """
    path = files.as_path("file", file)
    formats = {".csv": _as_csv, ".nc": _as_netcdf}
    if path.suffix.lower() not in formats:
        raise InputError("The file {} must end in .csv or .nc.", path)
    if path.is_dir() or (not checks.switch("overwrite", overwrite) and path.exists()):
        raise InputError("{} already exists. Choose another name, or use `overwrite`.", path)
    files.check_writable("file", path)
    contents = formats[path.suffix.lower()](
        source if isinstance(source, xr.Dataset) else reader.open_any(source), variable
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as written:
        written.write(contents)
