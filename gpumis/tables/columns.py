"""Which column of a table holds the rates, and whether they are what they seem."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from gpumis.common.errors import InputError, warn
from gpumis.tables.cells import Line, is_index
from gpumis.tables.table import Table

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)[:=]?", re.IGNORECASE)
_COUNTER = re.compile(r"i|x|n|no|nr|id|idx|index|site|bond|pos|position|codon", re.IGNORECASE)
_POSITION = re.compile(r"((codon|site)[ _.-]?)?(pos|position|index|idx)|site|bond", re.IGNORECASE)
_TIME = re.compile(r"time|dwell|wait|duration|residence|pause|^(t|tau)\b|[(\[_](m?s|sec|seconds?|min)[)\]]?$")
_NO_RATE = re.compile(r"^(log|ln)|energy|barrier|density|occupancy|count|reads|error|std")
CODON = re.compile("[ACGTU]{3}")
_SENSE_CODONS = 61


def column_named(table: Table, wanted: Any, option: str) -> int:
    names = [name.casefold() for name in table.names]
    text = str(wanted).strip().casefold()
    if isinstance(wanted, str) and text and names.count(text) == 1:
        return names.index(text)
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    listed = ", ".join(table.title(column) for column in range(min(len(names), 8)))
    raise InputError("`{}` {!s:.30} names no single column. They are {}", option, wanted, listed)


class Rates(NamedTuple):
    """One profile, as it was read."""

    values: np.ndarray
    zeros: dict[int, str]  # where each rate of 0 stands in its source


def headed_as_positions(table: Table) -> list[int]:
    return [column for column in table.numeric if _POSITION.fullmatch(table.names[column])]


def not_counting(where: str) -> InputError:
    refusal = "its index does not count on at {}. Mend that, or give `bond_column` to keep the file's order"
    return InputError(refusal, where)


def _is_a_counter(table: Table, column: int) -> bool:
    """Whether a column numbers the lines. One that nearly does shows a line lost or out of place."""
    values = table.values(column)
    if is_index(values) or len(values) < 3 or (values[np.isfinite(values)] % 1).any():
        return is_index(values)
    steps = np.diff(values)
    is_shuffled = len(values) > 3 and is_index(np.sort(values)) and np.ptp(values) == len(values) - 1
    if is_shuffled or 2 * (steps == 1).sum() >= len(steps) > 4 * (steps <= 0).sum():
        raise not_counting(table.where(int((steps != 1).argmax()) + 1))
    return False


def guessed(table: Table) -> int:
    left = table.numeric
    if len(left) > 1:
        counters = [column for column in left[:-1][:2] if _is_a_counter(table, column)]
        left = [column for column in left if column not in counters]
        left = [column for column in left if not is_index(table.values(column))] or left[-1:]
    called = [column for column, name in enumerate(table.names) if "rate" in name.lower()]
    if len(called) == 1 and table.names[called[0]].lower() in ("rate", "rates"):
        return called[0]
    if len(left) != 1:
        listed = " and ".join(table.title(column) for column in left[:4])
        raise InputError("columns {} could each be the rates. Choose one with `bond_column`", listed)
    column = left[0]
    values = table.values(left[0])
    if column == 0 and len(table.names) > 1 and len(values) > 2 and is_index(values):
        return 1  # beside an index, even if most of it is empty or no number
    counts = len(values) > 3 and values[0] < 2 and (np.diff(values) == 1).all()
    if counts and (values[0] == 0 or _COUNTER.fullmatch(table.names[column])):
        raise InputError("its only numbers look like an index. If they are the rates, give `bond_column`")
    # pandas heads a single unnamed column with 0, and writes every float with a point or an exponent.
    first, *rest = table.lines
    begins_with_0 = table.place == "line {}" and first == Line(1, ["0"])
    if begins_with_0 and rest and not any(line.at(0).isdecimal() for line in rest):
        raise InputError(
            "the 0 on line 1 may be a closed bond, or the header that pandas writes. Remove it, or keep it "
            "as a rate with `bond_column` 1"
        )
    return column


def _warnings(table: Table, column: int) -> list[str]:
    warned = []
    name = table.names[column]
    if not re.search(r"rate|speed|per|/|-1", name.lower()):
        if _TIME.search(name.lower()):
            warned.append(f"The column {name!r} is read as rates. If it holds times, give their inverses.")
        elif _NO_RATE.search(name.lower()):
            warned.append(f"The column {name!r} is read as rates, though its name says that it holds none.")
    for other in range(len(table.names)) if _SENSE_CODONS <= len(table.lines) <= 64 else ():
        labels = {line.at(other).upper() for line in table.lines}
        if len(labels) == len(table.lines) and all(map(CODON.fullmatch, labels)):
            warned.append(
                "The rates list each codon once, so they look like a look-up table, and not like a gene. "
                "They are run as one chain. For a gene, list the rate of each of its codons in turn."
            )
    return warned


def checked_rates(table: Table, column: int) -> np.ndarray:
    if len(table.lines[-1].cells) > 1 and any(map(_SUMMARY.fullmatch, table.lines[-1].cells)):
        raise InputError("{} sums up the others, and is no bond. Remove it", table.where(-1))
    width = len(table.names)
    values = table.values(column)
    for index, (line, value) in enumerate(zip(table.lines, values.tolist(), strict=True)):
        if not (cell := line.at(column)):
            raise InputError("{} has an empty rate", table.where(index))
        if value < 0:
            raise InputError("{} has a negative rate, {:.30}", table.where(index), cell)
        if not math.isfinite(value):
            raise InputError("{} has {!r:.30}, which is no finite number", table.where(index), cell)
        if any(line.cells[width:]):
            text = "{} has {} entries, where the others have {}"
            raise InputError(text, table.where(index), len(line.cells), width)
    warn(*_warnings(table, column))
    return values


def rates(table: Table, wanted: Any) -> Rates:
    """`wanted` is a column's name, its number from 1, or None."""
    column = guessed(table) if wanted is None else column_named(table, wanted, "bond_column")
    for other in set(headed_as_positions(table)) - {column} if wanted is None else ():
        steps = np.diff(table.values(other))
        if (is_wrong := (steps != steps[:1]) | (steps <= 0)).any():
            raise not_counting(table.where(int(is_wrong.argmax()) + 1))
    values = checked_rates(table, column)
    return Rates(values, {index: table.where(index) for index in np.flatnonzero(values == 0).tolist()})
