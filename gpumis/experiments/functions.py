"""From the option `observe` to observables. A user's function is tried before the run, and never stored."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.common.messages import one_line
from gpumis.common.options import CHAIN_PARAMETERS
from gpumis.experiments.ensemble import Settings
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Snapshots
from gpumis.experiments.observed import BUILT_IN, Final, Function, OfConfigurations, Tagged
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.variables import VARIABLES, own_dims
from gpumis.physics import starts
from gpumis.physics.chain import Chain

Observe = str | Iterable[str] | Mapping[str, Function | None] | None

_KEY = "observe "  # how the settings of these observables begin
_NAMES = (*BUILT_IN, "tagged", "final", "tau")
_TAKEN = (
    "done",
    "start",
    "initial",
    "target",
    "t_max",
    "burn_in",
    "blocks",
    "replicas",
    "copies",
    "bond_rate",
    "profile",
    "disorder",
)
_TAKEN_TOO = ("entry", "value", "error", "lag", "frequency", "order", "shown", "finished", "phase")
_TRIALS = 5


def _check_name(name: Any, function: Any) -> None:
    if function is None:
        if name not in _NAMES:
            raise InputError(
                "`observe` knows {}, and no {!r:.40}. Give others with a function.", ", ".join(_NAMES), name
            )
    elif not callable(function):
        raise InputError("`observe` {!s:.40} needs a function, not {!r:.40}.", name, function)
    elif not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
        raise InputError("`observe` needs names of letters, digits and underscores, not {!r:.40}.", name)
    elif name.lower() in map(
        str.lower, (*_NAMES, *_TAKEN, *_TAKEN_TOO, *VARIABLES, *CHAIN_PARAMETERS)
    ) or own_dims([name]):
        raise InputError("`observe` cannot use the name {}, which a Dataset has already.", name)


def asked_for(observe: Any) -> dict[str, Function | None]:
    """Each name with its function, or with None if it is built in."""
    asked: dict[str, Any] = {}
    is_single = isinstance(observe, Mapping) or not checks.is_several(observe)
    for entry in [{} if observe is None else observe] if is_single else observe:
        if not isinstance(entry, str | Mapping):
            raise InputError(
                "`observe` takes names, or a dictionary of names and functions, not {!r:.40}.", entry
            )
        asked |= {entry: None} if isinstance(entry, str) else entry
    for name, function in asked.items():
        _check_name(name, function)
    return asked


def _tried(name: str, function: Function, tau: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(tau.copy()))
    except Exception as error:
        cause = f"{type(error).__name__}: {one_line(error)}"
        raise InputError("`observe` {} fails on an array of shape {}: {}.", name, tau.shape, cause) from error
    if values.dtype.kind not in "biuf":
        raise InputError("`observe` {} must give real numbers, not {}.", name, values.dtype)
    if values.shape[:1] != tau.shape[:1] or not values.size:
        raise InputError(
            "`observe` {} gives the shape {} for {} configurations. "
            "It must give a value or an array for each, so it should work along the last axis alone.",
            name,
            values.shape,
            len(tau),
        )
    return values.astype(float)


def _description(name: str, function: Function, point: Point) -> dict[str, Any]:
    """The shape of the function's values, and a few of them, by which it is known again."""
    # The start, and random configurations that hold what it holds or may come to hold.
    chain, trials = point.chain, np.arange(_TRIALS)
    start = starts.draw(chain, point.start, point.key, np.arange(1))[0].astype(np.int64)
    noise = starts.site_words(point.key, trials, trials, chain.sites).astype(np.int64)
    tau = start[noise.argsort(kind="stable")] if chain.ring is not None else noise % (chain.model.k + 1)
    tau[0] = start
    alone = _tried(name, function, tau[-1:])
    if alone.size > limits.MAX_OBSERVED_NUMBERS:
        raise InputError(
            "`observe` {} gives {} numbers at once, and the limit is {:g}.",
            name,
            alone.size,
            limits.MAX_OBSERVED_NUMBERS,
        )
    together = _tried(name, function, tau)
    if together[-1:].shape != alone.shape or not np.allclose(together[-1:], alone, equal_nan=True):
        raise InputError(
            "`observe` {} must depend on each configuration alone, which is the last axis.", name
        )
    rows = np.nan_to_num(together, posinf=0, neginf=0).reshape(_TRIALS, -1)
    return {
        "shape": list(alone.shape[1:]),
        "check": (rows * np.sqrt(np.arange(rows.shape[1]) + 1)).sum(axis=1).tolist(),
    }


def settings_for(asked: dict[str, Function | None], point: Point) -> dict[str, Any]:
    if "two_point" in asked and point.chain.L > limits.MAX_TWO_POINT_SIZE:
        raise InputError("`observe` two_point needs `L` up to {}.", limits.MAX_TWO_POINT_SIZE)
    described = {name: function and _description(name, function, point) for name, function in asked.items()}
    return {_KEY + name: description for name, description in described.items()} | {"functions": asked}


class _ListedSnapshots(Snapshots):
    def settings(self) -> dict[str, Any]:
        return {_KEY + "tau": None}


def _observable(name: str, description: Any, function: Function | None, chain: Chain, dim: str) -> Observable:
    if description is not None:
        dims = [
            f"{name}_axis",
            *(f"{name}_axis_{number}" for number in range(2, len(description["shape"]) + 1)),
        ]
        axes = {axis: np.arange(length) for axis, length in zip(dims, description["shape"], strict=False)}
        return OfConfigurations(name, function, axes, dim, description)
    if name in BUILT_IN:
        return OfConfigurations(name, BUILT_IN[name][0], BUILT_IN[name][1](chain), dim, None)
    if dim != "time" and name != "final":
        raise InputError("`observe` {} has no average over time. Take it from the ensemble trajectory.", name)
    if name == "tagged":
        return Tagged()
    return Final() if name == "final" else _ListedSnapshots()


def observables_for(settings: Settings, chain: Chain, dim: str) -> list[Observable]:
    """`dim` is that of the records. The last configuration comes last, since it ends the run."""
    names = sorted(
        (key.removeprefix(_KEY) for key in settings if key.startswith(_KEY)), key=lambda name: name == "final"
    )
    functions = settings.get("functions", {})
    return [_observable(name, settings[_KEY + name], functions.get(name), chain, dim) for name in names]


def with_functions(experiment: Experiment, observe: Any) -> Experiment:
    """An experiment from a store, with the user's functions in their places again."""
    asked, points = asked_for(observe), []
    if unknown := sorted(set(asked) - set(experiment.variables)):
        raise InputError("`observe` {} was not observed in that run.", unknown[0])
    for point in experiment.points:
        observables = list(point.observables)
        for index, each in enumerate(observables):
            if not isinstance(each, OfConfigurations) or each.function is not None:
                continue
            if (function := asked.get(each.name)) is None:
                raise InputError(
                    "A store keeps no code, so give the function {} again with `observe`.", each.name
                )
            (stored,), found = each.settings().values(), _description(each.name, function, point)
            if found["shape"] != stored["shape"] or not np.allclose(found["check"], stored["check"]):
                raise InputError("`observe` {} gives other values than the function of that run.", each.name)
            observables[index] = _observable(
                each.name, stored, function, point.chain, each.variables[each.name].dims[0]
            )
        points.append(dataclasses.replace(point, observables=tuple(observables)))
    return dataclasses.replace(experiment, points=tuple(points))
