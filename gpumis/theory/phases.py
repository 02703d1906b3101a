"""The phases of a long open chain, from the extremal-current principle."""

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.model import measures
from gpumis.model.rates import Misanthrope
from gpumis.theory.hydrodynamics import as_densities, current, rightward_current

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MOST_STEPS = 6000  # of the grid on which turning points are sought
_TIE = 1e-12  # currents that differ by less than this fraction of the largest rate are equal


_known: dict[tuple[Any, ...], Any] = {}  # by the function, the model and the two densities
_remembered: list[Callable[..., Any]] = []
_MOST_KNOWN = 2**19


def remembered(function: _Function) -> _Function:
    """For single densities. A run asks the same of each chain for its start, its times and its warnings."""
    _remembered.append(function)

    @wraps(function)
    def remembering(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> Any:
        ends: list[Any] = [rho[()] if type(rho) is np.ndarray else rho for rho in (rho0, rhoL)]
        if not all(isinstance(rho, float) for rho in ends):
            return function(model, *ends)
        key = (function, model, *ends)
        if (answer := _known.get(key)) is None:
            if len(_known) > _MOST_KNOWN:
                _known.clear()
            answer = _known[key] = function(model, *ends)
        return answer

    return cast(_Function, remembering)


def remember_all(model: Misanthrope, ends: Sequence[tuple[float, float]]) -> None:
    """Evaluate all that is `remembered` for many pairs of densities, at little more than the cost of one."""
    if len(_known) > _MOST_KNOWN:
        _known.clear()
    for function in _remembered:
        try:
            answers = function(model, *np.transpose(ends))
        except InputError:  # each pair may have a product measure, and yet not all that lies between them
            return
        if isinstance(answers, tuple):  # an array for each of its results
            answers = zip(*answers, strict=True)
        for pair, answer in zip(ends, answers, strict=True):
            _known[(function, model, *pair)] = answer


def current_tolerance(model: Misanthrope) -> float:
    return _TIE * model.p.max() * abs(1 - model.q)


@lru_cache(maxsize=256)
def _turning_points(model: Misanthrope, low: int, high: int) -> tuple[float, ...]:
    """The densities inside a band at which the fundamental diagram has a local extremum."""
    if high == low + 1:
        return (low + 0.5,)
    from scipy.optimize.elementwise import find_minimum

    grid = np.linspace(low, high, min(400 * (high - low), _MOST_STEPS) + 1)
    slope = np.sign(np.diff(rightward_current(model, grid)))
    turns = np.flatnonzero((slope[:-1] != slope[1:]) & (slope[:-1] != 0))
    minima = find_minimum(
        lambda rho, sign: sign * rightward_current(model, rho),
        (grid[turns], grid[turns + 1], grid[turns + 2]),
        args=(-slope[turns],),
    )
    return tuple(np.where(minima.success, minima.x, grid[turns + 1]).round(7).tolist())


@remembered
def _extremal_current(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> tuple[np.ndarray, ...]:
    """The current, bulk density and phase: J is largest between rho0 > rhoL, and else least."""
    left, right = as_densities(rho0, rhoL)
    model._require_finite()
    model.weights([left, right])
    both = np.append(left, right)
    bands = measures.spanned(model.p, both.min(initial=model.k), both.max(initial=0))
    turns = [turn for band in bands for turn in _turning_points(model, *band)]
    turns += [low for low, _ in bands[1:]]
    candidates = np.stack(np.broadcast_arrays(*turns, left, right))
    sign = np.where(left >= right, 1.0, -1.0)
    between = (candidates >= np.minimum(left, right)) & (candidates <= np.maximum(left, right))
    merit = np.where(between, sign * current(model, candidates), -np.inf)
    best = merit.max(axis=0)
    ties = merit >= best - current_tolerance(model)
    at_turn = ties[: len(turns)].any(axis=0)
    by_left, by_right = ties[-2:]
    cases = {
        "uniform": left == right,
        "diffusive": np.full(left.shape, model.q == 1),
        "maximal-current": at_turn & (sign * (1 - model.q) > 0),  # the names go by the size of the current
        "minimal-current": at_turn,
        "reverse-bias": by_left & by_right & (best == 0),  # no domain carries a current, so no wall wanders
        "coexistence": by_left & by_right,
        "left-reservoir": by_left,
    }
    names = np.select(list(cases.values()), list(cases), "right-reservoir")
    low = np.where(ties, candidates, np.inf).min(axis=0)
    high = np.where(ties, candidates, -np.inf).max(axis=0)
    return (sign * best + 0.0)[()], np.where(high - low < 1e-5, low, np.nan)[()], names[()]


@documented
def stationary_current(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """The current of a long open chain, from the extremal-current principle."""
    return _extremal_current(model, rho0, rhoL)[0]


@documented
def bulk_density(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """The density far from the ends. NaN where two domains share the chain, and at q = 1."""
    return _extremal_current(model, rho0, rhoL)[1]


@documented
def phase(model: Misanthrope, rho0: ArrayLike, rhoL: ArrayLike) -> np.ndarray:
    """What sets the current.

    One of left-reservoir, right-reservoir, maximal-current, minimal-current, coexistence, uniform
    (rho0 = rhoL), diffusive (q = 1) and reverse-bias, in which the ends push against the drift of the bulk.

    Returns a name for each pair of densities.
    """
    return _extremal_current(model, rho0, rhoL)[2]
