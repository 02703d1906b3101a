"""What all pilot runs share: their random numbers, how they are run, and what is said of the cost."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, merged
from gpumis.analysis.points import listed, numbers, with_chains
from gpumis.analysis.quantities import Quantities
from gpumis.analysis.said import unchecked
from gpumis.analysis.shortfall import goals
from gpumis.common.errors import InputError
from gpumis.common.notation import core_time
from gpumis.common.options import Compute
from gpumis.engines import point_cost
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point
from gpumis.random.philox import make_key
from gpumis.running import runner
from gpumis.running.sizes import page_length_of
from gpumis.store.layout import Layout
from gpumis.store.writer import Memory

Listing = Callable[[xr.Dataset], Quantities]
Samples = dict[str, np.ndarray]  # [replica, block] by name, for one pilot. With no blocks there is one.

AIM = 0.9  # of the wanted error, since a pilot knows the errors only roughly
_BYTES_AT_ONCE = 2**28
_LONG = 600  # core-seconds, of which even a quiet run tells
_log = logging.getLogger("gpumis")


def to_two_digits(value: float) -> float:
    """Rounded up, so that no rounding error of another machine changes a choice."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.3g}")


def _with_own_numbers(point: Point, stage: int) -> Point:
    low, high = make_key([point.seed, "pilot", stage])
    return replace(point, seed=low + (high << 32))


def _tell(subject: str, points: Sequence[Point], note: str = "") -> None:
    seconds = sum(map(point_cost, points)) / 1e9
    text = f"{subject} will take about {core_time(seconds)}. {note}"
    _log.log(logging.WARNING if seconds > _LONG else logging.INFO, text.rstrip())


def announce_cost(points: Sequence[Point]) -> None:
    _tell("The pilots are done. The run", points)


def announce_doubts(experiment: Experiment, doubts: Sequence[Iterable[PointWarning]]) -> None:
    """What the pilots of each point have seen, while the run can still be called off."""
    places = (dict(zip(experiment.axes, each, strict=True)) for each in product(*experiment.axes.values()))
    for text in merged((where, each) for where, found in zip(places, doubts, strict=True) for each in found):
        _log.warning(text)


def joined(groups: Sequence[Samples], name: str) -> np.ndarray:
    return np.concatenate([samples[name] for samples in groups])


def _as_experiment(points: Sequence[Point]) -> Experiment:
    dim = "pilot" if points[0].chain.bond_rates is None else "profile"  # along which bond rates may differ
    return Experiment("pilot", {dim: tuple(range(len(points)))}, tuple(points))


def _memories(points: Sequence[Point]) -> Iterator[Memory]:
    """With as many points to each as there is room for."""
    step = max(len(points) * _BYTES_AT_ONCE // Layout(_as_experiment(points)).held_bytes, 1)
    for first in range(0, len(points), step):
        experiment = _as_experiment(points[first : first + step])
        yield Memory(Layout(experiment), page_length_of(experiment))


def _dataset(memory: Memory) -> xr.Dataset:
    return unchecked(with_chains(memory.dataset({})))


def check_names(points: Sequence[Point], quantities: Listing, precision: float | str) -> None:
    """A run that has not begun already lists its quantities."""
    unknown = list(goals(precision, {}))
    if not unknown:
        return
    shown: dict[str, None] = {}
    for memory in _memories([replace(point, replicas=1) for point in points]):
        shown |= dict.fromkeys(name for name, each in quantities(_dataset(memory)).items() if each.is_shown)
        unknown = [name for name in unknown if name not in shown]
        if not unknown:
            return
    text = "`precision` names {}, but this run measures {}."
    if unknown[0].startswith("current") and "share_0" in shown:
        text += " Under `rules`, a current needs `amounts` or `correlations`."
    raise InputError(text, unknown[0], ", ".join(shown))


def run_pilots(
    points: Sequence[Point], stage: int, quantities: Listing, precision: float | str, compute: Compute
) -> list[tuple[Samples, dict[str, float]]]:
    """For each point, the samples of its quantities, and the relative errors that are wanted of some."""
    if not points:
        return []
    results = []
    for memory in _memories([_with_own_numbers(point, stage) for point in points]):
        tell = partial(_tell, f"Round {stage + 1} of the pilots", memory.experiment.points)
        runner.stream(memory.experiment, memory.add, compute, tell)
        ds = _dataset(memory)
        found = quantities(ds)
        wanted = {name: share for name, share in goals(precision, found).items() if name in found}
        by_point = {name: listed(each.samples, ds, "replica", "block") for name, each in found.items()}
        for index, replicas in enumerate(numbers(ds, "replicas")):
            results.append(({name: each[index, : int(replicas)] for name, each in by_point.items()}, wanted))
    return results
