"""From the option `observe` to observables. A user's function is tried before the run, and never stored."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, RunError, one_line
from gpumis.experiments import starts
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Hops, Observable, OccupationHistogram
from gpumis.experiments.observed import (
    BUILT_IN,
    Final,
    Function,
    OfConfigurations,
    Tagged,
    UserFunction,
    unmasked,
)
from gpumis.experiments.point import Case, Point
from gpumis.experiments.variables import FREEZING_TIMES
from gpumis.model.chain import Chain
from gpumis.model.freezing import can_freeze
from gpumis.model.labels import to_labels
from gpumis.request.names import is_taken_from_functions

_FURTHER_TRIALS = 48
_MOST_TRIAL_NUMBERS = 2**22
_TRIALS = 5
_SAME_ON_ANY_MACHINE = 1e-6  # even in float32


def _check_name(name: Any, function: Any) -> None:
    if function is None:
        if name not in BUILT_IN:
            text = "`observe` knows {}, and no {!r:.40}. Give others with a function."
            raise InputError(text, ", ".join(BUILT_IN), name)
    elif not callable(function):
        raise InputError("`observe` {!s:.40} needs a function, not {!r:.40}.", name, function)
    elif not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
        raise InputError("`observe` needs names of letters, digits and underscores, not {!r:.40}.", name)
    elif is_taken_from_functions(name):
        raise InputError("`observe` cannot use the name {}, which a Dataset has already.", name)


def asked_for(observe: Any) -> dict[str, Function | None]:
    """Each name with its function, or with None if it is built in."""
    if observe is None:
        return {}
    if isinstance(observe, Mapping) or not checks.is_several(observe):
        observe = [observe]
    asked: dict[str, Any] = {}
    for entry in observe:
        if not isinstance(entry, str | Mapping):
            text = "`observe` takes names, or a dictionary of names and functions, not {!r:.40}."
            raise InputError(text, entry)
        for name, function in ({entry: None} if isinstance(entry, str) else entry).items():
            if asked.setdefault(name, function) != function:
                text = "`observe` has two functions called {!s:.40}. Write NAME=module:function."
                raise InputError(text, name)
    for name, function in asked.items():
        _check_name(name, function)
        if f"{name}_error" in asked:
            text = "`observe` cannot use the name {}_error, which a summary gives to an error."
            raise InputError(text, name)
    return asked


def _tried(name: str, function: Function, tau: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = unmasked(function(tau.copy()))
    except SystemExit as error:
        raise RunError(f"The function {name} tried to end the program, with status {error.code}.") from error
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


def agree(one: ArrayLike, other: ArrayLike, tolerance: float) -> bool:
    """To a share of their own size, however small that is."""
    sizes = np.abs(np.asarray(other))
    scale = sizes[np.isfinite(sizes)].max(initial=0)
    return bool(np.allclose(one, other, rtol=tolerance, atol=tolerance * scale, equal_nan=True))


def _mixes_configurations(
    name: str, function: Function, case: Case, trials: np.ndarray, numbers: int
) -> bool:
    """Whether a value depends on the other configurations in the array, as when an axis is forgotten."""
    count = min(_FURTHER_TRIALS, _MOST_TRIAL_NUMBERS // max(case.chain.sites, numbers))
    # Shuffles hold what the trials hold, so the function has no new reason to fail.
    shuffles = np.random.default_rng(0).permuted(trials[np.arange(count) % len(trials)], axis=1)
    for tau in (np.concatenate([trials, shuffles]), trials):
        with suppress(InputError):  # and if it does, the run may never meet such a configuration
            alone = [_tried(name, function, row[None]) for row in tau[1:]]
            together = _tried(name, function, tau)[1:]
            if {each.shape for each in alone} != {together[:1].shape}:
                return True
            return not agree(together, np.concatenate(alone), 1e-5)
    return False


def _user_function(name: str, function: Function, point: Case) -> UserFunction:
    """Try the function, before any work depends on it."""
    # The start, and random configurations that hold what it holds or may come to hold.
    chain = point.chain
    trials = np.arange(_TRIALS)
    start = point.first_lattices(np.arange(1))[0].astype(np.int64)
    noise = starts.site_words(point.key, trials, trials, chain.sites).astype(np.int64)
    is_conserved = chain.is_ring and not any(map(chain.parameters().get, ("attach", "detach")))
    tau = start[noise.argsort(kind="stable")] if is_conserved else noise % (min(chain.k, limits.MAX_K) + 1)
    tau[0] = start
    alone = _tried(name, function, tau[-1:])
    if alone.size > limits.MAX_OBSERVED_NUMBERS:
        text = "`observe` {} gives {} numbers at once, and the limit is {:g}."
        raise InputError(text, name, alone.size, limits.MAX_OBSERVED_NUMBERS)
    together = _tried(name, function, tau)
    if together[-1:].shape != alone.shape or _mixes_configurations(name, function, point, tau, alone.size):
        text = "`observe` {} must depend on each configuration alone, which is the last axis."
        raise InputError(text, name)
    rows = np.nan_to_num(together, posinf=0, neginf=0).reshape(_TRIALS, -1)
    check = (rows * np.sqrt(np.arange(rows.shape[1]) + 1)).sum(axis=1)
    return UserFunction(name, alone.shape[1:], tuple(check.tolist()), function)


def _check_meaning(asked: Mapping[str, Function | None], chain: Chain) -> None:
    labels = {name.lower() for name, value in to_labels(chain).items() if value is not None}
    labels |= {*Hops.names, *OccupationHistogram.names} if chain.has_large_sites else set()
    labels |= set(FREEZING_TIMES) if can_freeze(chain) else set()
    for name, function in asked.items():
        if name.lower() in labels:
            raise InputError("`observe` cannot use the name {}, which a Dataset has already.", name)
        if function is not None:
            continue
        if isinstance(BUILT_IN[name], Tagged) and not chain.only_hops:
            text = "`observe` {} finds a particle by its rank, which only hops keep. Give a function of tau."
            raise InputError(text, name)
        if isinstance(BUILT_IN[name], OfConfigurations) and not chain.amounts and chain.k > 1:
            text = "`observe` {} needs the number of particles in each state. Give `amounts`, or a function."
            raise InputError(text, name)


def observables_for(asked: Mapping[str, Function | None], case: Case) -> list[Observable]:
    if asked:
        _check_meaning(asked, case.chain)
    if "two_point" in asked and case.chain.L > limits.MAX_TWO_POINT_SIZE:
        raise InputError("`observe` two_point needs `L` up to {}.", limits.MAX_TWO_POINT_SIZE)
    if "structure_factor" in asked and case.chain.sites < 2:
        raise InputError("`observe` structure_factor needs two sites or more. Raise `L`.")
    observables = [
        BUILT_IN[name] if function is None else _user_function(name, function, case)
        for name, function in asked.items()
    ]
    return sorted(observables, key=lambda each: isinstance(each, Final))  # which ends the run


def other_function(name: str) -> InputError:
    return InputError("`observe` {} gives other values than the function of that run.", name)


def _given_again(stored: Observable, asked: Mapping[str, Function | None], point: Point) -> Observable:
    if not isinstance(stored, UserFunction):
        return stored
    if (function := asked.get(stored.name)) is None:
        raise InputError("A store keeps no code, so give the function {} again with `observe`.", stored.name)
    tried = _user_function(stored.name, function, point)
    if tried.lengths != stored.lengths or not agree(tried.check, stored.check, _SAME_ON_ANY_MACHINE):
        raise other_function(stored.name)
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
