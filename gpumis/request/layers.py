"""Options come in layers: the flags lie over a file, and both over what `after` inherits.

One rule joins any two. A newer option replaces the same one, and those that cannot stand beside it.
The latter are named in a warning. All others stay, to be used or refused as if they had come together.
"""

import re
from collections.abc import Iterable, Mapping, Sized
from typing import Any

from gpumis.common.errors import InputError, message, warn
from gpumis.common.options import HOPS, MISANTHROPE_OPTIONS, RULE_OPTIONS, TABLES, with_role
from gpumis.model import expressions
from gpumis.model.amounts import checked_amounts
from gpumis.model.rate_tables import checked_capacity, tabulated
from gpumis.model.rules import RULE_LABELS, Rules

Layer = Mapping[str, Any]

# In each row, an option of one group cannot stand beside one of another.
_ALTERNATIVES = (
    (("rho0",), ("alpha", "gamma"), ("ring",), ("boundary",), ("left",)),
    (("rhoL",), ("beta", "delta"), ("ring",), ("boundary",), ("right",)),
    (("site_rates",), ("bond_rates",), ("disorder",)),
    (("disorder",), with_role(TABLES)),
    (("start",), ("initial",)),
    (("times",), ("t_max", "samples")),
    (("rates",), ("zero_range",)),
    (("threads",), ("scheduler",)),
)
# Each of the first options replaces the second ones. But a part, such as one rate, never replaces a whole.
_WHOLES = (
    (("site_rates", "bond_rates"), ("profiles",)),
    (("rates", "zero_range"), ("p10", "p21", "p11")),
    (("model",), with_role(HOPS)),
    (("rules",), MISANTHROPE_OPTIONS),
    (("model", "k", "rates", "zero_range"), RULE_OPTIONS),
    (("after",), ("start", "initial")),
)


def _fits(k: Any, rates: Any) -> bool:
    try:
        tabulated(rates, checked_capacity(k))
    except InputError:
        return False
    return True


def _keeps(rules: Any, amounts: Any) -> bool:
    try:
        checked_amounts(amounts, Rules.of({"rules": rules}))
    except InputError:
        return False
    return True


def _displaces(new: str, value: Any, old: str, old_value: Any) -> bool:
    if (new, old) == ("rules", "amounts"):
        return not _keeps(value, old_value)
    if (new, old) == ("rates", "k"):
        return isinstance(value, Sized) and not _fits(old_value, value)  # a trial would use up an iterator
    if new == "k" and old in ("p21", "p11"):
        return checked_capacity(value) == 1
    for row in _ALTERNATIVES:
        groups = [group for group in row if new in group or old in group]
        if len(groups) == 2:
            return True
    return any(new in wholes and old in parts for wholes, parts in _WHOLES)


def displaced(older: Layer, newer: Layer) -> dict[str, str]:
    """Each `older` option that gives way to a `newer` one of another name, with that name."""
    return {
        old: new
        for old in older
        for new in reversed(list(newer))
        if old not in newer and _displaces(new, newer[new], old, older[old])
    }


def _rate_names(options: Layer) -> set[str]:
    tables = [options[name] for name in RULE_LABELS if isinstance(options.get(name), Mapping)]
    return {name for table in tables for rate in table.values() for name in expressions.names_in(rate)}


def _listed(names: Iterable[str]) -> str:
    first, *others = names
    listed = message("`{}`", first)
    for name in others:
        listed = message("{}, `{}`", listed, name)
    return listed


def _keys(name: str, value: Any) -> set[str]:
    """Of an option whose flag is given once for each entry, spelled alike in every layer."""
    if isinstance(value, Mapping):
        return {re.sub(r"[\s()]", "", str(key)).lower() for key in value}
    if name not in with_role(TABLES):
        return set()
    entries = value if isinstance(value, list) else [value]
    return {str(entry).rpartition("=")[0].lower() or "the profiles" for entry in entries}


def remaining(older: Layer, newer: Layer, source: str) -> dict[str, Any]:
    """The `older` options that stay. Of the `parameters` of rules, each name stays or goes by itself."""
    winners = displaced(older, newer)
    for winner in dict.fromkeys(winners.values()):
        losers = [old for old in winners if winners[old] == winner]
        warn(message("`{}` takes the place of {} from {}.", winner, _listed(losers), source))
    for name in ("rates", *RULE_LABELS, *with_role(TABLES)):
        if name in older and name in newer and (lost := _keys(name, older[name]) - _keys(name, newer[name])):
            text = "`{}` replaces all of its entries from {}, also for {:.80}."
            warn(message(text, name, source, ", ".join(sorted(lost))))
    staying = {name: value for name, value in older.items() if name not in winners and name not in newer}
    parameters = older.get("parameters")
    anew = newer.get("parameters", {})
    if "parameters" not in winners and isinstance(parameters, Mapping) and isinstance(anew, Mapping):
        # One that was never used stays, and is refused.
        orphans = _rate_names(older) - _rate_names({**staying, **newer})
        if unused := [name for name in parameters if name in orphans]:
            warn(message("No rule is left that uses the parameter {} from {}.", ", ".join(unused), source))
        gone = {*orphans, *anew}
        staying["parameters"] = {name: value for name, value in parameters.items() if name not in gone}
    return staying


def joined(staying: Layer, newer: Layer) -> dict[str, Any]:
    options = {**staying, **newer}
    if isinstance(staying.get("parameters"), Mapping):
        options["parameters"] = {**staying["parameters"], **newer.get("parameters", {})}
    return options
