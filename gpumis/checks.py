"""Turn what a caller passed into plain numbers, or say what is wrong with it."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from gpumis import decimals, limits
from gpumis.errors import InputError

Item = TypeVar("Item")


def _check_unmasked(name: str, value: Any) -> None:
    """NumPy would hand over 0 for a masked entry, or whatever lies under the mask."""
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise InputError(f"`{name}` has a masked value. Fill it in, or leave it out.")


def _scalar(name: str, value: Any) -> Any:
    _check_unmasked(name, value)
    if getattr(value, "shape", None) == ():
        value = decimals.widened(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"`{name}` must be a number, not {value!r:.40}.")
    if not isinstance(value, int) and not math.isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {value}.")
    return value


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        shown = f"{value:.12g}" if abs(value) < 1e300 else "a number that large"
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        if low == 0 and value < 0:
            raise InputError(f"`{name}` cannot be negative, but is {shown}. It must be {allowed}.")
        raise InputError(f"`{name}` must be {allowed}, not {shown}.")


def real(name: str, value: Any, low: float = 0, high: float = 1e300) -> float:
    value = _scalar(name, value)
    _check_range(name, value, low, math.inf if high == 1e300 and value <= high else high)
    return float(value) + 0.0  # -0.0 would hash to another stream


def _meant(name: str, value: Any, scale: float) -> Any:
    value = _scalar(name, value)
    return value if isinstance(value, numbers.Integral) else float(decimals.meant(value, scale))


def parameter(name: str, value: Any, low: float = 0, high: float = 1e300, scale: float = 0) -> float:
    """A number from a caller, without its rounding noise. One from a store goes through `real`."""
    return real(name, _meant(name, value, scale), low, high)


def fraction(name: str, value: Any, high: float = 1) -> float:
    """A place along the chain, or a density."""
    return parameter(name, value, 0, high, scale=1)


def positive(name: str, value: Any) -> float:
    if (value := parameter(name, value)) == 0:
        raise InputError(f"`{name}` must be greater than 0.")
    return value


def whole(name: str, value: Any, low: int, high: int) -> int:
    value = _meant(name, value, 1)
    if value != int(value):
        raise InputError(f"`{name}` must be a whole number, not {value}.")
    _check_range(name, value, low, high)
    return int(value)


def seed(value: Any) -> int:
    """A Dataset's attribute holds it as text, since it may have more digits than JSON keeps."""
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < 100:
        value = int(value)
    return whole("seed", value, 0, limits.MAX_SEED)


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{name}` must be one of {', '.join(choices)}, not {value!r:.40}.")
    return value


def is_several(value: Any) -> bool:
    return (
        isinstance(value, Iterable)
        and not isinstance(value, str | bytes)
        and getattr(value, "shape", 1) != ()
    )


def as_list(name: str, value: Any) -> list[Any]:
    """A number or several, as a list that is not empty."""
    _check_unmasked(name, value)
    values = list(decimals.widened(value)) if is_several(value) else [value]
    if not values:
        raise InputError(f"`{name}` needs at least one value.")
    return values


def distinct(name: str, value: Any, check: Callable[[Any], Item]) -> tuple[Item, ...]:
    """The checked values of a parameter that may be swept."""
    values = tuple(check(item) for item in as_list(name, value))
    if len(set(values)) < len(values):
        twice = Counter(values).most_common(1)[0][0]
        shown = f"{twice:g}" if isinstance(twice, float) else twice
        raise InputError(f"`{name}` lists {shown} more than once. Give each value once.")
    return values


def keywords(allowed: type, given: Iterable[str]) -> None:
    """Refuse a misspelt keyword, which `**options` would swallow. `allowed` is a TypedDict."""
    if unknown := sorted(set(given) - set(allowed.__annotations__)):
        raise TypeError(
            f"Unexpected keyword {unknown[0]!r}. The shared ones are {', '.join(allowed.__annotations__)}."
        )
