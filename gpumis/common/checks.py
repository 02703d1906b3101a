"""Turn what a caller passed into plain numbers, or say what is wrong with it."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from gpumis.common import decimals, limits
from gpumis.common.errors import InputError

Item = TypeVar("Item")


def _from_text(text: str) -> Any:
    """YAML gives 1e4 as text, and so do the environment and sys.argv."""
    for kind in (int, float, lambda text: float(Fraction(text))):
        with suppress(ValueError, ZeroDivisionError):
            return kind(text)
    return text


def is_numeric_text(text: str) -> bool:
    return not isinstance(_from_text(text), str)


def _scalar(name: str, value: Any) -> Any:
    if isinstance(value, float) and math.isfinite(value):  # a sweep brings thousands of these
        return float(value)
    decimals.check_unmasked(name, value)
    if isinstance(value, str):
        value = _from_text(value)
    if getattr(value, "shape", None) == ():
        value = decimals.widened(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError("`{}` must be a number, not {!r:.40}.", name, value)
    if not isinstance(value, int) and not math.isfinite(value):
        raise InputError("`{}` must be a finite number, not {}.", name, value)
    return value


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        shown = f"{value:.12g}" if abs(value) < 1e300 else "a number that large"
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        if low == 0 and value < 0:
            raise InputError("`{}` cannot be negative, but is {}. It must be {}.", name, shown, allowed)
        raise InputError("`{}` must be {}, not {}.", name, allowed, shown)


def real(name: str, value: Any, low: float = 0, high: float = 1e300) -> float:
    value = _scalar(name, value)
    _check_range(name, value, low, math.inf if high == 1e300 and value <= high else high)
    return float(value) + 0.0  # -0.0 would hash to another stream


def _without_noise(name: str, value: Any, scale: float) -> Any:
    value = _scalar(name, value)
    if isinstance(value, numbers.Integral):
        return value
    is_meant = scale and value > 0 and decimals.is_short(float(value))
    return float(decimals.round_noise(value, 0 if is_meant else scale))


def parameter(name: str, value: Any, low: float = 0, high: float = 1e300, scale: float = 0) -> float:
    """A number from a caller, without its rounding noise. One from a store goes through `real`."""
    return real(name, _without_noise(name, value, scale), low, high)


def fraction(name: str, value: Any, high: float = 1) -> float:
    """A place along the chain, or a density."""
    return above_the_floor(name, parameter(name, value, 0, high, scale=1))


def above_the_floor(name: str, value: float) -> float:
    if 0 < value < limits.MIN_RATE:
        raise InputError("`{}` must be 0 or at least {:g}, not {:g}.", name, limits.MIN_RATE, value)
    return value


def positive(name: str, value: Any) -> float:
    if (value := parameter(name, value)) == 0:
        raise InputError("`{}` must be greater than 0.", name)
    return value


def whole(name: str, value: Any, low: int, high: int) -> int:
    value = _without_noise(name, value, 1)
    if value != int(value):
        raise InputError("`{}` must be a whole number, not {}.", name, value)
    _check_range(name, value, low, high)
    return int(value)


def seed(value: Any) -> int:
    return whole("seed", value, 0, limits.MAX_SEED)


def switch(name: str, value: Any) -> bool:
    """None, 0 and 1 are taken too. Text is not, since "False" would be true."""
    if value is None or (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        return bool(value)
    raise InputError("`{}` must be True or False, not {!r:.40}.", name, value)


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError("`{}` must be one of {}, not {!r:.40}.", name, ", ".join(choices), value)
    return value


def is_several(value: Any) -> bool:
    is_single = isinstance(value, str | bytes) or getattr(value, "shape", None) == ()
    return isinstance(value, Iterable) and not is_single


def check_length(name: str, length: int, most: float) -> None:
    if length > most:
        raise InputError("`{}` lists {:.12g} values, and the limit is {:g}.", name, length, most)


def as_list(name: str, value: Any, most: float = math.inf) -> list[Any]:
    """A number or several, as a list that is not empty. Too many are refused before they are read."""
    if isinstance(value, Sized) and is_several(value):
        check_length(name, len(value), most)
    decimals.check_unmasked(name, value)
    values = list(decimals.widened(value)) if is_several(value) else [value]
    if not values:
        raise InputError("`{}` needs at least one value.", name)
    check_length(name, len(values), most)
    return values


def distinct(name: str, value: Any, check: Callable[[Any], Item]) -> tuple[Item, ...]:
    """The checked values of a parameter that may be swept."""
    values = tuple(check(item) for item in as_list(name, value, limits.MAX_SAMPLES))
    if len(set(values)) < len(values):
        twice = Counter(values).most_common(1)[0][0]
        shown = f"{twice:g}" if isinstance(twice, float) else twice
        raise InputError("`{}` lists {} more than once. Give each value once.", name, shown)
    return values


def distinct_numbers(name: str, value: Any, most: int) -> np.ndarray:
    """A list that may be long, of numbers that are not negative, in rising order."""
    listed = as_list(name, value, most)
    if not {type(item) for item in listed} <= {int, float, np.int64, np.float64}:
        listed = [_scalar(name, item) for item in listed]
    for extreme in (min(listed), max(listed)):
        real(name, extreme)
    values = np.sort(decimals.round_noise(np.array(listed, dtype=float))) + 0.0
    real(name, values[-1])  # NaN sorts last
    if len(twice := values[1:][np.diff(values) == 0]):
        raise InputError("`{}` lists {:g} more than once. Give each value once.", name, twice[0])
    return values


def optional(
    check: Callable[..., Item], name: str, options: Mapping[str, Any], *bounds: float
) -> Item | None:
    """An option as `check` gives it, or None if it was left out."""
    return None if options.get(name) is None else check(name, options[name], *bounds)
