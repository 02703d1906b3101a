"""A short table: one value for each name, such as the rate of entry of each gene."""

import os
from typing import Any

from gpumis.common.errors import InputError
from gpumis.tables.cells import OF_NAMES, OF_PROFILES, as_number, is_number
from gpumis.tables.sources import cells_of, text_of, with_its_index
from gpumis.tables.table import Table, tabulate
from gpumis.tables.text import split


def _columns(table: Table, option: str) -> tuple[int, int]:
    """That of the names, and that of the values."""
    every = range(len(table.names))
    if len(every) < 2:
        raise InputError("it needs a column of names and a column of values")
    values = [column for column in every if table.names[column].casefold() == option.casefold()]
    names = [column for column in every if OF_PROFILES.fullmatch(table.names[column])]
    names = names or [column for column in every if OF_NAMES.fullmatch(table.names[column])]
    names = names or [column for column in every if column not in (*table.numeric, *values)]
    names = names or ([column for column in every if column not in values][:1] if len(every) == 2 else [])
    values = values or [column for column in table.numeric if column not in names]
    if len(names) != 1:
        raise InputError("no single column holds the names. Head one, and only that, with profile")
    if len(values) != 1:
        raise InputError("no single column holds the values. Head one with {}", option)
    return names[0], values[0]


def _entries(table: Table, option: str) -> dict[str, Any]:
    names, values = _columns(table, option)
    entries: dict[str, Any] = {}
    for index, line in enumerate(table.lines):
        if any(line.cells[len(table.names) :]):
            refusal = "{} has {} entries, where the others have {}"
            raise InputError(refusal, table.where(index), len(line.cells), len(table.names))
        if line.at(names) in entries:
            raise InputError("{} has the name {!r:.40} again", table.where(index), line.at(names))
        cell = line.at(values)
        entries[line.at(names)] = as_number(cell) if is_number(cell) else cell
    return entries


def read_values(source: Any, option: str) -> dict[str, Any]:
    """From a file or a DataFrame. A cell that is no number stays text, to be refused only if it is needed."""
    is_file = isinstance(source, str | os.PathLike)
    try:
        if is_file:
            text = split(text_of(source), wants_columns=True)
        else:
            text = cells_of(source.reset_index() if source.shape[1] == 1 else with_its_index(source))
        return _entries(tabulate(text, "line" if is_file else "row", may_be_a_row=False), option)
    except InputError as error:
        raise InputError("`{}`{}: {}.", option, f" {source}" if is_file else "", error.message) from None
