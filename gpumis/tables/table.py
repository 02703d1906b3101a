"""From lines of cells to a table: its titles, its header and its data.

A line that is none of these is refused. Passing over it would move every later rate by a bond.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumis.common.errors import InputError, warn
from gpumis.tables.cells import OF_PROFILES, Line, as_number, is_index, is_name, is_number, is_unit
from gpumis.tables.text import Text

_RATE = re.compile(r"rates?(\W.*)?|\w+_rates?")


class Table(NamedTuple):
    lines: list[Line]  # of data
    names: list[str]  # one for each column, and empty where there is none
    numeric: list[int]  # the columns that hold mostly numbers
    place: str  # how to name a line, with a field for its number and one for its entry
    comments: Sequence[Line] = ()  # as in `Text`

    def where(self, index: int) -> str:
        return self.place.format(self.lines[index].number, index + 1)

    def title(self, column: int) -> str:
        return f"{column + 1} ({self.names[column]:.20})" if self.names[column] else str(column + 1)

    def labels(self, column: int) -> list[str]:
        return [line.at(column) for line in self.lines]

    def values(self, column: int) -> np.ndarray:
        return np.array([as_number(line.at(column)) for line in self.lines])


def _has_codon_for_label(line: Line, typical: Line) -> bool:
    pairs = zip(line.cells, typical.cells, strict=True)
    return any(mine.isupper() and theirs.isupper() and len(mine) == len(theirs) < 4 for mine, theirs in pairs)


def _is_title(line: Line, width: int) -> bool:
    """For a line that is not as wide as the data. A row of numbers has lost or gained a cell."""
    words = [cell for cell in line.cells if cell]
    if not words or not any(map(is_name, words)) or (is_number(words[0]) and not words[0].isdecimal()):
        return False
    return width == 1 or len(line.cells) != width + 1 or not (is_number(words[-1]) and "." in words[-1])


def _is_header(line: Line, typical: Line, numeric: list[int]) -> bool:
    """For a line that is as wide as the data."""
    if len(line.cells) > 1 and line.cells == ["", *map(str, range(len(line.cells) - 1))]:
        return True  # how pandas heads columns that have no names
    cells = [line.at(column) for column in numeric if line.at(column)]
    if cells and all(map(is_unit, cells)) and not _has_codon_for_label(line, typical):
        return len(line.cells) > 1 or cells != ["-"]
    return (
        any(map(is_name, line.cells)) and all(map(is_name, cells)) and not _has_codon_for_label(line, typical)
    )


def _count_headings(lines: list[Line], typical: Line, numeric: list[int]) -> int:
    width = len(typical.cells)
    rates_are_named = False
    for index, line in enumerate(lines):
        text = " ".join(line.cells)
        cells = [line.at(column) for column in numeric]
        # Only units may follow a header that names the rates. "Hop rates" is a title, and no such header.
        if rates_are_named and not any(map(is_unit, cells)):
            return index
        if len(line.cells) == width:
            is_empty_row = not text and index > 0 and len(lines[index - 1].cells) > 1  # under a title
            if not is_empty_row and not _is_header(line, typical, numeric):
                return index
            rates_are_named |= text.islower() and any(map(_RATE.fullmatch, cells))
        elif not _is_title(line, width):
            return index
        if width == 1 and not is_unit(text) and re.search(r"^$|^\d|\d[.,]\d", text):
            warn(f"Line {line.number} of the rates, {text[:40]!r}, is read as a title. Is it the first rate?")
    return len(lines)


def _turned(lines: list[Line], unit: str) -> Table | None:
    """One row of rates, perhaps with a name before it or an index above it, becomes a column."""
    rows = [line.cells if line.cells[-1] else line.cells[:-1] for line in lines]
    if is_name(rows[-1][0]):
        rows = [row[1:] for row in rows]
    if len(rows) == 2 and (len(rows[0]) <= 2 or not is_index([as_number(cell) for cell in rows[0]])):
        return None
    columns = [Line(lines[-1].number, list(cells)) for cells in itertools.zip_longest(*rows, fillvalue="")]
    return Table(columns, [""] * len(rows), list(range(len(rows))), unit + " {}, entry {},")


def tabulate(text: Text, unit: str, may_be_a_row: bool = True) -> Table:
    """`unit` is line for a file, which may begin with titles and a header, and row for an array."""
    lines, names, comments, _ = text
    with_numbers = [line for line in lines[:1000] if any(map(is_number, line.cells))]
    if not lines:
        raise InputError("it is empty")
    if not with_numbers:
        refusal = "it holds no numbers: {} {} is {!r:.30}"
        raise InputError(refusal, unit, lines[-1].number, " ".join(lines[-1].cells))
    width = Counter(len(line.cells) for line in reversed(with_numbers)).most_common(1)[0][0]
    if comments and any(map(OF_PROFILES.fullmatch, lines[0].cells)) and len(lines[0].cells) > width:
        refusal = (
            "most rows are shorter than the header. If a mark such as # in line {} is no comment, quote it"
        )
        raise InputError(refusal, comments[0].number)
    sample = [line for line in with_numbers if len(line.cells) == width]
    looked_at = range(width if len(sample) > 2 else min(width, 50))
    numeric = [at for at in looked_at if 2 * sum(is_number(line.at(at)) for line in sample) >= len(sample)]
    headings = lines[: _count_headings(lines, sample[-1], numeric)] if unit == "line" else []
    data = lines[len(headings) :]
    headers = [line.cells for line in headings if len(line.cells) in (width, width - 1)]
    if len(headers) > 1 and any(map(is_unit, headers[-1])):
        headers.pop()
    if headers:
        names = [""] * (width - len(headers[-1])) + headers[-1]
    if not data:
        raise InputError("it holds only titles")
    is_row = may_be_a_row and width > 1 and len(data) <= 2 and not any(map(OF_PROFILES.fullmatch, names))
    if is_row and (turned := _turned(data, unit)):
        return turned
    return Table(data, names if len(names) == width else [""] * width, numeric, unit + " {}", comments)
