"""From the rates of a chain with large sites to thresholds. layout.py has the words.

An attempt's fractions are shared out in this order: the moves of one site, rightward hops, leftward ones.
"""

import math
from typing import NamedTuple

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.clock import thinning
from gpumis.engines.sequential import layout
from gpumis.model.hop_chain import HopChain

_WHOLE = 2**common.FRACTION_BITS
_MOST_LISTED_ROWS = 2**12
_MOST_LISTED = 2**16


class _Hops(NamedTuple):
    rates: np.ndarray  # [m, n]. The last row and column hold for all larger occupations.
    tail: float = 0  # each rate but 0 has this over m added

    @property
    def fastest(self) -> float:
        return float(self.rates.max()) + self.tail


def _tables(chain: HopChain) -> list[_Hops]:
    """In the order of layout.py. A reservoir is never empty, so one row serves for it."""
    model = chain.model
    is_unbounded = model.k == math.inf
    rates = np.array(model._table) if is_unbounded else model.p
    tail = (model.zero_range or 0) if is_unbounded else 0
    tables = [_Hops(rates, tail), _Hops(model.q * rates, model.q * tail)]
    if chain.is_ring:
        return tables
    ends = chain.boundary
    rho0, rhoL = chain.reservoirs
    return [
        *tables,
        _Hops(np.array([ends.alpha])),
        _Hops(np.array([ends.gamma]).T, 0 if rho0 is None else model.q * tail),
        _Hops(np.array([ends.beta]).T, 0 if rhoL is None else tail),
        _Hops(np.array([ends.delta])),
    ]


def _busiest(tables: list[_Hops]) -> float:
    return max(table.fastest for table in tables)


def _busiest_site(chain: HopChain) -> float:
    return (chain.attach or 0) + chain.fullest * (chain.detach or 0)


def attempt_rate(chain: HopChain) -> float:
    tables = _tables(chain)
    hops = _busiest(tables[::2]) + _busiest(tables[1::2])
    return hops + _busiest_site(chain) / thinning(chain).unit or 1.0


def _listed(entries: np.ndarray, rows: int) -> np.ndarray:
    """How many fractions lie below a + b / m."""
    m = np.arange(rows)[:, None]
    entries = entries[np.minimum(m[:, 0], len(entries) - 1)]
    return (entries & 0xFFFFFFFF) - (-(entries >> 32) // np.maximum(m, 1))


def fill_plan(plan: np.ndarray, chain: HopChain, unit: float) -> np.ndarray:
    """Set the plan's thresholds, and return the words that are to follow it. `unit` takes all fractions."""
    site_scale = _WHOLE / unit / thinning(chain).unit
    plan[layout.PLAN_ATTACH] = round((chain.attach or 0) * site_scale)
    plan[layout.PLAN_DETACH] = round((chain.detach or 0) * site_scale)
    plan[common.PLAN_SITE_SHARE] = plan[layout.PLAN_ATTACH] + chain.fullest * plan[layout.PLAN_DETACH]
    tables = _tables(chain)
    shapes = []
    entries = []
    first = layout.SHAPE_WORDS * len(tables)
    for rates, tail in tables:
        shapes += [first, rates.shape[0] - 1, rates.shape[1] - 1]
        first += rates.size
        words = np.rint(rates / unit * _WHOLE).astype(np.int64) + (round(tail / unit * _WHOLE) << 32)
        entries.append(words * (rates > 0))
    rightward = round(_busiest(tables[::2]) / unit * _WHOLE)
    leftward_from = plan[common.PLAN_SITE_SHARE] + rightward
    plan[layout.PLAN_LEFTWARD] = leftward_from if chain.has_leftward_hops else _WHOLE
    words = np.concatenate([shapes, *(each.ravel() for each in entries)])
    rows = min(chain.fullest + 1, _MOST_LISTED_ROWS, _MOST_LISTED // entries[0].shape[1])
    plan[layout.PLAN_LISTED_ROWS] = rows
    plan[layout.PLAN_LISTED] = len(plan) + len(words)
    listed = [_listed(entries[0], rows), _listed(entries[1], rows) + plan[layout.PLAN_LEFTWARD]]
    return np.append(words, np.ravel(listed).astype(np.uint32).view(np.int64))
