"""The headline numbers of a run and its warnings, as plain data for a table or for JSON."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis.freezing import freezing_warning, frozen_replicas
from gpumis.analysis.large_sites import large_site_warnings
from gpumis.analysis.points import chain_parameters, has_rules, rate_names, with_chains, with_labels_loaded
from gpumis.analysis.quantities import Quantities, Quantity
from gpumis.analysis.relaxation import unrelaxed
from gpumis.analysis.repeats import dependent_samples
from gpumis.analysis.said import unchecked
from gpumis.analysis.samples import (
    averaged_over,
    chain_means,
    has_many_profiles,
    samples_of,
    unfinished,
    unfinished_warning,
    without_waiting,
)
from gpumis.analysis.shortfall import shortfalls
from gpumis.common.errors import InputError, for_command_line
from gpumis.ensembles import report_for
from gpumis.ensembles.ensemble import Columns, estimate_columns, plain
from gpumis.experiments.variables import FREEZING_TIMES, VARIABLES

_RUN = ("disorder", "start", "initial", "target", "precision", "t_max", "burn_in", "replicas", "copies")
_ASIDES = ("hops_per_attempt", *FREEZING_TIMES)
_UNLISTED = ("boundary_rates", "site_moves")


def warnings_of(ds: xr.Dataset, reads_all: bool = False) -> list[str]:
    """Every sign that a whole run's result may not mean what it seems to.

    Unless it `reads_all`, the Dataset comes straight from its run, and a lazy one is read through only to see
    whether it has reached its precision.
    """
    begun = unchecked(without_waiting(ds))
    is_loaded = not any(values.chunks for values in ds.variables.values())
    quantities = {}
    if "precision" in ds.coords or ("block" in ds.coords and (reads_all or is_loaded)):
        with suppress(InputError):  # a selection may have cut into what they need
            quantities = report_for(ds).quantities(with_chains(begun))
    if not quantities:
        quantities = {name: Quantity(each) for name, each in chain_means(begun, reads_all).items()}
    return _warnings(ds, begun, quantities, reads_all)


def _warnings(ds: xr.Dataset, begun: xr.Dataset, quantities: Quantities, reads_all: bool) -> list[str]:
    texts = [unfinished_warning(ds)]
    name = next((name for name in VARIABLES if name in ds and name not in _ASIDES), None)
    if name is not None and reads_all:
        texts += dependent_samples(samples_of(begun, name))
    texts.append(freezing_warning(begun))
    texts += large_site_warnings(begun)
    texts += unrelaxed(ds, {name: quantity.samples for name, quantity in quantities.items()})
    texts += report_for(ds).warnings(begun)
    if "precision" in ds.coords and "replica" in ds.dims and not unfinished(ds).any():
        texts += shortfalls(ds, quantities)
    return [text for text in texts if text]


def _label(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Runs that are joined along `replica` may differ in their times. Then none is shown."""
    if "replica" not in ds[name].dims:
        return ds[name]
    first = ds[name].isel(replica=0, drop=True)
    return first.where((ds[name] == first).all("replica"))


def _columns(quantities: Quantities, beside: dict[str, Columns]) -> Columns:
    columns = dict(beside.get("", {}))
    for name, quantity in quantities.items():
        if quantity.is_shown:
            columns |= estimate_columns(name, quantity.estimate()) | beside.get(name, {})
    return columns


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
        elif name in ("replicas", "finished", "censored", "frozen_replicas"):
            merged[name] = None if None in column else sum(column)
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
    begun = unchecked(without_waiting(ds))
    quantities = report.quantities(begun)
    said = _warnings(ds, begun, quantities, reads_all=True)
    finished = (ds["done"] == 1).sum("replica")
    names = ("profile", *chain_parameters(ds), *_RUN)
    labels = {name: _label(ds, name) for name in names if name in ds.coords and name not in _UNLISTED}
    if "k" in labels and (labels["k"] == np.inf).any():  # which JSON has no number for
        labels["k"] = labels["k"].astype(object).where(labels["k"] < np.inf, "inf")
    labels |= {"replicas": finished + unfinished(ds), "finished": finished}  # runs may have been joined
    if "freezing_time" in ds:
        labels["frozen_replicas"] = frozen_replicas(ds)
    rows = _rows(labels | _columns(quantities, report.beside(begun)))
    swept = list(map(str, finished.dims))
    is_averaged = not each_profile and "profile" in labels and has_many_profiles(ds)
    swept = [name for name in swept if name != "profile" or not is_averaged]
    return {
        **{name: ds.attrs[name] for name in ("ensemble", "seed", "engine", "backend")},
        "complete": not unfinished(ds).any() and bool(ds.attrs["complete"]),
        **({"tables": json.loads(ds.attrs["tables"])} if "tables" in ds.attrs else {}),
        "swept": swept,
        **({"parameters": rate_names(ds)} if has_rules(ds) else {}),
        "points": _averaged_rows(rows, swept) if is_averaged else rows,
        "warnings": [for_command_line(warning) for warning in said],
        **({"averaged_over": "profile"} if is_averaged else report.extras(begun)),
    }
