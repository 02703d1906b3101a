"""The decimal that a float stands for: 1.5 for the 1.5000000000000004 that np.arange makes.

Phases, defaults and labels change at exact values, so rounding noise must go before anything looks.
A number that is near no short decimal, such as 4 / 3, keeps every bit, and with them its random stream.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumis.common.errors import InputError

# The most digits that count as short, and the relative noise that thousands of operations can leave.
SINGLE_NOISE = 2e-6
_DOUBLE = (7, 1e-12)
_SINGLE = (4, SINGLE_NOISE)
ZERO = 1e-13  # in units of the quantity's scale
_POWERS = np.array([float(10**n) for n in range(23)])  # these are exact, so a product rounds only once


def _nearest(value: np.ndarray, digits: int, noise: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(abs(value)))
        power = _POWERS[np.fmin(abs(places), len(_POWERS) - 1).astype(int)]
        short = np.where(places > 0, np.rint(value * power) / power, np.rint(value / power) * power)
        return np.where((abs(places) <= 22) & (abs(short - value) <= noise * abs(value)), short, value)


def _from_single(value: np.ndarray) -> np.ndarray:
    """A float32 also holds any decimal of six digits, and any whole number up to 2^24."""
    short = _nearest(value, *_SINGLE)
    longer = _nearest(value, 6, 2.0**-24)
    whole = (value == np.rint(value)) & (abs(value) <= 2**24)
    return np.where(whole, value, np.where(short != value, short, longer))


def check_unmasked(name: str, value: Any) -> None:
    """NumPy would hand over 0 for a masked entry, or whatever lies under the mask."""
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise InputError("`{}` has a masked value. Fill it in, or leave it out.", name)


def widened(value: Any) -> Any:
    """A float32 or float16 as the double that it stands for. Anything else as it is."""
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise InputError("An argument has a masked value. Fill it in, or leave it out.")
    dtype = getattr(value, "dtype", None)
    if dtype == np.float16:
        return np.asarray(value).astype(str).astype(float)[()]
    return _from_single(np.asarray(value, dtype=float))[()] if dtype == np.float32 else value


def round_noise(value: ArrayLike, scale: float = 0.0) -> Any:
    """`value` without its rounding noise. Given the `scale` of the quantity, 0.1 + 0.2 - 0.3 is 0 too."""
    numbers = np.asarray(widened(value), dtype=float)
    return _cleaned(numbers, scale) if numbers.ndim or not numbers else _one_cleaned(float(numbers), scale)


def is_short(value: float) -> bool:
    """Whether it is a decimal such as people type, and so no rounding noise, however small."""
    return float(f"{value:.{_DOUBLE[0]}g}") == value


def scale_of(values: Iterable[float]) -> float:
    """The scale against which one of a sweep's values is a 0 with noise, as np.arange makes. 0 if none is.

    What a subtraction leaves has few bits, and lies far below all the other values.
    """
    sizes = sorted(abs(value) for value in values if value)
    if len(sizes) < 2 or is_short(sizes[0]) or math.frexp(sizes[0])[0] * 2**24 % 1:
        return 0.0
    return min(sizes[-1], 1e6 * sizes[1])


@lru_cache(maxsize=4096)
def _one_cleaned(value: float, scale: float) -> Any:
    return _cleaned(np.asarray(value), scale)


def _cleaned(numbers: np.ndarray, scale: float) -> Any:
    if not numbers.any():
        return np.where(scale > 0, 0.0, numbers)[()]
    # A float32 that was made a double on the way fills about 24 bits. Few, as in 2^-10, are deliberate.
    mantissa = np.frexp(np.where(np.isfinite(numbers), numbers, 0))[0]
    was_single = (mantissa * 2**24 % 1 == 0) & (mantissa * 2**14 % 1 != 0)
    cleaned = _nearest(numbers, *_DOUBLE)
    if was_single.any():
        # So is a number beside a decimal that a float32 holds exactly, as 1 - 2^-20 and 10^6 + 0.5 are.
        as_single = _from_single(np.where(was_single, numbers, 0))
        cleaned = np.where(was_single & (np.frexp(as_single)[0] * 2**24 % 1 != 0), as_single, cleaned)
    cleaned = np.where(numbers == np.rint(numbers), numbers, cleaned)
    return np.where(abs(cleaned) < ZERO * scale, 0.0, cleaned)[()]
