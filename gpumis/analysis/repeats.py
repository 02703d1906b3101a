"""Samples that are in a Dataset twice, or that come from different chains.

Joining, shuffling and relabelling can leave a Dataset any labels, so these are sought in the numbers.
"""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, merged
from gpumis.analysis.points import listed, places
from gpumis.experiments.variables import own_dims

_FALSE_ALARM = 1e-5
_MOST_NUMBERS = 10**6  # that are read to tell replicas apart
_SAME_TIME = 1e-6  # more than the chance that two passage times fall on one tick
_RICH = 8  # distinct fractions, which no two independent replicas share


def _chance_of_at_least(count: int, mean: float) -> float:
    from scipy.special import pdtrc

    return float(pdtrc(count - 1, mean)) if count else 1.0


def _pairs(labels: np.ndarray) -> int:
    """How many pairs of rows are equal."""
    counts = np.unique(labels, axis=0, return_counts=True)[1]
    return int((counts * (counts - 1) // 2).sum())


def _has_repeats(rows: np.ndarray, labels: np.ndarray, are_times: bool) -> bool:
    """For the samples [replica, anything] of one point. Counts and snapshots may be equal by chance."""
    kept = (np.isfinite(rows) & (rows != 0)).all(axis=1) if are_times else ~np.isnan(rows).all(axis=1)
    rows = np.nan_to_num(rows[kept], nan=-1, posinf=-2, neginf=-3)
    labels = labels[kept]
    if len(rows) < 2:
        return False
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, firsts, kinds, counts = np.unique(as_bytes, return_index=True, return_inverse=True, return_counts=True)
    if len(firsts) == len(rows):
        return False
    equal_pairs = _pairs(kinds)
    all_pairs = len(rows) * (len(rows) - 1) / 2
    if are_times and _chance_of_at_least(equal_pairs, all_pairs * _SAME_TIME) < 10 * _FALSE_ALARM:
        return True
    commonest = rows[firsts[counts.argmax()]]
    if len(np.unique(commonest[2 * commonest % 1 != 0])) >= _RICH:
        return True
    if len(firsts) == 1:
        return False
    # Runs with one seed agree label by label, and in stretches far longer than chance would give.
    chance = equal_pairs / all_pairs
    if _chance_of_at_least(_pairs(np.c_[labels, kinds]), _pairs(labels) * chance) < _FALSE_ALARM:
        return True
    stretch = math.ceil(math.log(_FALSE_ALARM / all_pairs) / math.log(counts.max() / len(rows)))
    if 2 * stretch > len(rows):
        return False
    return _pairs(np.lib.stride_tricks.sliding_window_view(kinds, stretch)) > 0


def _runs_differ(rows: np.ndarray, labels: np.ndarray) -> bool:
    """An analysis of variance between joined runs, each of which counts its replicas from 0."""
    from scipy.special import fdtrc

    kept = np.isfinite(rows).any(axis=1)
    means = np.mean(rows[kept], axis=1, where=np.isfinite(rows[kept]))
    runs = np.unique(np.cumsum(labels == labels.min())[kept], return_inverse=True)[1]
    sizes = np.bincount(runs)
    freedom = len(means) - len(sizes)
    if len(sizes) < 2 or not freedom:
        return False
    run_means = np.bincount(runs, means) / sizes
    between = (sizes * (run_means - means.mean()) ** 2).sum() / (len(sizes) - 1)
    within = ((means - run_means[runs]) ** 2).sum() / freedom
    return bool(within > 0 and fdtrc(len(sizes) - 1, freedom, between / within) < _FALSE_ALARM)


def _rows(values: xr.DataArray, along: str) -> np.ndarray:
    """[point, sample, anything], thinned out where there are very many numbers."""
    others = [dim for dim in own_dims(values.dims) if dim != along]
    for dim in sorted(others, key=lambda dim: -values.sizes[dim]):
        step = min(values.size // _MOST_NUMBERS + 1, max(values.sizes[dim] // _RICH, 1))
        values = values.isel({dim: slice(None, None, -step)})
    rows = listed(values, values, along, *others).astype(float)
    return rows.reshape(*rows.shape[:2], -1)


def _dependences(values: xr.DataArray) -> Iterator[tuple[int, PointWarning]]:
    for dim in ("replica", "block"):
        if values.sizes.get(dim, 1) < 2:
            continue
        labels = np.unique(values[dim].to_numpy(), return_inverse=True)[1]
        if values.chunks and labels.max() + 1 == len(labels):
            continue  # a large store is not read through for this, unless runs have been joined
        for index, rows in enumerate(_rows(values, dim)):
            if _has_repeats(rows, labels, are_times=values.name == "fpt"):
                fault = f"Some {dim}s are here twice, as from two runs with one seed"
            elif dim == "replica" and "realisation" not in values.coords and _runs_differ(rows, labels):
                fault = "The joined runs differ by more than chance, as if they were of different chains"
            else:
                continue
            yield index, PointWarning(f"{fault}, so the errors are too small.")


def dependent_samples(values: xr.DataArray) -> list[str]:
    raised = list(_dependences(values)) if values.size else []
    where = places(values) if raised else []
    return merged((where[index], warning) for index, warning in raised)
