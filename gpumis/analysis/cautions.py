"""Signs that a result may not mean what it seems to."""

import numpy as np
import xarray as xr

from gpumis import theory
from gpumis.analysis.motion import censored_caution
from gpumis.analysis.points import describe, each_point, predicted
from gpumis.analysis.samples import ENOUGH_REPLICAS, unfinished_caution

_FALSE_ALARM = 1e-4


def _at_target(ds: xr.Dataset) -> list[str]:
    return ["The shock starts at its target, so every time is 0."] * bool((ds["fpt"] == 0).any())


def _walls(ds: xr.Dataset) -> list[str]:
    shock, L = ds["shock"].where(ds["done"]), int(ds["L"])
    origin = shock.isel(time=0)
    spread = float(((shock.isel(time=-1) - origin) ** 2).mean()) ** 0.5
    touching = float(((shock.min("time") <= 2) | (shock.max("time") >= L - 2)).sum() / ds["done"].sum())
    found = []
    if touching > 0.01 or 3 * spread > float((L / 2 - abs(origin - L / 2)).mean()):
        found.append("The walls are being felt, which lowers the MSD. Use a larger L or a shorter t_max.")
    if abs(float(predicted(ds, theory.shock_velocity))) > 0:
        found.append("The shock drifts, so MSD / 2t is not a diffusivity.")
    return found


def _correlated(series: np.ndarray) -> bool:
    """Whether each block resembles the one before, beyond chance."""
    deviations = series - series.mean()
    lagged = (deviations[:, 1:] * deviations[:, :-1]).mean() / (deviations**2).mean()
    return bool(lagged > np.clip(3 / np.sqrt(series.size), 0.25, 0.7))


def _drifting(series: np.ndarray) -> bool:
    """Student's test of the first block against the later half."""
    from scipy.special import stdtr

    first, late = series[:, 0], series[:, series.shape[1] // 2 :]
    if len(series) >= ENOUGH_REPLICAS:
        scatter, count = (first - late.mean(axis=1)).std(ddof=1) / np.sqrt(len(first)), len(first)
    elif late.size > 1:
        scatter, count = late.std(ddof=1) * np.sqrt(1 / len(first) + 1 / late.size), late.size
    else:
        return False
    return bool(2 * stdtr(count - 1, -abs(first.mean() - late.mean()) / max(scatter, 1e-300)) < _FALSE_ALARM)


def _blocks(ds: xr.Dataset) -> list[str]:
    """The total mass is the slowest mode of an open chain. On a ring, it is the difference of two halves."""
    if ds.sizes["block"] < 2:
        return []
    density = ds["density"].where(ds["site"] <= ds["L"] // 2) if "ring" in ds.coords else ds["density"]
    done = ds["done"].to_numpy()
    watched = [values.to_numpy()[done] for values in (density.mean("site"), ds["current"])]
    watched = [series for series in watched if np.ptp(series) > 1e-9 * abs(series).max()]
    found = []
    if done.sum() < ENOUGH_REPLICAS and any(map(_correlated, watched)):
        found.append(
            "The blocks are too short to be independent, so the errors are too small. Raise t_max, "
            "or use fewer blocks."
        )
    if any(map(_drifting, watched)):
        found.append("The burn-in looks too short: the first block differs from the later ones. Raise it.")
    return found


def cautions(ds: xr.Dataset) -> list[str]:
    """For a whole ensemble, as a run returns it."""
    check = {"fpt": _at_target, "msd": _walls, "steady": _blocks}.get(ds.attrs["ensemble"])
    places: dict[str, list[str]] = {}
    for where, part in each_point(ds):
        for caution in check(part) if check and part["done"].any() else ():
            places.setdefault(caution, []).append(describe(where))
    general = [unfinished_caution(ds), censored_caution(ds) if "fpt" in ds else None]
    return [caution for caution in general if caution] + [
        f"{caution} At {'; '.join(where[:4])}{f' and {len(where) - 4} more' * (len(where) > 4)}."
        if where[0]
        else caution
        for caution, where in places.items()
    ]
