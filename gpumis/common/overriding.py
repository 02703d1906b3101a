"""Options come in layers: flags lie over a file, and both over what `after` inherits. One rule joins them."""

from collections.abc import Mapping
from typing import Any

from gpumis.common.limits import MAX_SMALL_K
from gpumis.common.options import HOPS, MISANTHROPE_OPTIONS, RULE_OPTIONS, with_role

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
# Each of the first options replaces the second ones. The other way round, the pair is refused.
_REPLACING = (
    (("site_rates", "bond_rates"), ("profiles",)),
    (("rates", "zero_range"), ("rates", "zero_range", "p10", "p21", "p11")),
    (("model",), with_role(HOPS)),
    (("rules",), MISANTHROPE_OPTIONS),
    (("model", "k", "rates", "zero_range"), RULE_OPTIONS),
)


def replaced_by(newer: Mapping[str, Any]) -> set[str]:
    """The options that give way to these, whatever their values: the same, and what cannot stand beside."""
    replaced = set(newer)
    for groups in _ALTERNATIVES:
        others = [group for group in groups if set(newer).isdisjoint(group)]
        if len(others) < len(groups):
            replaced.update(*others)
    for winners, losers in _REPLACING:
        if not set(newer).isdisjoint(winners):
            replaced.update(losers)
    if newer.get("k") == 1:
        replaced |= {"p21", "p11"}
    return replaced


def not_replaced(older: Mapping[str, Any], newer: Mapping[str, Any]) -> dict[str, Any]:
    """The `older` options that are left once the `newer` ones have taken their places."""
    replaced = replaced_by(newer)
    # A small k is that of the old table, and a large one was chosen apart from it.
    is_large = isinstance(older.get("k"), int | float) and older["k"] > MAX_SMALL_K
    if "rates" in replaced and not is_large and not ("zero_range" in older and "zero_range" in newer):
        replaced.add("k")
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
