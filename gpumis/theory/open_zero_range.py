"""An open chain with no limit on a site: whether it has a stationary state, and its current.

Where rates depend only on the site that is left, the sites are independent. The mean rates z at which
they are left then obey linear equations, as the voltages of a chain of resistors do.
"""

import math

import numpy as np

from gpumis.model.hop_chain import HopChain

_LEAK = 1e-14  # keeps the equations regular where a bond is closed


def _rate_when_large(chain: HopChain) -> float:
    """That at which a site with very many particles is left. NaN unless this is a zero-range process."""
    table = np.array(chain.model._table)
    ends = chain.boundary
    is_zero_range = not np.ptp(table, axis=1).any() and len({*ends.alpha}) == len({*ends.delta}) == 1
    return table[-1, 0] if is_zero_range and table[-1, 0] else math.nan


def _mean_rates(chain: HopChain, when_large: float) -> np.ndarray:
    """z at each site. An exit keeps the ratio to the bulk's rate that it has at a large site."""
    from scipy.linalg import solve_banded

    ends = chain.boundary
    factors = np.ones(chain.L) if chain.factors is None else chain.factors
    rightward = factors[1:] * np.append(np.ones(chain.L - 2), ends.beta[-1] / when_large)
    leftward = factors[:-1] * np.append(ends.gamma[-1] / when_large, np.full(chain.L - 2, chain.model.q))
    entering = np.zeros(chain.sites)
    entering[0] += factors[0] * ends.alpha[0]
    entering[-1] += factors[-1] * ends.delta[0]
    leaving = rightward + leftward
    return solve_banded((1, 1), [-leftward, np.maximum(leaving * (1 + _LEAK), _LEAK), -rightward], entering)


def piles_up(chain: HopChain) -> bool:
    """Whether particles are sure to gather without end. A chain may do so even where this is false."""
    if chain.k < math.inf or chain.is_ring:
        return False
    ends = chain.boundary
    first, last = (1, 1) if chain.factors is None else chain.factors[[0, -1]]
    if not math.isnan(when_large := _rate_when_large(chain)):
        is_critical = None not in chain.reservoirs  # then z may reach that rate, and stay there
        margin = 1e-9 if is_critical else -1e-9
        return bool(_mean_rates(chain, when_large).max() > when_large * (1 + margin))
    inflow = first * min(ends.alpha) + last * min(ends.delta)
    return bool(inflow > first * max(ends.gamma) + last * max(ends.beta))


def open_current(chain: HopChain) -> float:
    """Exact at any L. NaN unless it is a stationary zero-range process with independent sites."""
    when_large = _rate_when_large(chain)
    ends = chain.boundary
    if math.isnan(when_large) or piles_up(chain):
        return math.nan
    if None in chain.reservoirs and chain.has_leftward_hops:
        return math.nan
    first = 1 if chain.factors is None else chain.factors[0]
    return float(first * (ends.alpha[0] - ends.gamma[-1] / when_large * _mean_rates(chain, when_large)[0]))
