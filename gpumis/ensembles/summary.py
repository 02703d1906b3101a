"""The headline numbers of a run and its warnings, as plain data for a table or for JSON."""

import json
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis.large_sites import large_site_warnings
from gpumis.analysis.points import chain_parameters, rate_names, with_chains, with_labels_loaded
from gpumis.analysis.repeats import dependent_samples
from gpumis.analysis.said import unchecked
from gpumis.analysis.samples import (
    averaged_over,
    has_many_profiles,
    relaxation_warnings,
    samples_of,
    unfinished,
    unfinished_warning,
    with_chain_means,
    without_waiting,
)
from gpumis.analysis.shortfall import shortfalls
from gpumis.common.errors import for_command_line
from gpumis.ensembles import report_for
from gpumis.ensembles.ensemble import Columns, Report, plain
from gpumis.experiments.variables import VARIABLES

_RUN = ("disorder", "start", "initial", "target", "precision", "t_max", "burn_in", "replicas", "copies")
_UNLISTED = ("boundary_rates", "site_moves")


def _precision_warnings(ds: xr.Dataset, begun: xr.Dataset, report: Report) -> list[str]:
    if "precision" not in ds.coords or "replica" not in ds.dims or unfinished(ds).any():
        return []
    return shortfalls(ds, report.targets(unchecked(begun)))


def warnings_of(ds: xr.Dataset, reads_all: bool = False) -> list[str]:
    """Every sign that a whole run's result may not mean what it seems to.

    Unless it `reads_all`, the Dataset comes straight from its run, and a lazy one is read through only to see
    whether it has reached its precision.
    """
    return _warnings(ds, without_waiting(ds), reads_all)


def _warnings(ds: xr.Dataset, begun: xr.Dataset, reads_all: bool) -> list[str]:
    report = report_for(ds)
    texts = [unfinished_warning(ds)]
    name = next((name for name in VARIABLES if name in ds and name != "hops_per_attempt"), None)
    if name is not None and reads_all:
        texts += dependent_samples(samples_of(begun, name))
    texts += large_site_warnings(begun)
    texts += relaxation_warnings(ds, begun, reads_all)
    texts += report.warnings(begun)
    texts += _precision_warnings(ds, begun, report)
    return [text for text in texts if text]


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


def _merged(rows: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for name in rows[0]:
        column = [row[name] for row in rows]
        if f"{name}_error" in rows[0]:
            estimates = xr.Dataset({"value": ("profile", np.array(column, dtype=float))})
            mean = averaged_over(estimates, "profile", has_gaps=False)
            is_rounding = mean["spread"] < 1e-12 * abs(mean["value"])  # as in the density of a ring
            merged[name] = plain(mean["value"])
            for part in ("error", "spread"):
                merged[f"{name}_{part}"] = 0.0 if is_rounding else plain(mean[part])
        elif name == "profile":
            merged["profiles"] = len(rows)
        elif name in ("replicas", "finished", "censored"):
            merged[name] = sum(column)
        elif name not in merged:
            merged[name] = column[0] if len(set(column)) == 1 else None
    return merged


def _averaged_rows(rows: list[dict[str, Any]], others: list[str]) -> list[dict[str, Any]]:
    """The rows of a summary, with one for all the profiles at each value of the `others`."""
    groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    seen: dict[tuple[Any, ...], int] = {}  # a point may have several rows, as for several bonds
    for row in rows:
        place = tuple(row.get(name) for name in others)
        seen[row["profile"], place] = number = seen.get((row["profile"], place), -1) + 1
        groups.setdefault((place, number), []).append(row)
    return list(map(_merged, groups.values()))


def summarise(ds: xr.Dataset, each_profile: bool = False) -> dict[str, Any]:
    """Many profiles are averaged, unless `each_profile` is to have its row."""
    ds = with_labels_loaded(ds)
    ds = ds if "replica" in ds.dims else ds.expand_dims("replica")
    report = report_for(ds)
    ds = with_chains(ds)
    begun = unchecked(with_chain_means(without_waiting(ds)))
    said = _warnings(ds, begun, reads_all=True)
    finished = (ds["done"] == 1).sum("replica")
    names = ("profile", *chain_parameters(ds), *_RUN)
    labels = {name: _label(ds, name) for name in names if name in ds.coords and name not in _UNLISTED}
    if "k" in labels and (labels["k"] == np.inf).any():  # which JSON has no number for
        labels["k"] = labels["k"].astype(object).where(labels["k"] < np.inf, "inf")
    labels |= {"replicas": finished + unfinished(ds), "finished": finished}  # runs may have been joined
    rows = _rows(labels | report.columns(begun))
    swept = list(map(str, finished.dims))
    is_averaged = not each_profile and "profile" in labels and has_many_profiles(ds)
    swept = [name for name in swept if name != "profile" or not is_averaged]
    return {
        **{name: ds.attrs[name] for name in ("ensemble", "seed", "engine", "backend")},
        "complete": not unfinished(ds).any() and bool(ds.attrs["complete"]),
        **({"tables": json.loads(ds.attrs["tables"])} if "tables" in ds.attrs else {}),
        "swept": swept,
        **({"parameters": rate_names(ds)} if "rules" in ds.coords else {}),
        "points": _averaged_rows(rows, swept) if is_averaged else rows,
        "warnings": [for_command_line(warning) for warning in said],
        **({"averaged_over": "profile"} if is_averaged else report.extras(begun)),
    }
