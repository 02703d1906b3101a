"""Poisson and Gamma variates: the clock of the `sequential` engine.

NumPy does not promise stable streams, nor the same last bit of `log` on every processor, so the
samplers and their logarithm are our own.
"""

import math
from collections.abc import Callable

import numpy as np

from gpumis.random import streams
from gpumis.random.philox import Key, uniforms

_LN2 = 0.6931471805599453
_HALF_LOG_2PI = 0.9189385332046728
_SMALL_MEAN = 10


def _atanh_excess(s: np.ndarray) -> np.ndarray:
    """atanh(s) - s for |s| < 0.18, to full precision."""
    square = s * s
    total = np.zeros_like(s)
    for odd in range(23, 1, -2):
        total = (total + 1 / odd) * square
    return total * s


def log(x: np.ndarray) -> np.ndarray:
    mantissa, exponent = np.frexp(x)
    low = mantissa < math.sqrt(0.5)
    mantissa = np.where(low, 2 * mantissa, mantissa)
    exponent = exponent - low
    s = (mantissa - 1) / (mantissa + 1)
    return exponent * _LN2 + 2 * (s + _atanh_excess(s))


def _deviance(x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """x log(x / mean) + mean - x, without the cancellation at x near mean (Loader, 2000)."""
    s = (x - mean) / (x + mean)
    return np.where(abs(s) < 0.17, (x - mean) * s + 2 * x * _atanh_excess(s), x * log(x / mean) + mean - x)


_LOG_FACTORIALS = log(np.array([float(math.factorial(n)) for n in range(20)]))


def _log_poisson(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    few = np.clip(count, 0, 19)
    many = np.maximum(count, 20)
    square = many * many
    stirling = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * square)) / square) / square) / many
    return np.where(
        count < 20,
        few * log(mean) - mean - _LOG_FACTORIALS[few.astype(int)],
        -_deviance(many, mean) - stirling - _HALF_LOG_2PI - log(many) / 2,
    )


def _by_rejection(
    size: int, attempt: Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Call `attempt(cells, trial)`, which returns values and which to accept, until no cell is left."""
    values = np.zeros(size)
    pending = np.arange(size)
    trial = 0
    while len(pending):
        proposed, accepted = attempt(pending, trial)
        values[pending[accepted]] = proposed[accepted]
        pending = pending[~accepted]
        trial = trial + 1
    return values


def poisson(key: Key, replica: np.ndarray, index: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """A Poisson variate for each replica and index. The three arrays broadcast."""
    shape = np.broadcast_shapes(replica.shape, index.shape, mean.shape)
    replica, index, mean = (np.broadcast_to(array, shape).ravel() for array in (replica, index, mean))
    small = np.flatnonzero(mean < _SMALL_MEAN)
    large = np.flatnonzero(mean >= _SMALL_MEAN)
    elapsed = np.zeros(len(small))

    def count_arrivals(cells: np.ndarray, trial: int) -> tuple[np.ndarray, np.ndarray]:
        at = small[cells]
        elapsed[cells] -= log(uniforms(key, streams.PURPOSE_COUNT, replica[at], index[at], trial)[0])
        return np.full(len(cells), trial), elapsed[cells] > mean[at]

    def transformed_rejection(cells: np.ndarray, trial: int) -> tuple[np.ndarray, np.ndarray]:
        """Hörmann's PTRS (1993)."""
        at = large[cells]
        u, v = uniforms(key, streams.PURPOSE_COUNT, replica[at], index[at], trial)
        b = 0.931 + 2.53 * np.sqrt(mean[at])
        a = 0.02483 * b - 0.059
        margin = 0.5 - abs(u - 0.5)
        count = np.floor((2 * a / margin + b) * (u - 0.5) + mean[at] + 0.43)
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
        return count, (count >= 0) & (log(v * hat) <= _log_poisson(count, mean[at]))

    counts = np.zeros(len(mean), dtype=np.int64)
    counts[small] = _by_rejection(len(small), count_arrivals)
    counts[large] = _by_rejection(len(large), transformed_rejection)
    return counts.reshape(shape)


def gamma(key: Key, replica: np.ndarray, shape: np.ndarray, draw: int = 0) -> np.ndarray:
    """The time of arrival number `shape` >= 1 at unit rate, by Marsaglia and Tsang's method (2000).

    Each `draw` of a replica is independent of the others.
    """

    def attempt(cells: np.ndarray, trial: int) -> tuple[np.ndarray, np.ndarray]:
        x, y = 2 * uniforms(key, streams.PURPOSE_ARRIVAL, replica[cells], 2 * draw, trial) - 1
        u = uniforms(key, streams.PURPOSE_ARRIVAL, replica[cells], 2 * draw + 1, trial)[0]
        radius = x * x + y * y
        normal = x * np.sqrt(abs(2 * log(radius)) / radius)
        d = shape[cells] - 1 / 3
        root = 1 + normal / np.sqrt(9 * d)
        value = d * abs(root) * root * root
        return value, (radius < 1) & (root > 0) & (log(u) < normal * normal / 2 - _deviance(d, value))

    return _by_rejection(len(replica), attempt)
