"""The headline numbers of a run and its warnings, as plain data for a table or for JSON."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis import independence, notes, quenched
from gpumis.analysis.samples import samples_of, unfinished, unfinished_caution
from gpumis.common.errors import ResultWarning
from gpumis.common.messages import for_command_line
from gpumis.common.options import CHAIN_PARAMETERS
from gpumis.experiments.ensemble import Columns, ensemble_of
from gpumis.experiments.variables import VARIABLES

_RUN = ("disorder", "start", "initial", "target", "t_max", "burn_in", "replicas", "copies")
_PARAMETERS = ("profile", *CHAIN_PARAMETERS, *_RUN)


def estimate_columns(name: str, found: xr.Dataset) -> Columns:
    return {name: found["value"], f"{name}_error": found["error"]}


def plain(value: Any) -> Any:
    number = np.asarray(value).item()
    return None if isinstance(number, float) and not math.isfinite(number) else number


def cautions(ds: xr.Dataset) -> list[str]:
    """Every sign that a whole run's result may not mean what it seems to."""
    found = [unfinished_caution(ds)]
    for name in [name for name in VARIABLES if name in ds][:1]:
        found += independence.cautions(samples_of(ds, name))
    return [caution for caution in (*found, *ensemble_of(ds).cautions(ds)) if caution]


def _label(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Runs that are joined along `replica` may differ in their times. Then none is shown."""
    if "replica" not in ds[name].dims:
        return ds[name]
    first = ds[name].isel(replica=0, drop=True)
    return first.where((ds[name] == first).all("replica"))


def _rows(columns: Columns) -> list[dict[str, Any]]:
    """One for each point, or for each place at which the ensemble's column `shown` is true."""
    shown = xr.broadcast(columns["finished"], columns.pop("shown", xr.DataArray(True)))[1]
    cells = [
        each.broadcast_like(shown).transpose(*shown.dims).to_numpy()[shown.to_numpy()]
        for each in columns.values()
    ]
    return [dict(zip(columns, map(plain, row), strict=True)) for row in zip(*cells, strict=True)]


def summarise(ds: xr.Dataset, each_profile: bool = False) -> dict[str, Any]:
    """Many profiles are averaged, unless `each_profile` is to have its row."""
    ds = ds if "replica" in ds.dims else ds.expand_dims("replica")
    ensemble, said = ensemble_of(ds), cautions(ds)
    finished = (ds["done"] == 1).sum("replica")
    labels = {name: _label(ds, name) for name in _PARAMETERS if name in ds.coords}
    labels |= {"replicas": finished + unfinished(ds), "finished": finished}  # runs may have been joined
    with warnings.catch_warnings(), notes.left_out():
        warnings.simplefilter("ignore", ResultWarning)
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty|invalid value", RuntimeWarning)
        rows, swept = _rows(labels | ensemble.columns(ds)), list(map(str, finished.dims))
        is_averaged = not each_profile and "profile" in labels and quenched.has_many_profiles(ds)
        swept = [name for name in swept if name != "profile" or not is_averaged]
        return {
            **{name: ds.attrs[name] for name in ("ensemble", "seed", "engine", "backend")},
            "complete": not unfinished(ds).any() and bool(ds.attrs["complete"]),
            "swept": swept,
            "points": quenched.averaged_rows(rows, swept) if is_averaged else rows,
            "warnings": [for_command_line(caution) for caution in said],
            **({"averaged_over": "profile"} if is_averaged else ensemble.extras(ds)),
        }
