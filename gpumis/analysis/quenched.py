"""Averages over profiles of rates, whose errors come from the scatter between the profiles."""

import math
from typing import Any

import numpy as np
import xarray as xr

from gpumis.common.errors import InputError

MOST_PROFILES_SHOWN = 7  # one for each colour of a plot
_ROUNDING = 1e-12  # as in the density of a ring, which cannot vary


def averaged_over(found: xr.Dataset, over: str | None, has_gaps: bool = True) -> xr.Dataset:
    """Each estimate becomes the mean of those along `over`, and `spread` is their standard deviation.

    With `has_gaps` a NaN is padding, and is left out. Otherwise it makes the mean NaN.
    """
    if over is None:
        return found
    if not isinstance(over, str) or over not in found["value"].dims:
        dims = ", ".join(map(str, found["value"].dims)) or "none"
        raise InputError("`over` must be a dimension of the estimate, not {!r:.40}. It has {}.", over, dims)
    errors = {"value": "error"} | {name: f"{name}_error" for name in found if f"{name}_error" in found}
    averaged = xr.Dataset()
    for name, error in errors.items():
        count = found[name].count(over) if has_gaps else xr.DataArray(found.sizes[over])
        averaged[name] = found[name].sum(over, skipna=has_gaps) / count.where(count > 0)
        squares = ((found[name] - averaged[name]) ** 2).sum(over, skipna=has_gaps)
        spread = (squares / (count - 1).where(count > 1)) ** 0.5
        averaged[error] = spread / count**0.5
        averaged["spread" if name == "value" else f"{name}_spread"] = spread
    return averaged


def has_many_profiles(ds: xr.Dataset) -> bool:
    """Then a summary and an overview show their average."""
    count = ds.sizes.get("profile", 0)
    return count > (1 if "disorder" in ds.coords else MOST_PROFILES_SHOWN)


def _merged(rows: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for name in rows[0]:
        column = [row[name] for row in rows]
        if f"{name}_error" in rows[0]:
            values = np.array(column, dtype=float)
            spread = values.std(ddof=1) if len(rows) > 1 else math.nan
            spread = 0.0 if spread < _ROUNDING * abs(values.mean()) else spread
            numbers = {
                name: values.mean(),
                f"{name}_error": spread / len(rows) ** 0.5,
                f"{name}_spread": spread,
            }
            merged |= {key: float(each) if np.isfinite(each) else None for key, each in numbers.items()}
        elif name == "profile":
            merged["profiles"] = len(rows)
        elif name in ("replicas", "finished", "censored"):
            merged[name] = sum(column)
        elif name not in merged:
            merged[name] = column[0] if len(set(column)) == 1 else None
    return merged


def averaged_rows(rows: list[dict[str, Any]], others: list[str]) -> list[dict[str, Any]]:
    """The rows of a summary, with one for all the profiles at each value of the `others`."""
    groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    seen: dict[tuple[Any, ...], int] = {}  # a point may have several rows, as for several bonds
    for row in rows:
        place = tuple(row.get(name) for name in others)
        seen[row["profile"], place] = number = seen.get((row["profile"], place), -1) + 1
        groups.setdefault((place, number), []).append(row)
    return list(map(_merged, groups.values()))
