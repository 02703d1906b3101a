"""An earlier run that a new one goes on from: its last configurations, and its chain as options."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis import points
from gpumis.analysis.points import Labelled
from gpumis.common.errors import InputError, message, warn
from gpumis.common.options import SWEPT
from gpumis.common.overriding import not_replaced, overridden, replaced_by
from gpumis.experiments import codec
from gpumis.model import labels
from gpumis.model.chain import Chain
from gpumis.model.ends import END_PARAMETERS, Ends, as_label
from gpumis.model.rules import RULE_LABELS, split_rules
from gpumis.request.profiles import Inherited
from gpumis.store import files, reader
from gpumis.store.metadata import NotAStoreError

# Options of an earlier run's chain that a new one neither takes nor replaces, each with its values there.
LeftBehind = Mapping[str, set[Any]]

_LABELS = {"boundary": "boundary_rates", **RULE_LABELS}  # of the options that have another name there


def opened(option: str, run: Any) -> xr.Dataset:
    """From a Dataset, a store, or what xarray has saved of one."""
    if not isinstance(run, xr.Dataset):
        path = files.as_path(option, run)
        try:
            run = reader.open_any(path) if path.suffix == ".nc" else reader.open(path)
        except NotAStoreError:
            run = reader.open_any(path)
    return run


def last_configurations(option: str, run: xr.Dataset) -> xr.DataArray:
    """Those of its last time, which a selection may have changed."""
    if "tau" in run and ("time" in run.coords or "final" not in run):
        return run["tau"].sortby("time").isel(time=-1) if "time" in run.dims else run["tau"]
    if "final" not in run:
        raise InputError("`{}` needs a run that kept its last configuration, with `observe` final.", option)
    t_max = points.number(run, "t_max")
    if "time" in run.coords and float(run["time"].max()) < t_max * (1 - 1e-5):
        text = "`{}` starts from time {:g}, the only one that run kept. For an earlier one, `observe` tau."
        warn(message(text, option, t_max))
    return run["final"]


def _value(run: Labelled, name: str) -> Any:
    """One value, a list for a sweep, or a dictionary with one for each profile. None if there is none."""
    values = points.parameter(run, name)
    # Joining runs leaves NaN or an empty text where one lacks the coordinate.
    listed = [None if each != each or each == "" else each for each in values.to_numpy().ravel().tolist()]
    if values.dims == (name,):
        return listed
    if len(set(listed)) == 1:
        return listed[0]
    if values.dims == ("profile",) and name in (*SWEPT, *points.rate_names(run)) and None not in listed:
        return dict(zip(run["profile"].to_numpy().tolist(), listed, strict=True))
    raise InputError("That run's {} varies along {}. Select one value of it.", name, values.dims[0])


def _profiles(run: Labelled) -> Inherited | None:
    rates = points.bond_rates_of(run)
    if rates is None:
        return None
    if others := set(rates.dims) - {"profile", "L"}:
        raise InputError("That run's bond rates vary along {}. Select one value of it.", others.pop())
    sizes = points.parameter(run, "L")
    # A selected realisation of disorder at several sizes keeps its name, since only a profile can have those.
    is_named = "profile" in run.dims or "L" in rates.dims
    names = np.ravel(points.coordinate(run, "profile")).tolist() if is_named else []
    grid = {"profile": len(names) or 1, "L": sizes.sizes.get("L", 1)}
    rows = [points.flat(each.variable, grid).reshape(*grid.values()).tolist() for each in (sizes, rates)]
    by_size = tuple(dict(zip(*row, strict=True)) for row in zip(*rows, strict=True))
    return Inherited(
        tuple(names), by_size=by_size, earlier_law=points.text(run, "disorder") if names else None
    )


def _rule_options(run: Labelled, newer: Mapping[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {
        option: split_rules(_value(run, label))
        for option, label in RULE_LABELS.items()
        if label in run.coords
    }
    anew = newer["parameters"] if isinstance(newer.get("parameters"), Mapping) else {}
    options["parameters"] = {name: _value(run, name) for name in points.rate_names(run) if name not in anew}
    return {name: value for name, value in options.items() if value}


def _labelled_options(run: Labelled, newer: Mapping[str, Any]) -> dict[str, Any]:
    """Those of its chain, but for the bond rates. What is `newer` need not have one value there."""
    missing = {name: xr.DataArray(value) for name, value in codec.missing_labels(run.attrs).items() if value}
    run = run.assign_coords({name: value for name, value in missing.items() if name not in run.coords})
    names = [name for name in (*SWEPT, "k", "rates", "boundary_rates") if name in run.coords]
    unwanted = {"L", *points.rate_names(run), *replaced_by(newer)}
    values = {name: _value(run, name) for name in names if name not in unwanted}
    options = {name: value for name, value in values.items() if value is not None}
    if "rates" in options:
        options = {name: value for name, value in options.items() if name not in ("p10", "p21", "p11")}
        options["rates"] = labels.rates_from(options["rates"])
    if "boundary_rates" in options:
        boundary = labels.boundary_from(options.pop("boundary_rates"))
        keeps_an_end = not set(END_PARAMETERS).isdisjoint(newer)
        ends = Ends(boundary, came_whole=not keeps_an_end)
        options |= {name: as_label(value) for name, value in ends.parameters().items()}
    return options | _rule_options(run, newer)


def continued(run: xr.Dataset, newer: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a run that goes on from `run`. The `newer` ones win."""
    if any(chain is None for chain in points.chains(run).to_numpy().flat):
        raise InputError("`after` needs that run's ends and bond rates, which a selection has left out.")
    options = _labelled_options(run, newer)
    if "L" in run.dims or "profile" not in run.dims:
        options["L"] = _value(run, "L")
    replaced = replaced_by(newer)
    if "bond_rates" not in replaced and (profiles := _profiles(run)):
        options["bond_rates"] = profiles
    if "initial" not in replaced:
        options["initial"] = last_configurations("after", run)
    return overridden(options, newer)


def left_behind(options: Mapping[str, Any]) -> LeftBehind:
    """`initial` takes only the configurations of a run."""
    run = options.get("initial")
    if not isinstance(run, Labelled) or {"k", "rules"}.isdisjoint(run.coords):
        return {}
    try:
        names = not_replaced(_labelled_options(run, options), options)
        labelled = {name: _LABELS.get(name, name) for name in names}
        left = {name: set(run[label].values.flat) for name, label in labelled.items() if label in run.coords}
        if "bond_rates" in run.coords and {"site_rates", "bond_rates"}.isdisjoint(options):
            chains = points.chains(run).values.ravel()  # None where a selection has left out the numbers
            if any(chain is None or chain.bond_rates for chain in chains):
                left["bond_rates"] = {chain.bond_rates for chain in chains if chain is not None}
    except InputError:  # runs that were joined, so there is no one chain to compare with
        return {}
    return left


def warn_of_changes(left: LeftBehind, chains: Sequence[Chain]) -> None:
    if not left:
        return
    ours = [labels.to_labels(chain) | {"bond_rates": chain.bond_rates} for chain in chains]
    names = [name for name in left if {each.get(_LABELS.get(name, name)) for each in ours} - left[name]]
    if names:
        text = (
            "`initial` is from a run with other {}, which it does not bring along. `after` keeps that chain."
        )
        warn(message(text, ", ".join(names)))
