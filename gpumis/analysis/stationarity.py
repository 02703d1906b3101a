"""Whether a time average has relaxed: by the physics of its phase, and by its own blocks."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumis.analysis.notes import Note
from gpumis.analysis.points import Labelled, known_chain, number
from gpumis.physics import relaxation
from gpumis.physics.relaxation import ENOUGH_REPLICAS

_FALSE_ALARM = 1e-4


def _window(point: Labelled) -> relaxation.Window | None:
    """The stretch of time that the blocks at hand cover."""
    burn_in, t_max, blocks = (number(point, name) for name in ("burn_in", "t_max", "blocks"))
    if (
        np.isnan(burn_in + t_max + blocks)
        or "block" not in point.coords
        or (chain := known_chain(point)) is None
    ):
        return None
    begin, end = burn_in + (t_max - burn_in) / blocks * np.array(
        [point["block"].min(), point["block"].max() + 1]
    )
    replicas = point.sizes.get("replica", 1)
    if "replicas" in point.coords and "replica" in point.coords:
        replicas = max(int((point["replica"] < point["replicas"]).sum()), 1)
    copies = int(np.nan_to_num(number(point, "copies"), nan=1))
    return relaxation.Window(chain, number(point, "start"), replicas, begin, end, point["block"].size, copies)


def by_physics(point: Labelled) -> Iterator[Note]:
    """It reads no data, so it also catches a run too short to show its own drift."""
    if (window := _window(point)) is None:
        return
    tau = relaxation.relaxation_time(window.chain)
    if not window.is_relaxed():
        yield Note(
            "The burn-in looks too short for a chain that relaxes in about {}, so the averages are biased "
            "by the start. Raise `burn_in` to {} and `t_max` to {}.",
            (tau, *window.advised()),
        )
    if not window.has_long_blocks():
        yield Note(
            "The blocks are too short for a chain that relaxes in about {}, so the errors are too small. "
            f"Raise `t_max` to {{}}, or `replicas` to {ENOUGH_REPLICAS}.",
            (tau, window.advised()[1]),
        )


def _correlated(series: np.ndarray) -> bool:
    """Whether each block resembles the one before, beyond chance."""
    deviations = series - series.mean()
    lagged = (deviations[:, 1:] * deviations[:, :-1]).mean() / (deviations**2).mean()
    return bool(lagged > np.clip(3.3 / np.sqrt(series.size), 0.25, 0.75))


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


def by_blocks(point: xr.Dataset) -> Iterator[Note]:
    """The total mass is the slowest mode of an open chain. On a ring, it is the difference of two halves."""
    done = point["done"].to_numpy()
    if point.sizes["block"] < 2 or not done.any():
        return
    density = point["density"]
    mass = (density.where(point["site"] <= point["L"] // 2) if "ring" in point.coords else density).mean(
        "site"
    )
    watched = [values.to_numpy()[done] for values in (mass, point["current"])]
    watched = [series for series in watched if np.ptp(series) > 1e-9 * abs(series).max()]
    t_max = number(point, "t_max")
    if done.sum() < ENOUGH_REPLICAS and any(map(_correlated, watched)):
        yield Note(
            "The blocks are too short to be independent, so the errors are too small. "
            f"Raise `t_max` to {{}}, or `replicas` to {ENOUGH_REPLICAS}.",
            (10 * t_max,),
        )
    if any(map(_drifting, watched)):
        yield Note(
            "The burn-in looks too short: the first block differs from the later ones. "
            "Raise `burn_in` to {} and `t_max` to {}.",
            (t_max, 4 * t_max),
        )


def by_both(point: xr.Dataset) -> list[Note]:
    """Physics gives the better advice, so the blocks speak only where it is content."""
    return list(by_physics(point)) or list(by_blocks(point))
