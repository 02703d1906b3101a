"""The headline numbers of an ensemble, as plain data for a table or for JSON."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis import crossings, fits, motion, notes, profiles, shock
from gpumis.analysis.cautions import cautions
from gpumis.analysis.points import by_point, each_point, predicted, text
from gpumis.analysis.samples import average, finished, unfinished
from gpumis.analysis.shock_cautions import why_no_diffusivity
from gpumis.errors import ResultWarning
from gpumis.messages import for_command_line
from gpumis.physics import currents, exclusion, theory
from gpumis.variables import SWEPT

Columns = dict[str, xr.DataArray]
_PARAMETERS = (
    *SWEPT,
    "k",
    "rates",
    "bond_rates",
    "start",
    "initial",
    "target",
    "t_max",
    "burn_in",
    "replicas",
    "copies",
)


def _named(name: str, found: xr.Dataset) -> Columns:
    return {name: found["value"], f"{name}_error": found["error"]}


def _first_passage(ds: xr.Dataset) -> Columns:
    found = motion.mean_first_passage(ds)
    return {**_named("mean", found), "censored": found["censored"], "lower_bound": found["lower_bound"]}


def _msd(ds: xr.Dataset) -> Columns:
    diffusive = by_point(ds, lambda chain: why_no_diffusivity(chain) is None) == 1
    return {
        **_named("diffusivity", motion.diffusivity(ds).where(diffusive)),
        "diffusivity_theory": predicted(ds, theory.shock_diffusivity).where(diffusive),
        **_named("velocity", motion.velocity(ds)),
        "velocity_theory": predicted(ds, theory.shock_velocity),
    }


def _is_symmetric(ds: xr.Dataset) -> bool:
    """Then the current of a long chain is 0, and the theory that is shown is exact."""
    return bool((ds["q"] == 1).all())


def _steady(ds: xr.Dataset) -> Columns:
    exact = by_point(ds, currents.exact_current)
    is_exclusion = bool((ds["k"] == 1).all())
    columns = {
        **_named("current", profiles.time_average(ds, "current")),
        "current_theory": exact if _is_symmetric(ds) else by_point(ds, currents.limiting_current),
        **({"current_exact": exact} if is_exclusion or exact.notnull().any() else {}),
        **_named("density", average(finished(ds, "density").mean("site"))),
    }
    if is_exclusion:
        columns["phase"] = by_point(ds, currents.exclusion_phase, kind=object)
    if "shock_histogram" in ds:
        columns |= _named("position", shock.shock_position(ds)) | _named("width", shock.shock_width(ds))
        columns |= _named("gap", shock.mean_gap(ds))
    return columns


def _trajectory(ds: xr.Dataset) -> Columns:
    last = ds.isel(time=-1, drop=True)
    columns = _named("final_density", average(finished(last, "tau").astype(float).mean("site")))
    return columns | (_named("final_shock", average(finished(last, "shock"))) if "shock" in ds else {})


def _current(ds: xr.Dataset) -> Columns:
    """At the last time."""
    found, columns = crossings.cumulants(ds.isel(time=-1)), {"bond": ds["bond"]}
    for order, name in enumerate(("crossings", "variance", "third_cumulant", "fourth_cumulant"), 1):
        columns |= _named(name, found.sel(order=order))
    initial, bonds, last = text(ds, "initial"), ds["bond"].to_numpy(), float(ds["time"][-1])
    lawful = by_point(
        ds, lambda chain: np.array([currents.is_tracy_widom(chain, initial, x, last) for x in bonds]), "bond"
    )
    limit = -exclusion.TRACY_WIDOM_SKEWNESS * lawful.where(lawful > 0)
    return (
        columns | {name: found[name] for name in ("skewness", "skewness_error")} | {"skewness_limit": limit}
    )


def _plain(value: Any) -> Any:
    number = np.asarray(value).item()
    return None if isinstance(number, float) and not math.isfinite(number) else number


def _exponents(ds: xr.Dataset) -> list[dict[str, Any]]:
    """Over all sizes, and over the largest three, since small sizes give steeper slopes."""
    found = []
    sizes = np.sort(ds["L"].to_numpy())
    for where, part in each_point(ds, keep="L"):
        means = motion.mean_first_passage(part)
        for low in sizes[[0, -3] if len(sizes) > 3 else [0]]:
            fit = fits.power_law(means.where(means["value"] > 0), (low, np.inf))
            span = [_plain(fit["fit_min"]), _plain(fit["fit_max"])]
            entry = {
                **where,
                "z": _plain(fit["exponent"]),
                "z_error": _plain(fit["exponent_error"]),
                "fit_range": span,
            }
            if entry["z"] is not None and entry not in found:
                found.append(entry)
    return found


def _curves(ds: xr.Dataset) -> list[dict[str, Any]]:
    return [
        {**where, "time": ds["time"].to_numpy().tolist()}
        | {
            name: [_plain(each) for each in values.to_numpy()]
            for name, values in _named("msd", motion.msd(part)).items()
        }
        for where, part in each_point(ds)
    ]


_COLUMNS = {
    "fpt": _first_passage,
    "msd": _msd,
    "steady": _steady,
    "trajectory": _trajectory,
    "current": _current,
}


def _label(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Runs that are joined along `replica` may differ in their times. Then none is shown."""
    if "replica" not in ds[name].dims:
        return ds[name]
    first = ds[name].isel(replica=0, drop=True)
    return first.where((ds[name] == first).all("replica"))


def summarise(ds: xr.Dataset) -> dict[str, Any]:
    ds = ds if "replica" in ds.dims else ds.expand_dims("replica")
    ensemble, said = ds.attrs["ensemble"], cautions(ds)
    with warnings.catch_warnings(), notes.left_out():
        warnings.simplefilter("ignore", ResultWarning)  # `cautions` says each once
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty|invalid value", RuntimeWarning)
        columns = _COLUMNS[ensemble](ds)
        finished_count = (ds["done"] == 1).sum("replica")
        labels = {name: _label(ds, name) for name in _PARAMETERS if name in ds.coords}
        labels["replicas"] = finished_count + unfinished(ds)  # runs may have been joined
        columns = labels | {"finished": finished_count} | columns
        swept = list(columns["finished"].dims)
        grid = xr.broadcast(columns["finished"], columns.get("bond", columns["finished"]))[0]
        listed = {
            name: values.broadcast_like(grid).transpose(*grid.dims).to_numpy().ravel()
            for name, values in columns.items()
        }
        # Each size of a sweep has its own middle bond, and none of the others'.
        rows = [
            at
            for at in range(grid.size)
            if "bond" not in listed or not listed["finished"][at] or np.isfinite(listed["crossings"][at])
        ]
        summary = {
            **{name: ds.attrs[name] for name in ("ensemble", "seed", "engine", "backend")},
            "complete": not unfinished(ds).any() and bool(ds.attrs["complete"]),
            "swept": swept,
            "points": [{name: _plain(values[index]) for name, values in listed.items()} for index in rows],
            "warnings": [for_command_line(caution) for caution in said],
        }
        if ensemble in ("msd", "steady"):
            exact = ensemble == "steady" and _is_symmetric(ds)
            summary["theory"] = "exact" if exact else "infinite chain"
        if ensemble == "fpt":
            summary["fits"] = _exponents(ds) if "L" in ds.dims else []
        if ensemble == "msd":
            summary["curves"] = _curves(ds)
    return summary
