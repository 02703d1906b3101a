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
from gpumis.request.tables import entries_of, is_a_table

Layer = Mapping[str, Any]

# In each row, an option of one group cannot stand beside one of another.
_ALTERNATIVES = (
    (("rho0",), ("alpha", "gamma"), ("ring",), ("boundary",), ("left",)),
    (("rhoL",), ("beta", "delta"), ("ring",), ("boundary",), ("right",)),
    (("site_rates",), ("bond_rates",), ("disorder",)),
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


def _keys(value: Any) -> set[str]:
    """Of an option whose flag is given once for each entry, spelled alike in every layer."""
    return {re.sub(r"[\s()]", "", str(key)).lower() for key in value} if isinstance(value, Mapping) else set()


def _values(layer: Layer) -> dict[str, Any]:
    """Its options, and the parameters of its rules."""
    parameters = layer.get("parameters")
    return {**layer, **(parameters if isinstance(parameters, Mapping) else {})}


def _choices_left(option: str, older: Layer, newer: Layer, staying: Layer, source: str) -> list[Any]:
    """An entry on how to read a table goes if a newer one is for that table, or if the table goes."""
    before, anew = _values(older), _values(newer)

    def table_of(entry: Any) -> str:
        name, is_named, _ = str(entry).partition("=")
        is_a_parameter = is_named and name in before | anew and name not in ("site_rates", "bond_rates")
        return name if is_a_parameter else ""  # that of the profiles

    gone = {name for name in before if name not in _values(staying) and not is_a_table(anew.get(name))}
    gone |= {""} if "disorder" in newer else set()
    replaced = set(map(table_of, entries_of(newer.get(option, []))))
    entries = [entry for entry in entries_of(older[option]) if table_of(entry) not in replaced]
    if lost := [str(entry) for entry in entries if table_of(entry) in gone]:
        warn(message("No table is left for `{}` {} from {}.", option, ", ".join(lost), source))
    return [entry for entry in entries if table_of(entry) not in gone]


def remaining(older: Layer, newer: Layer, source: str) -> dict[str, Any]:
    """The `older` options that stay. Of the `parameters` of rules, each name stays or goes by itself."""
    winners = displaced(older, newer)
    for winner in dict.fromkeys(winners.values()):
        losers = [old for old in winners if winners[old] == winner]
        warn(message("`{}` takes the place of {} from {}.", winner, _listed(losers), source))
    for name in ("rates", *RULE_LABELS):
        if name in older and name in newer and (lost := _keys(older[name]) - _keys(newer[name])):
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
    for option in (option for option in with_role(TABLES) if option in older):
        staying[option] = _choices_left(option, older, newer, staying, source)
    return staying


def joined(staying: Layer, newer: Layer) -> dict[str, Any]:
    options = {**staying, **newer}
    if isinstance(staying.get("parameters"), Mapping):
        options["parameters"] = {**staying["parameters"], **newer.get("parameters", {})}
    for option in (option for option in with_role(TABLES) if option in staying and option in newer):
        options[option] = [*staying[option], *entries_of(newer[option])]
    return options
