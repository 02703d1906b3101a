"""An earlier run that a new one goes on from: its last configurations, and its chain as options."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis import points
from gpumis.analysis.points import Labelled
from gpumis.common.errors import InputError, message, warn
from gpumis.common.limits import MAX_SMALL_K
from gpumis.common.options import SWEPT
from gpumis.experiments import codec
from gpumis.model import labels
from gpumis.model.amounts import default_amounts, spelled
from gpumis.model.chain import Chain
from gpumis.model.ends import END_PARAMETERS, Ends, as_label
from gpumis.model.rules import RULE_LABELS, Rules, split_rules
from gpumis.request import layers
from gpumis.request.profiles import Inherited
from gpumis.store import files, reader
from gpumis.store.metadata import NotAStoreError

# Options of an earlier run's chain that a new one neither takes nor replaces, each with its values there.
LeftBehind = Mapping[str, set[Any]]

_LABELS = {"boundary": "boundary_rates", **RULE_LABELS}  # of the options that have another name there
_ZERO_BY_DEFAULT = ("gamma", "delta", "p11", "q")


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
        text = (
            "`{}` needs a run that kept its last configuration: steady or trajectory, with `observe` final."
        )
        raise InputError(text, option)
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
    return Inherited(tuple(names), by_size=by_size, law=points.text(run, "disorder") if names else None)


def _rule_options(run: Labelled, newer: Mapping[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {
        option: split_rules(_value(run, label))
        for option, label in RULE_LABELS.items()
        if label in run.coords
    }
    anew = newer["parameters"] if isinstance(newer.get("parameters"), Mapping) else {}
    options["parameters"] = {name: _value(run, name) for name in points.rate_names(run) if name not in anew}
    if "amounts" in run.coords and "amounts" not in newer:
        default = default_amounts(Rules.of(options))  # which new rules choose anew
        if (amounts := _value(run, "amounts")) != (default and spelled(default)):
            options["amounts"] = amounts
    return {name: value for name, value in options.items() if value}


def _labelled_options(run: Labelled, newer: Mapping[str, Any]) -> dict[str, Any]:
    """Those of its chain, but for the bond rates. What is `newer` need not have one value there."""
    missing = {name: xr.DataArray(value) for name, value in codec.missing_labels(run.attrs).items() if value}
    run = run.assign_coords({name: value for name, value in missing.items() if name not in run.coords})
    names = [name for name in (*SWEPT, "k", "rates", "boundary_rates") if name in run.coords]
    unwanted = {"L", *points.rate_names(run), *newer}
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
    # These are labels even where nobody gave them, and must not be named when they give way.
    options = {name: value for name, value in options.items() if name not in _ZERO_BY_DEFAULT or value != 0}
    loses_its_table = "zero_range" in newer and "zero_range" not in run.coords
    if loses_its_table and np.max(options.get("k", np.inf)) <= MAX_SMALL_K:  # the size of that table
        del options["k"]
    return options | _rule_options(run, newer)


def continued(run: xr.Dataset, newer: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a run that goes on from `run`. The `newer` ones win."""
    if any(chain is None for chain in points.chains(run).to_numpy().flat):
        raise InputError("`after` needs that run's ends and bond rates, which a selection has left out.")
    keeps_the_start = {"start", "initial"}.isdisjoint(newer)
    if keeps_the_start and "ring" in run.coords and set(run["ring"].dims) - {"ring", "profile"}:
        run = run.assign_coords(ring=0.0)  # each point took it from its configurations, and does so again
    options = _labelled_options(run, newer)
    if "L" in run.dims or "profile" not in run.dims:
        options["L"] = _value(run, "L")
    if "k" in run.coords and "k" not in options and "k" not in newer:
        text = "`k` was {} in that run, and `zero_range` makes it inf. Give it to keep it."
        warn(message(text, _value(run, "k")))
    if {"site_rates", "bond_rates", "disorder"}.isdisjoint(newer) and (profiles := _profiles(run)):
        options["bond_rates"] = profiles
    options = layers.joined(layers.remaining(options, newer, "that run"), newer)
    if keeps_the_start:
        options["initial"] = last_configurations("after", run)
    return options | {"after": run}


def warn_of_same_seed(options: Mapping[str, Any], seed: int) -> None:
    """With `disorder`, the same seed is how a run draws the same rates again."""
    run = options.get("after", options.get("initial"))
    if isinstance(run, Labelled) and run.attrs.get("seed") == str(seed) and "disorder" not in options:
        text = (
            "`seed` {} is that of the earlier run, so the two repeat each other wherever they begin alike. "
            "Give each its own."
        )
        warn(message(text, seed))


def left_behind(options: Mapping[str, Any]) -> LeftBehind:
    """`initial` takes only the configurations of a run."""
    run = options.get("initial")
    if not isinstance(run, Labelled) or {"k", "rules"}.isdisjoint(run.coords):
        return {}
    try:
        older = _labelled_options(run, options)
        replaced = {*options, *layers.displaced(older, options)}
        names = [name for name in older if name not in replaced and name != "amounts"]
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
