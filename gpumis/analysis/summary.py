"""The headline numbers of an ensemble, as plain data for a table or for JSON."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gpumis.analysis import fits, motion, profiles, shock
from gpumis.analysis.cautions import cautions
from gpumis.analysis.points import by_point, each_point, predicted
from gpumis.analysis.samples import average, finished
from gpumis.analysis.shock_cautions import why_no_diffusivity
from gpumis.errors import ResultWarning, with_flags
from gpumis.physics import theory
from gpumis.physics.chain import Chain
from gpumis.variables import SWEPT

Columns = dict[str, xr.DataArray]
_PARAMETERS = (*SWEPT, "start", "target", "t_max", "burn_in", "replicas", "copies")


def is_current_exact(chain: Chain) -> bool:
    """Whether `predicted_current` holds at this L, and not only for a long chain."""
    return chain.model.q == 1


def predicted_current(chain: Chain) -> float:
    """Exact between reservoirs at q = 1, and otherwise the limit of a long chain."""
    model = chain.model
    if chain.ring is not None and model._broken_condition(rho := chain.particles / chain.L) is None:
        return float(theory.current(model, rho))
    if model.q == 1:
        return chain.predicted(partial(theory.symmetric_current, L=chain.L))
    return chain.predicted(theory.stationary_current)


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


def _steady(ds: xr.Dataset) -> Columns:
    columns = {
        **_named("current", profiles.time_average(ds, "current")),
        "current_theory": by_point(ds, predicted_current),
        **_named("density", average(finished(ds, "density").mean("site"))),
    }
    if "shock_histogram" in ds:
        columns |= _named("position", shock.shock_position(ds)) | _named("width", shock.shock_width(ds))
        columns |= _named("gap", shock.mean_gap(ds))
    return columns


def _trajectory(ds: xr.Dataset) -> Columns:
    last = ds.isel(time=-1, drop=True)
    columns = _named("final_density", average(finished(last, "tau").astype(float).mean("site")))
    return columns | (_named("final_shock", average(finished(last, "shock"))) if "shock" in ds else {})


def _plain(value: Any) -> Any:
    number = np.asarray(value).item()
    return number if math.isfinite(number) else None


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


def summarise(ds: xr.Dataset) -> dict[str, Any]:
    ensemble = ds.attrs["ensemble"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # `cautions` says each once
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty|invalid value", RuntimeWarning)
        columns = {"fpt": _first_passage, "msd": _msd, "steady": _steady, "trajectory": _trajectory}[
            ensemble
        ](ds)
        columns = (
            {name: ds[name] for name in _PARAMETERS if name in ds.coords}
            | {"finished": ds["done"].sum("replica")}
            | columns
        )
        grid = columns["finished"]
        listed = {
            name: values.broadcast_like(grid).transpose(*grid.dims).to_numpy().ravel()
            for name, values in columns.items()
        }
        summary = {
            **{name: ds.attrs[name] for name in ("ensemble", "seed", "engine", "backend")},
            "complete": bool(ds.attrs["complete"]),
            "swept": list(grid.dims),
            "points": [
                {name: _plain(values[index]) for name, values in listed.items()} for index in range(grid.size)
            ],
            "warnings": [with_flags(caution) for caution in cautions(ds)],
        }
        if ensemble in ("msd", "steady"):
            exact = ensemble == "steady" and by_point(ds, is_current_exact).all()
            summary["theory"] = "exact" if exact else "infinite chain"
        if ensemble == "fpt":
            summary["fits"] = _exponents(ds) if "L" in ds.dims else []
        if ensemble == "msd":
            summary["curves"] = _curves(ds)
    return summary
