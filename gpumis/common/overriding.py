"""Newer options in the place of older ones: flags over a file, or what is given over an earlier run."""

from collections.abc import Mapping
from typing import Any

from gpumis.common.limits import MAX_SMALL_K
from gpumis.common.options import MISANTHROPE_OPTIONS, RULE_OPTIONS

# In each row, an option of one group cannot stand beside one of another.
_ALTERNATIVES = (
    (("rho0",), ("alpha", "gamma"), ("ring",), ("boundary",), ("left",)),
    (("rhoL",), ("beta", "delta"), ("ring",), ("boundary",), ("right",)),
    (("site_rates",), ("bond_rates",), ("disorder",)),
    (("disorder",), ("bond_column", "profile_column")),
    (("start",), ("initial",)),
    (("times",), ("t_max", "samples")),
    (("threads",), ("scheduler",)),
)


def _keeps_k(older: Mapping[str, Any], newer: Mapping[str, Any]) -> bool:
    """Under new rates. A small k is that of the old table, and a large one was chosen apart from it."""
    k = older.get("k")
    is_large = isinstance(k, int | float) and k > MAX_SMALL_K
    return is_large or ("zero_range" in older and "zero_range" in newer)


def not_replaced(older: Mapping[str, Any], newer: Mapping[str, Any]) -> dict[str, Any]:
    """The `older` options that are left once the `newer` ones have taken their places."""
    replaced = set(newer)
    for groups in _ALTERNATIVES:
        others = [group for group in groups if set(newer).isdisjoint(group)]
        if len(others) < len(groups):
            replaced.update(*others)
    if {"site_rates", "bond_rates"} & set(newer):
        replaced.add("profiles")
    if {"rates", "zero_range"} & set(newer):
        replaced |= {"rates", "zero_range", "p10", "p21", "p11"}
        if not _keeps_k(older, newer):
            replaced.add("k")
    if "rules" in newer:
        replaced.update(MISANTHROPE_OPTIONS)
    if {"model", "k", "rates", "zero_range"} & set(newer):
        replaced.update(RULE_OPTIONS)
    if newer.get("k") == 1:
        replaced |= {"p21", "p11"}
    return {name: value for name, value in older.items() if name not in replaced}


def overridden(older: Mapping[str, Any], newer: Mapping[str, Any]) -> dict[str, Any]:
    """Both together. The `parameters` of rules are replaced name by name."""
    options = not_replaced(older, newer) | dict(newer)
    old = older.get("parameters")
    new = newer.get("parameters", {})
    if "parameters" in options and isinstance(old, Mapping) and isinstance(new, Mapping):
        tables = [options.get(name) for name in ("rules", "left", "right")]
        rates = [rate for table in tables if isinstance(table, Mapping) for rate in table.values()]
        used = {rate for rate in rates if isinstance(rate, str)}
        options["parameters"] = {name: value for name, value in old.items() if name in used} | dict(new)
    return options
