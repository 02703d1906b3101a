"""A table of hop rates as a user gives it, checked and brought into one form."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpumis.common import checks, decimals, limits
from gpumis.common.errors import InputError

Rates = tuple[float, ...]
Table = tuple[Rates, ...]  # [m][n], for a hop from m particles onto n
Hops = dict[tuple[int, int], float]
Capacity = Any  # k: a whole number, or math.inf

_NO_TABLE = "`rates` must map pairs (m, n) to rates, as in {(1, 0): 1.0}, or be an array of rates."


def checked_rate(name: str, value: Any) -> float:
    return checks.above_the_floor(name, checks.real(name, value, 0, limits.MAX_RATE))


def checked_capacity(k: Any) -> Capacity:
    if str(k).strip().lower() in ("inf", "infinity"):
        return math.inf
    if checks.real("k", k, 1) > limits.MAX_K:
        raise InputError("`k` must be between 1 and {}, or else inf, not {!s:.40}.", limits.MAX_K, k)
    return checks.whole("k", k, 1, limits.MAX_K)


def named_rates(k: Capacity, named: dict[str, float]) -> Hops:
    p10 = named.get("p10", 1.0)
    p21 = named.get("p21", 1.0)
    if k == 2:
        return {(1, 0): p10, (2, 1): p21, (1, 1): named.get("p11", 0.0), (2, 0): p21 + p10}
    if k > 2:
        text = "`k` = {} needs a rate table: --rate M,N=VALUE, or rates= in Python. Or give `zero_range`."
        raise InputError(text, k)
    if unused := sorted(set(named) - {"p10"}):
        raise InputError("`{}` has no meaning for k = 1, whose only rate is `p10`.", unused[0])
    return {(1, 0): p10}


def _from_leaving(rates: list[Any], k: Capacity | None) -> Hops:
    """From the rates of leaving a site of 1, 2, ... particles."""
    if k is None:
        raise InputError("A list in `rates` does not say how full a site can be. Give `k`, which may be inf.")
    if len(rates) > k:
        raise InputError("`rates` lists {} occupations, and `k` is {}.", len(rates), k)
    if k > max(len(rates), limits.MAX_SMALL_K):
        return {(m, 0): rate for m, rate in enumerate(rates, 1)}
    return {(m, n): rates[min(m, len(rates)) - 1] for m in range(1, k + 1) for n in range(k)}


def _from_array(rates: Any, k: Capacity | None) -> Hops:
    rows = checks.as_list("rates", rates)
    if not checks.is_several(rows[0]):
        return _from_leaving(rows, k)
    rows = [checks.as_list("rates", row) for row in rows]
    if len(rows) < 2 or len(set(map(len, rows))) > 1:
        raise InputError("An array in `rates` needs rows of one length, for m = 0, 1, ... particles.")
    if any(checked_rate("rate", rate) for rate in rows[0]):
        raise InputError("The first row of `rates` is for an empty site, so it must be 0.")
    return {(m, n): rate for m, row in enumerate(rows[1:], 1) for n, rate in enumerate(row)}


def _hops(rates: Any, k: Capacity | None) -> Hops:
    if not checks.is_several(rates):
        raise InputError(_NO_TABLE)
    decimals.check_unmasked("rates", rates)
    if not isinstance(rates, Mapping):
        return _from_array(rates.to_numpy() if hasattr(rates, "to_numpy") else rates, k)
    if not rates or not all(isinstance(key, tuple) and len(key) == 2 for key in rates):
        raise InputError(_NO_TABLE)
    for m, n in rates:
        are_whole = all(isinstance(each, numbers.Real) and each % 1 == 0 for each in (m, n))
        if not are_whole or m < 1 or n < 0:
            raise InputError("`rate` {},{} is not a hop: M must be 1 or more, and N below k.", m, n)
    return {(int(m), int(n)): rate for (m, n), rate in rates.items()}


def tabulated(rates: Any, k: Capacity | None) -> tuple[Table, Capacity]:
    """The table, and k. Where k lies beyond the table, its last row and column hold up to k."""
    hops = _hops(rates, k)
    last_row = max(m for m, _ in hops)
    if k is None and last_row > limits.MAX_K:
        text = "The rate table makes k = {}, and k is at most {}. For no limit, give `k` inf."
        raise InputError(text, last_row, limits.MAX_K)
    k = last_row if k is None else k
    if last_row > k or last_row < k <= limits.MAX_SMALL_K:
        raise InputError("`k` is {}, but the largest occupation in the rate table is {}.", k, last_row)
    last_column = k if last_row == k else min(max(n for _, n in hops), k - 1)
    if last_row * (last_column + 1) > limits.MAX_TABLE_ENTRIES:
        text = "The rate table has {} rows and {} columns, and the limit is {} rates."
        raise InputError(text, last_row, last_column + 1, limits.MAX_TABLE_ENTRIES)
    table = np.zeros((last_row + 1, last_column + 1))
    for (m, n), value in hops.items():
        rate = checked_rate("rate", value)
        if n < k:
            table[m, n] = rate
        elif rate:
            text = "`rate` {},{} would overfill a site: N must be below k = {}, the largest M."
            raise InputError(text, m, n, k)
    return tuple(map(tuple, table.tolist())), k
