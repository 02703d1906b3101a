"""From the option `observe` to observables. A user's function is tried before the run, and never stored."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, one_line
from gpumis.common.options import CHAIN_PARAMETERS
from gpumis.experiments import starts
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Observable
from gpumis.experiments.observed import BUILT_IN, Final, Function, UserFunction
from gpumis.experiments.point import Case, Point
from gpumis.experiments.variables import VARIABLES, own_dims

# The coordinates of a Dataset, and the names in the results of `analysis`.
_TAKEN = re.compile(
    "done|start|initial|target|t_max|burn_in|blocks|replicas|copies|bond_rate|profile|disorder|entry|value|"
    f"error|lag|frequency|order|shown|finished|phase|{'|'.join([*BUILT_IN, *VARIABLES, *CHAIN_PARAMETERS])}",
    re.IGNORECASE,
)
_TRIALS = 5


def _check_name(name: Any, function: Any) -> None:
    if function is None:
        if name not in BUILT_IN:
            text = "`observe` knows {}, and no {!r:.40}. Give others with a function."
            raise InputError(text, ", ".join(BUILT_IN), name)
    elif not callable(function):
        raise InputError("`observe` {!s:.40} needs a function, not {!r:.40}.", name, function)
    elif not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
        raise InputError("`observe` needs names of letters, digits and underscores, not {!r:.40}.", name)
    elif _TAKEN.fullmatch(name) or own_dims([name]):
        raise InputError("`observe` cannot use the name {}, which a Dataset has already.", name)


def asked_for(observe: Any) -> dict[str, Function | None]:
    """Each name with its function, or with None if it is built in."""
    asked: dict[str, Any] = {}
    is_single = isinstance(observe, Mapping) or not checks.is_several(observe)
    for entry in [{} if observe is None else observe] if is_single else observe:
        if not isinstance(entry, str | Mapping):
            text = "`observe` takes names, or a dictionary of names and functions, not {!r:.40}."
            raise InputError(text, entry)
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


def _user_function(name: str, function: Function, point: Case) -> UserFunction:
    """Try the function, before any work depends on it."""
    # The start, and random configurations that hold what it holds or may come to hold.
    chain = point.chain
    trials = np.arange(_TRIALS)
    start = point.first_lattices(np.arange(1))[0].astype(np.int64)
    noise = starts.site_words(point.key, trials, trials, chain.sites).astype(np.int64)
    tau = start[noise.argsort(kind="stable")] if chain.is_ring else noise % (chain.model.k + 1)
    tau[0] = start
    alone = _tried(name, function, tau[-1:])
    if alone.size > limits.MAX_OBSERVED_NUMBERS:
        text = "`observe` {} gives {} numbers at once, and the limit is {:g}."
        raise InputError(text, name, alone.size, limits.MAX_OBSERVED_NUMBERS)
    together = _tried(name, function, tau)
    if together[-1:].shape != alone.shape or not np.allclose(together[-1:], alone, equal_nan=True):
        text = "`observe` {} must depend on each configuration alone, which is the last axis."
        raise InputError(text, name)
    rows = np.nan_to_num(together, posinf=0, neginf=0).reshape(_TRIALS, -1)
    check = (rows * np.sqrt(np.arange(rows.shape[1]) + 1)).sum(axis=1)
    return UserFunction(name, alone.shape[1:], tuple(check.tolist()), function)


def observables_for(asked: dict[str, Function | None], case: Case) -> list[Observable]:
    if "two_point" in asked and case.chain.L > limits.MAX_TWO_POINT_SIZE:
        raise InputError("`observe` two_point needs `L` up to {}.", limits.MAX_TWO_POINT_SIZE)
    observables = [
        BUILT_IN[name] if function is None else _user_function(name, function, case)
        for name, function in asked.items()
    ]
    return sorted(observables, key=lambda each: isinstance(each, Final))  # which ends the run


def _given_again(stored: Observable, asked: dict[str, Function | None], point: Point) -> Observable:
    if not isinstance(stored, UserFunction):
        return stored
    if (function := asked.get(stored.name)) is None:
        raise InputError("A store keeps no code, so give the function {} again with `observe`.", stored.name)
    given = _user_function(stored.name, function, point)
    if given.lengths != stored.lengths or not np.allclose(given.check, stored.check):
        raise InputError("`observe` {} gives other values than the function of that run.", stored.name)
    return replace(stored, function=function)


def with_functions(experiment: Experiment, observe: Any) -> Experiment:
    """An experiment from a store, with the user's functions in their places again."""
    asked = asked_for(observe)
    if unknown := sorted(set(asked) - set(experiment.variables)):
        raise InputError("`observe` {} was not observed in that run.", unknown[0])
    if not any(isinstance(each, UserFunction) for each in experiment.common.observables):
        return experiment
    points = [
        replace(point, observables=tuple(_given_again(each, asked, point) for each in point.observables))
        for point in experiment.points
    ]
    return replace(experiment, points=tuple(points))
