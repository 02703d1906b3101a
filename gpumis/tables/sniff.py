"""From a text to its `Format`, and which columns hold the rates, the names and the positions."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from gpumis.common.errors import InputError, message, warn
from gpumis.tables import cells
from gpumis.tables.cells import OF_IDS, OF_NAMES, OF_PROFILES, Line, is_index, is_missing, is_number
from gpumis.tables.format import Choices, Format
from gpumis.tables.table import Table, tabulate
from gpumis.tables.text import Text, guess_separator, split

_Columns = tuple[int | None, int, tuple[int, ...]]  # those of the names, the values and the positions
NOT_COUNTING = "its index does not count on at {}. Mend that, or give `bond_column` to keep the file's order"
_LEAST_ID = 100  # smaller numbers in blocks are as likely to be zones of one chain


def _chosen(table: Table, wanted: Any, option: str) -> list[int]:
    """The column that an option names, if it is given."""
    headings = [heading.casefold() for heading in table.headings]
    text = str(wanted).strip().casefold()
    if isinstance(wanted, str) and text and headings.count(text) == 1:
        return [headings.index(text)]
    if wanted is None or (text.isdecimal() and 1 <= int(text) <= len(headings)):
        return [] if wanted is None else [int(text) - 1]
    listed = ", ".join(table.title(column) for column in range(min(len(headings), 8)))
    raise InputError("`{}` {!s:.30} names no single column. They are {}", option, wanted, listed)


def runs(labels: Iterable[Any]) -> int:
    return sum(1 for _ in itertools.groupby(labels))


def are_codons(labels: Iterable[str]) -> bool:
    return all(re.fullmatch("[ACGTU]{3}", label.upper()) for label in set(labels) - {""})


def _positions(table: Table) -> list[int]:
    return [column for column in table.headed(cells.OF_POSITIONS) if column in table.numeric]


def _with_gaps(table: Table) -> list[int]:
    """The columns whose few numbers stand among missing values."""
    columns = {at: set(table.labels(at)) for at in range(len(table.headings)) if at not in table.numeric}
    return [at for at, its in columns.items() if any(map(is_number, its)) and any(map(is_missing, its))]


def _is_a_counter(table: Table, column: int) -> bool:
    """Whether a column numbers the lines. One that nearly does shows a line lost or out of place."""
    values = table.values(column)
    if is_index(values) or len(values) < 3 or (values[np.isfinite(values)] % 1).any():
        return is_index(values)
    steps = np.diff(values)
    is_shuffled = len(values) > 3 and is_index(np.sort(values)) and np.ptp(values) == len(values) - 1
    mostly_counts_on = (steps == 1).mean() >= 1 / 2
    seldom_falls = (steps <= 0).mean() < 1 / 4
    if is_shuffled or (mostly_counts_on and seldom_falls):
        raise InputError(NOT_COUNTING, table.where(int((steps != 1).argmax()) + 1))
    return False


def _column_of_rates(table: Table, chosen: Choices) -> int:
    """Of a table that has one profile."""
    left = table.numeric
    if len(left) > 1:
        counters = [column for column in left[:-1][:2] if _is_a_counter(table, column)]
        left = [column for column in left if column not in counters]
        left = [column for column in left if not is_index(table.values(column))] or left[-1:]
    called = [column for column, heading in enumerate(table.headings) if "rate" in heading.lower()]
    if len(called) == 1 and table.headings[called[0]].lower() in ("rate", "rates"):
        return called[0]
    if len(left) != 1:
        listed = " and ".join(table.title(column) for column in left[:4] or range(len(table.headings))[:4])
        raise InputError("columns {} could each be the rates. Choose one with `bond_column`", listed)
    column = left[0]
    values = table.values(column)
    if column == 0 and len(table.headings) > 1 and len(values) > 2 and is_index(values):
        return 1  # beside an index, even if most of it is empty or no number
    counts = (len(values) > 3 or column in _positions(table)) and values[0] < 2 and all(np.diff(values) == 1)
    if counts and (values[0] == 0 or cells.OF_COUNTERS.fullmatch(table.headings[column])):
        raise InputError("its only numbers look like an index. If they are the rates, give `bond_column`")
    # pandas heads a single unnamed column with 0, and writes every float with a point or an exponent.
    first, *rest = table.lines
    begins_with_0 = table.unit == "line" and not table.is_turned and first == Line(1, ["0"]) and rest
    if begins_with_0 and chosen.header_lines is None and not any(line.at(0).isdecimal() for line in rest):
        raise InputError("line 1 may be a closed bond, or the header of pandas. Give `header_lines` 0 or 1")
    if column not in called and (gaps := _with_gaps(table)):
        doubt = "Column {} is read as the rates, since column {} has gaps. `bond_column` decides."
        warn(message(doubt, table.title(column), table.title(gaps[0])))
    return column


def _may_be_names(table: Table, column: int, chosen: Choices) -> bool:
    """Numbers must be whole, and leave the rates to another column."""
    positions = _positions(table)
    taken = [*_chosen(table, chosen.values, "bond_column"), *positions, *table.headed(cells.OF_RATES)]
    if column in taken or column not in table.numeric or (table.values(column) % 1).any():
        return column not in table.numeric
    others = set(table.numeric) - {column, *positions}
    counts_through = any(is_index(table.values(at), evenly=False) for at in positions)
    return not counts_through and any(table.headings[at] or not is_index(table.values(at)) for at in others)


def _column_of_profiles(table: Table, chosen: Choices) -> int | None:
    rows = len(table.lines)
    for column in table.headed(OF_NAMES):
        labels = table.labels(column)
        count = len(set(labels) - {""})
        is_sure = column in table.headed(OF_PROFILES)
        if is_sure and 1 < count == rows:
            raise InputError(
                "it has one row for each name in column {}. For one chain, give `profile_column` none. "
                "For rates of entry, give the file to `alpha`",
                table.title(column),
            )
        if count > 1 and (is_sure or (count <= rows / 2 and not are_codons(labels))):
            return column
    starts = max((1 + (np.diff(table.values(at)) <= 0).sum() for at in _positions(table)), default=0)
    ids = table.headed(OF_IDS, OF_NAMES) if starts != 1 else []
    likely = {}  # with the number of names in each
    possible = []
    for column in sorted(range(len(table.headings)), key=lambda at: (at not in ids, at in table.numeric)):
        labels = table.labels(column)
        count = len(set(labels) - {""})
        if not 1 < count < rows or are_codons(labels) or not _may_be_names(table, column, chosen):
            continue
        are_no_zones = column not in table.numeric or starts > 1 or table.values(column).min() >= _LEAST_ID
        is_good = chosen.option == "site_rates" and count <= rows / 2 and are_no_zones
        if runs(labels) == count and (column in ids or is_good):
            likely[column] = count
        elif runs(labels) <= max(rows / 2, count):
            possible.append(column + 1)
    names = max(likely, key=lambda column: likely[column] == starts, default=None)
    if names is None and possible:
        doubt = "The rates are read as one chain. Give `profile_column` {} if that names several, or none."
        warn(message(doubt, possible[0]))
    if names is not None and likely[names] != starts and (names not in ids or len(set(likely.values())) > 1):
        doubt = "Column {} is taken to name profiles. Give `profile_column` {}, or none for one chain."
        warn(message(doubt, table.title(names), names + 1))
    return names


def _columns_of_profiles(table: Table, chosen: Choices) -> _Columns:
    """Of several profiles, the longest shows the rates and the positions."""
    names = next(iter(_chosen(table, chosen.names or None, "profile_column")), None)
    if chosen.names is None and len(table.headings) > 1:
        names = _column_of_profiles(table, chosen)
    counting = set()
    if names is not None:
        name, _ = Counter(table.labels(names)).most_common(1)[0]
        longest = [line for line in table.lines if line.at(names) == name]
        table = table._replace(lines=longest, numeric=[column for column in table.numeric if column != names])
        counting = {column for column in table.numeric if is_index(table.values(column))}
    (rates,) = _chosen(table, chosen.values, "bond_column") or [_column_of_rates(table, chosen)]
    return names, rates, tuple(sorted(counting.union(_positions(table)) - {rates}))


def _columns_by_name(table: Table, chosen: Choices, needed: Collection[str]) -> _Columns:
    """In a table that has one value for each of the `needed` names."""
    every = range(len(table.headings))
    if len(every) < 2:
        raise InputError("it needs a column of names and a column of values")
    headed = [column for column in every if table.headings[column].casefold() == chosen.option.casefold()]
    values = _chosen(table, chosen.values, "bond_column") or headed
    others = [column for column in every if column not in values]
    words = [column for column in others if column not in table.numeric]
    kinds = [table.headed(OF_PROFILES), table.headed(OF_NAMES), words, table.headed(OF_IDS)]
    kinds.append(others[:1] if len(every) == 2 else [])
    if chosen.names is not None:
        kinds = [_chosen(table, chosen.names, "profile_column")]
    holding = ([at for at in kind if any(map(needed.__contains__, table.labels(at)))] for kind in kinds)
    names = next(filter(None, holding), None) or next(filter(None, kinds), [])
    if len(names) != 1:
        refusal = "no single column holds the names. Head one with profile, or give `profile_column` {}"
        raise InputError(refusal, chosen.spelled("COLUMN"))
    if len(values) == 1:
        return names[0], values[0], ()
    row_numbers = [0] if all(table.headings[1:]) and not table.headings[0] else []  # from R or pandas
    values = sorted({*table.numeric, *_with_gaps(table)} - {*names, *row_numbers})
    if len(values) != 1:
        refusal = "no single column holds the values. Head one with {}, or give `bond_column` {}"
        raise InputError(refusal, chosen.option, chosen.spelled("COLUMN"))
    heading = table.headings[values[0]]
    if heading and not re.search(rf"rate|(?<![a-z]){re.escape(chosen.option)}", heading, re.IGNORECASE):
        doubt = "The column {!r:.40} is read as {}. `bond_column` {} says so."
        warn(message(doubt, heading, chosen.option, chosen.spelled(values[0] + 1)))
    return names[0], values[0], ()


def sniff(source: str | Text, chosen: Choices, needed: Collection[str] = ()) -> tuple[Format, Table]:
    """The format of a text or of an array's cells, and the table that it makes of them.

    What is not `chosen` is guessed, with a warning where another reading is good too. `needed` are the names
    that a table of a parameter must have.
    """
    if isinstance(source, str):
        source = split(source, chosen.separator or guess_separator(source, chosen))
    elif chosen.separator is not None:
        raise InputError("it is no text, so it takes no `separator`")
    table = tabulate(source, chosen)
    header_lines = table.lines[0].number - 1
    if chosen.is_by_name:
        columns = _columns_by_name(table, chosen, needed)
    else:
        columns = _columns_of_profiles(table, chosen)
    return Format(chosen, source.separator, header_lines, table.headings, table.is_turned, *columns), table
