"""Tests of whether a series [replica, block] is stationary, with blocks that are independent.

`chance` is how often a test may fail a series that is both.
"""

import math

import numpy as np

from gpumis.defaults.times import ENOUGH_REPLICAS

_LEAST_CORRELATION = 0.25  # less than this makes no error too small by much
_PLAIN_CORRELATION = 0.8  # more than this needs no test


def varies(series: np.ndarray) -> bool:
    """Beyond rounding."""
    return bool(np.ptp(series) > 1e-9 * abs(series).max())


def _differs(early: np.ndarray, late: np.ndarray, chance: float) -> bool:
    """Student's test. With few replicas, the scatter of the late blocks stands for that of all."""
    from scipy.special import stdtr

    if len(early) >= ENOUGH_REPLICAS:
        count = len(early)
        error = (early.mean(axis=1) - late.mean(axis=1)).std(ddof=1) / math.sqrt(count)
    elif late.size > 1:
        count = late.size
        error = late.std(ddof=1) * math.sqrt(1 / early.size + 1 / late.size)
    else:
        return False
    return bool(2 * stdtr(count - 1, -abs(early.mean() - late.mean()) / max(error, 1e-300)) < chance)


def drifts(series: np.ndarray, chance: float) -> bool:
    """Whether the first block, or the first quarter, differs from the later half."""
    blocks = series.shape[1]
    late = series[:, blocks // 2 :]
    # A block's mean is often far from Gaussian, so these tests ask for more than their share.
    return any(_differs(series[:, :count], late, chance / 10) for count in {1, max(blocks // 4, 1)})


def correlation(series: np.ndarray) -> float:
    """Of each block with the one before."""
    deviations = series - series.mean()
    return float((deviations[:, 1:] * deviations[:, :-1]).mean() / (deviations**2).mean())


def wanders(series: np.ndarray) -> bool:
    return correlation(series) > _PLAIN_CORRELATION


def is_correlated(series: np.ndarray, chance: float) -> bool:
    from scipy.special import ndtri

    by_chance = -ndtri(chance / 4) / math.sqrt(series.size)
    return correlation(series) > min(max(by_chance, _LEAST_CORRELATION), _PLAIN_CORRELATION)


def replicas_disagree(series: np.ndarray, chance: float) -> bool:
    """Whether they scatter more than their blocks can explain."""
    from scipy.special import fdtri

    replicas, blocks = series.shape
    if replicas < 2:
        return False
    between = blocks * series.mean(axis=1).var(ddof=1)
    within = series.var(axis=1, ddof=1).mean()
    return bool(between > within * fdtri(replicas - 1, replicas * (blocks - 1), 1 - chance / 10))
