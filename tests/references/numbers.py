"""The random numbers that the references use, one at a time."""

import math

from numpy import float32

from gpumis.random import streams


def philox(key, purpose, replica, position):
    """Four words of 32 bits, by ten rounds of Philox4x32."""
    c0, c1, c2, c3 = position % 2**32, position // 2**32 % 2**32, purpose * 2**24 + position // 2**64, replica
    key0, key1 = key
    for _ in range(10):
        (high0, low0), (high1, low1) = (
            divmod(c0 * streams.PHILOX_M0, 2**32),
            divmod(c2 * streams.PHILOX_M1, 2**32),
        )
        c0, c1, c2, c3 = high1 ^ c1 ^ key0, low1, high0 ^ c3 ^ key1, low0
        key0, key1 = (key0 + streams.PHILOX_W0) % 2**32, (key1 + streams.PHILOX_W1) % 2**32
    return c0, c1, c2, c3


def fma(one, other, addend):
    """A product and a sum of float32, rounded once."""
    return float32(float(one) * float(other) + float(addend))


def log2_uniform(word):
    """The logarithm of a uniform number between 0 and 1, from a polynomial in float32."""
    mantissa, exponent = math.frexp(float32((word >> 1) | 1) / 2**31)
    if mantissa < float32(math.sqrt(0.5)):
        mantissa, exponent = 2 * mantissa, exponent - 1
    series = float32(streams.LOG2_SERIES[-1])
    for term in reversed(streams.LOG2_SERIES[:-1]):
        series = fma(series, mantissa - 1, float32(term))
    return fma(series, mantissa - 1, exponent)
