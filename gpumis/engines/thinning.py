"""Rates that vary along the chain, for the engines that count attempts.

An attempt picks one of many *choices*. Each belongs to a bond, and stretches the attempt's fraction, which
scales every threshold down. A bond that is much faster than the mean gets several, so that at most about
half of the attempts are lost. A choice is one word: bond | shift << 24 | multiplier << 32.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.model.chain import Chain

# A stretched fraction stops at its largest value, so every threshold must stay below that.
_MARGIN = 1 + 2.0**-20


class Thinning(NamedTuple):
    words: np.ndarray  # empty on a uniform chain
    headroom: float  # by which the thresholds are divided
    speed: float  # attempts, over those of a uniform chain
    coarseness: float  # the most by which the error of a threshold is multiplied in a bond's rate


@lru_cache(maxsize=8)
def thinning(chain: Chain) -> Thinning:
    if (factors := chain.factors) is None:
        return Thinning(np.zeros(0, dtype=np.int64), 1, 1, 1)
    # Sums of whole numbers, and divisions, round alike on every machine.
    units = [factors.max() / 2**power for power in range(21)]
    costs = [unit * np.ceil(factors / unit).sum() for unit in units]
    unit = next(unit for unit, cost in zip(units, costs, strict=True) if cost <= 1.5 * min(costs))
    shares = np.ceil(factors / unit).astype(np.int64)
    bonds = np.repeat(np.arange(chain.L), shares)
    mantissa, exponent = np.frexp(unit * shares[bonds] / factors[bonds])
    words = (
        bonds | (31 - exponent.astype(np.int64)) << 24 | np.rint(mantissa * 2.0**31).astype(np.int64) << 32
    )
    return Thinning(
        words, _MARGIN, _MARGIN * unit * len(bonds) / chain.L, 4 * unit * shares.max() / factors.max()
    )
