import numba
import numpy as np
import pytest
from known_answers import KNOWN_ANSWERS
from scipy import stats
from support import assert_within

from gpumis.backends.cpu.emitting import I64, emitted
from gpumis.backends.cpu.philox import philox as vector_philox
from gpumis.backends.cpu.philox import take_logs
from gpumis.random import samplers
from gpumis.random.philox import philox


@emitted
def write_block(builder, out, c0, c1, c2, c3, k0, k1):
    for index, word in enumerate(vector_philox(builder, (c0, c1, c2, c3), (k0, k1), 1)[0]):
        word.low_half().store(out, I64(8 * index))


@emitted
def write_logs(builder, words, count):
    take_logs(builder, words, I64(0), count)


def numba_block(line):
    @numba.cfunc("void(CPointer(int64), CPointer(int64))")
    def block(out, given):
        write_block(out, given[0], given[1], given[2], given[3], given[4], given[5])

    out = np.zeros(32, dtype=np.int64)
    block.ctypes(np.ctypeslib.as_ctypes(out), np.ctypeslib.as_ctypes(line))
    return out[::8]


def numba_logs(words):
    @numba.cfunc("void(CPointer(uint32), int64)")
    def logs(given, count):
        write_logs(given, count)

    logs.ctypes(np.ctypeslib.as_ctypes(words), len(words))
    return words.view(np.float32)


@pytest.mark.parametrize(("line", "expected"), KNOWN_ANSWERS)
def test_philox_known_answers(line, expected):
    assert philox(line[:4], line[4:]).tolist() == expected
    assert numba_block(np.array(line)).tolist() == expected


def test_exponentials_are_accurate_and_unbiased():
    words = np.arange(2**9, 2**32, 2**10, dtype=np.uint32)
    words[:16] = [0, 1, 2, 3, 5, 9, 99, 2**32 - 1, 2**32 - 2, 2**31, 2**31 - 1, 2**30, 7, 8, 2**20, 2**24 + 1]
    exact = np.log2(((words >> 1) | 1) / 2**31)
    found = numba_logs(words.copy()).astype(float)
    assert (abs(found - exact) < 1e-6 * np.maximum(1, abs(exact))).all()
    assert abs((found - exact).mean()) < 1e-7
    assert found.max() <= 0


def test_own_logarithm():
    x = np.geomspace(1e-300, 1e300, 10_001)
    np.testing.assert_allclose(samplers.log(x), np.log(x), rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("mean", [0.05, 3, 9.99, 10, 47.3, 1e4, 3e15])
def test_poisson(mean):
    counts = samplers.poisson((1, 2), np.arange(100_000), np.array(0), np.array(mean))
    edges = np.unique(np.floor(mean + np.sqrt(mean) * np.linspace(-2.5, 2.5, 11)).clip(0))
    below = stats.poisson.cdf(edges, mean) if mean < 1e9 else stats.norm.cdf(edges, mean, np.sqrt(mean))
    assert_within((counts[:, None] <= edges).mean(axis=0), np.sqrt(below * (1 - below) / len(counts)), below)


@pytest.mark.parametrize("shape", [1, 2, 30, 10**12])
def test_gamma(shape):
    times = samplers.gamma((3, 4), np.arange(100_000), np.full(100_000, shape))
    law = stats.gamma(shape) if shape < 1e9 else stats.norm(shape, np.sqrt(shape))
    assert stats.kstest(times, law.cdf).pvalue > 1e-4
