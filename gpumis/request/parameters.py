"""The model and the lists of parameters that a user gives, checked."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.common.options import SWEPT, Kind
from gpumis.model import ends
from gpumis.model.rates import Misanthrope


def model_of(model: Misanthrope | None, given: dict[str, Any]) -> Misanthrope:
    """Before the rates that may be swept."""
    own = [name for name in ("k", "rates") if name in given]
    if model is not None and own:
        raise InputError("Give a model or `{}`, not both.", own[0])
    if "rates" in given and (named := [name for name in ("p10", "p21", "p11") if name in given]):
        raise InputError("`{}` cannot be combined with a rate table. Put it in the table.", named[0])
    if model is not None and not isinstance(model, Misanthrope):
        raise InputError("The model must be a gpumis.Misanthrope, not {!r:.40}.", model)
    k = 1 if "footprint" in given and not own else given.get("k")
    return model or Misanthrope(k=k, rates=given.get("rates"))


def with_rates(model: Misanthrope, changes: dict[str, float]) -> Misanthrope:
    q = changes.pop("q", model.q)
    if not changes:
        return Misanthrope(rates=model.rates, q=q)
    p = model.p
    if model.k > 2 or (model.k == 2 and not math.isclose(p[2, 0], p[2, 1] + p[1, 0])):
        raise InputError(
            "`{}` cannot be combined with a rate table. Put it in the table.", next(iter(changes))
        )
    named = {"p10": p[1, 0]} | ({"p21": p[2, 1], "p11": p[1, 1]} if model.k == 2 else {})
    return Misanthrope(k=model.k, q=q, rates=None, **(named | changes))


def _check_of(name: str, listed: list[Any], k: int) -> Callable[[Any], Any]:
    kind = SWEPT[name].kind
    if kind is Kind.SIZES:
        return partial(checks.whole, name, low=2, high=limits.MAX_SIZE)
    if kind is Kind.LENGTHS:
        return partial(checks.whole, name, low=1, high=limits.MAX_SIZE)
    if kind is Kind.DENSITIES:
        return partial(checks.fraction, name, high=k)
    # Against this scale a rate that should be 0, as at the end of an np.arange, is rounding noise.
    if kind is Kind.END_RATES:
        scale = max((each for each in listed if isinstance(each, float)), default=0)
        return partial(ends.checked, name, k=k, scale=scale)
    scale = 1 if kind is Kind.RATIOS else max(checks.real(name, each, -1e300) for each in listed)
    return partial(checks.parameter, name, high=limits.MAX_RATE, scale=scale)


def checked_lists(model: Misanthrope, given: dict[str, Any], profiles: int = 1) -> dict[str, tuple[Any, ...]]:
    """The values of each parameter that can be swept, in the order of the dimensions."""
    lists = {name: checks.as_list(name, given[name]) for name in SWEPT if name in given}
    values = {
        name: checks.distinct(name, each, _check_of(name, each, model.k)) for name, each in lists.items()
    }
    if (count := profiles * math.prod(map(len, values.values()))) > limits.MAX_POINTS:
        raise InputError("The sweep has {} points, and the limit is {}. Split it.", count, limits.MAX_POINTS)
    return values


def replica_counts(replicas: Any, sizes: tuple[float, ...]) -> dict[float, int]:
    counts = [
        checks.whole("replicas", count, 1, limits.MAX_REPLICAS)
        for count in checks.as_list("replicas", replicas)
    ]
    if len(counts) not in (1, len(sizes)):
        raise InputError(
            "`replicas` must be one number, or one for each of the {} values of `L`.", len(sizes)
        )
    return dict(zip(sizes, itertools.cycle(counts)))
