"""An open chain with no limit on a site: whether it has a stationary state, and its current.

Where rates depend only on the site that is left, the mean rates z at which the sites are left obey linear
equations, as the voltages of a chain of resistors do. A site grows without end if its z would have to be
above the rate of a very large site.

An end enters these equations by its mean rate of entry, and by the ratio of its mean rate of exit to z. Both
are known where they are the same at every occupation, as for a reservoir. Otherwise only their bounds are.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.model.hop_chain import HopChain

_LEAK = 1e-14  # keeps the equations regular where a bond is closed
_ROUNDING = 1e-9
_TAIL = 4096  # occupations that are summed over, beyond those that have rates of their own


class _End(NamedTuple):
    entry: float
    ratio: float


class _Bounds(NamedTuple):
    """For one end. The first two hold while some other site is large."""

    draining: _End
    filling: _End
    large: _End  # while its own site is


def _rate_when_large(chain: HopChain) -> float:
    """That at which a site with very many particles is left. NaN unless this is a zero-range process."""
    table = np.array(chain.model._table)
    return table[-1, 0] if table[-1, 0] and not np.ptp(table, axis=1).any() else math.nan


def _factors(chain: HopChain) -> np.ndarray:
    return np.ones(chain.L) if chain.factors is None else chain.factors


def _bounds(chain: HopChain, side: int, is_beside_a_large_site: bool) -> _Bounds:
    """`side` is 0 for the left end, and -1 for the right one."""
    ends = chain.boundary
    entries, exits = (ends.delta, ends.beta) if side else (ends.alpha, ends.gamma)
    when_large = _rate_when_large(chain)
    large = _End(entries[-1], exits[-1] / when_large)
    if chain.reservoirs[side] is not None:
        return _Bounds(large, large, large)
    count = max(len(entries), len(exits), len(chain.model._table)) + _TAIL
    entry = np.pad(entries, (0, count - len(entries)), "edge")
    exit_ = np.pad(exits, (0, count - len(exits)), "edge")[1:]
    hop = np.maximum(chain.model.rate(np.arange(1, count), 0), _LEAK * when_large)
    if not is_beside_a_large_site:
        ratios = np.append(exit_ / hop, large.ratio)
        return _Bounds(_End(entry.min(), ratios.max()), _End(entry.max(), ratios.min()), large)
    # Particles then arrive at a constant rate, so the occupation is a process of births and deaths.
    outer, inner = _factors(chain)[[side, 1]]
    toward, away = (1, chain.q) if side else (chain.q, 1)
    births = outer * entry[:-1] + inner * toward * when_large
    deaths = outer * exit_ + inner * away * hop
    logs = np.append(0, np.log(np.maximum(births, 1e-100) / np.maximum(deaths, 1e-100)).cumsum())
    weights = np.exp(np.maximum(logs - logs.max(), -600))
    if births.all() and births[-1] > outer * exits[-1] + inner * away * when_large:  # it grows
        return _Bounds(large, large, large)
    mean = _End(np.average(entry, weights=weights), weights[1:] @ exit_ / (weights[1:] @ hop))
    return _Bounds(mean, mean, large)


def _mean_rates(chain: HopChain, left: _End, right: _End) -> np.ndarray:
    """z at each site."""
    from scipy.linalg import solve_banded

    factors = _factors(chain)
    rightward = factors[1:] * np.append(np.ones(chain.L - 2), right.ratio)
    leftward = factors[:-1] * np.append(left.ratio, np.full(chain.L - 2, chain.model.q))
    entering = np.zeros(chain.sites)
    entering[0] += factors[0] * left.entry
    entering[-1] += factors[-1] * right.entry
    leaving = rightward + leftward
    if not (rightward.all() or leftward.all()):
        leaving = np.maximum(leaving * (1 + _LEAK), _LEAK)
    return solve_banded((1, 1), [-leftward, leaving, -rightward], entering)


def _limits(chain: HopChain) -> np.ndarray:
    """The highest z that each site can have, over the rate of a large one.

    A site can be just at that rate only if hops at 1 + B / m with B > 1 pull it back.
    """
    can_be_critical = None not in chain.reservoirs or (chain.model.zero_range or 0) > 1
    limits = np.full(chain.sites, 1 + _ROUNDING if can_be_critical else 1 - _ROUNDING)
    for side, exits in ((0, chain.boundary.gamma), (-1, chain.boundary.beta)):
        if chain.reservoirs[side] is None and exits[-1]:
            limits[side] = 1 - _ROUNDING
    return limits


@lru_cache(maxsize=256)
def _overflows(chain: HopChain, bound: str) -> bool:
    """Whether some site would grow once it is large, with the ends at this one of their bounds."""
    lefts, rights = (_bounds(chain, side, is_beside_a_large_site=chain.sites == 2) for side in (0, -1))
    if chain.sites == 1:
        z = _mean_rates(chain, lefts.large, rights.large)
    else:
        left = getattr(lefts, bound)
        right = getattr(rights, bound)
        z = _mean_rates(chain, left, right)
        z[0] = _mean_rates(chain, lefts.large, right)[0]
        z[-1] = _mean_rates(chain, left, rights.large)[-1]
    return bool((z > _rate_when_large(chain) * _limits(chain)).any())


def piles_up(chain: HopChain) -> bool:
    """Whether particles are sure to gather without end. A chain may do so even where this is false."""
    if chain.k < math.inf or chain.is_ring:
        return False
    if not math.isnan(_rate_when_large(chain)):
        return _overflows(chain, "draining")
    ends = chain.boundary
    first, last = _factors(chain)[[0, -1]]
    inflow = first * min(ends.alpha) + last * min(ends.delta)
    return bool(inflow > first * max(ends.gamma) + last * max(ends.beta))


def may_pile_up(chain: HopChain) -> bool:
    """Whether it is an open zero-range chain that is not sure to have a stationary state."""
    if chain.k < math.inf or chain.is_ring or math.isnan(_rate_when_large(chain)):
        return False
    return _overflows(chain, "filling")


def open_current(chain: HopChain) -> float:
    """Exact at any L. NaN unless it is a stationary zero-range process whose ends leave one value."""
    if math.isnan(_rate_when_large(chain)) or may_pile_up(chain):
        return math.nan
    lefts, rights = (_bounds(chain, side, is_beside_a_large_site=False) for side in (0, -1))
    # The current is largest with a left end that fills and a right end that drains, and least in reverse.
    most, least = (
        left.entry - left.ratio * _mean_rates(chain, left, right)[0]
        for left, right in ((lefts.filling, rights.draining), (lefts.draining, rights.filling))
    )
    return float(_factors(chain)[0] * most) if math.isclose(most, least, rel_tol=1e-12) else math.nan
