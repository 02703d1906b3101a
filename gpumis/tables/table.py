"""From lines of cells to a table: where its titles and its header end, and its data begin.

A line that looks like data is never passed over, since that would move every later rate by a bond.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, takewhile, zip_longest
from typing import NamedTuple

import numpy as np

from gpumis.common.errors import InputError, message, warn
from gpumis.tables import cells
from gpumis.tables.cells import Line, as_number, is_index, is_name, is_number, is_unit
from gpumis.tables.format import Choices
from gpumis.tables.text import Text

_USUAL = (cells.OF_RATES, cells.OF_NAMES, cells.OF_IDS, cells.OF_POSITIONS, cells.OF_COUNTERS)
_DOUBT = "Line {}, {!r:.40}, is read as {}. `header_lines` {} skips it, and {} takes it for data."


class Table(NamedTuple):
    lines: list[Line]  # of data
    headings: tuple[str, ...]  # one for each column, and empty where there is none
    numeric: list[int]  # the columns that hold mostly numbers
    unit: str  # line for a file, and row for an array
    comments: Sequence[Line] = ()  # as in `Text`
    is_turned: bool = False

    def where(self, index: int) -> str:
        line = f"{self.unit} {self.lines[index].number}"
        return f"{line}, entry {index + 1}," if self.is_turned else line

    def title(self, column: int) -> str:
        return f"{column + 1} ({self.headings[column]:.20})" if self.headings[column] else str(column + 1)

    def labels(self, column: int) -> list[str]:
        return [line.at(column) for line in self.lines]

    def values(self, column: int) -> np.ndarray:
        return np.array([as_number(line.at(column)) for line in self.lines])

    def headed(self, *patterns: re.Pattern[str]) -> list[int]:
        return [at for at, heading in enumerate(self.headings) if any(p.fullmatch(heading) for p in patterns)]


class _Top:
    """Judges the lines at the top of a table by a sample of those below them, which have numbers."""

    def __init__(self, sample: list[Line], separator: str, chosen: Choices) -> None:
        self._separator = separator
        self._asked = {str(word).casefold() for word in (chosen.option, chosen.values, chosen.names) if word}
        self.width = Counter(len(line.cells) for line in reversed(sample)).most_common(1)[0][0]
        self._sample = rows = [line for line in sample if len(line.cells) == self.width]
        seen = range(self.width if len(rows) > 2 else min(self.width, 50))
        self.numeric = [at for at in seen if 2 * sum(is_number(line.at(at)) for line in rows) >= len(rows)]
        self._labels = {(at, line.at(at)) for line in rows for at in seen if at not in self.numeric}

    def is_usual(self, cell: str) -> bool:
        return is_name(cell) and (cell.casefold() in self._asked or any(p.fullmatch(cell) for p in _USUAL))

    def _above_numbers(self, line: Line) -> set[str]:
        return {line.at(column) for column in self.numeric} - {""}

    def headings(self, words: list[str]) -> list[str]:
        """One for each column, or none if they do not fit."""
        lacking = self.width - len(words)
        if lacking < 0:  # the rows may leave out their last cells
            return words if self._separator != " " and sum(map(self.is_usual, words)) > 1 else []
        if self._separator != " " and not any(any(line.cells[len(words) :]) for line in self._sample):
            return words + [""] * lacking  # or end in separators
        is_from_r = lacking == 1 and not any(as_number(line.at(0)) % 1 > 0 for line in self._sample)
        return [""] * lacking + words if is_from_r or not lacking else []  # R does not head the names of rows

    def is_units(self, line: Line) -> bool:
        """A dash may as well be a missing rate, so it counts only where no label stands beside it."""
        units = self._above_numbers(line)
        if units == {"-"}:
            return self.width > 1 and all(is_unit(cell) for cell in line.cells if cell)
        return bool(units) and all(map(is_unit, units))

    def is_header(self, line: Line) -> bool:
        """Beyond doubt. Hop rates and Gene,YAL008W may be titles, though they have a word for each column."""
        headings = self.headings(line.cells)
        is_full = bool(headings) and all(headings[column] for column in self.numeric if column)
        least = 1 if len(line.cells) == self.width else 2
        may_be_prose = (
            self._separator == " " or self.width == 1 or not any(map(self.is_usual, line.cells[1:]))
        )
        is_sure = "".join(line.cells).islower() or not may_be_prose
        return is_full and sum(map(self.is_usual, line.cells)) >= least and is_sure

    def has_a_label(self, line: Line) -> bool:
        """One that the data have too, or a codon where they have another."""
        if self.is_header(line) and sum(map(self.is_usual, line.cells)) > 1:
            return False
        pairs = zip(line.cells, self._sample[-1].cells, strict=False)
        is_codon = any(a.isupper() and b.isupper() and len(a) == len(b) < 4 for a, b in pairs)
        return is_codon or any(label in self._labels for label in enumerate(line.cells) if is_name(label[1]))

    def _may_be_skipped(self, line: Line) -> bool:
        words = [cell for cell in line.cells if cell]
        if words and len(line.cells) != self.width:  # a title, or a row that has lost or gained a cell
            begins_with_a_rate = is_number(words[0]) and not words[0].isdecimal()
            has_gained = 2 < len(line.cells) == self.width + 1 and is_number(words[-1]) and "." in words[-1]
            return any(map(is_name, words)) and not begins_with_a_rate and not has_gained
        is_from_pandas = self.width > 1 and line.cells == ["", *map(str, range(self.width - 1))]
        are_words = any(map(is_name, words)) and all(map(is_name, self._above_numbers(line)))
        return is_from_pandas or ((are_words or self.is_units(line)) and not self.has_a_label(line))

    def count(self, lines: list[Line]) -> tuple[int, Line | None]:
        """How many lines are no data, and the last of them that might be."""
        top: list[Line] = []
        for line in lines:
            is_gap_under_a_title = line.cells == [""] * self.width and top and len(top[-1].cells) > 1
            if not is_gap_under_a_title and not self._may_be_skipped(line):
                break
            top.append(line)
        if ends := [index + 1 for index, line in enumerate(top) if self.is_header(line)]:
            gaps = [line for line in top[: ends[-1]] if not any(line.cells)]
            return ends[-1] + len(list(takewhile(self.is_units, top[ends[-1] :]))), next(iter(gaps), None)
        full = [line.number for line in top if len(line.cells) == self.width and all(line.cells[1:])]
        for line in (line for line in reversed(top) if not self.is_units(line)):
            is_like_a_rate = self.width == 1 and re.search(r"^$|^\d|\d[.,]\d", " ".join(line.cells))
            is_under_a_header = full and full[0] < line.number and not any(map(self.is_usual, line.cells))
            if is_like_a_rate or is_under_a_header or self.has_a_label(line):
                return len(top), line
        return len(top), None


def _turned(table: Table, chosen: Choices) -> Table:
    """One row of rates, perhaps with a name before it or an index above it, becomes a column."""
    is_chosen = chosen.values in table.headings or (len(table.lines) == 1 and str(chosen.values or 1) != "1")
    if chosen.is_by_name or chosen.names or is_chosen or table.headed(cells.OF_PROFILES):
        return table
    rows = [line.cells if line.cells[-1] else line.cells[:-1] for line in table.lines]
    if rows[-1] and is_name(rows[-1][0]):
        rows = [row[1:] for row in rows]
    is_indexed = len(rows[0]) > 2 and is_index([as_number(cell) for cell in rows[0]])
    if not rows[-1] or (len(rows) == 2 and (chosen.header_lines is not None or not is_indexed)):
        return table
    if len(rows) == 2 and chosen.values is None:
        doubt = "The first {} of numbers is skipped as an index. Give `header_lines` {}, or {} to keep it."
        warn(message(doubt, table.unit, table.lines[0].number, table.lines[0].number - 1))
    elif rows[0][0].isdecimal() and (len(rows[0]) == 2 or any(table.headings)) and chosen.values is None:
        warn(message("One row is read as rates, though it may begin with an index. `bond_column` 1 says so."))
    columns = [Line(table.lines[-1].number, list(each)) for each in zip_longest(*rows, fillvalue="")]
    return Table(columns, ("",) * len(rows), list(range(len(rows))), table.unit, is_turned=True)


def tabulate(text: Text, chosen: Choices) -> Table:
    unit = "line" if text.separator else "row"
    skipped = chosen.header_lines or 0
    data = [line for line in text.lines if line.number > skipped]
    sample = list(islice((line for line in data if any(map(is_number, line.cells))), 1000))
    if not sample:
        last = f": {unit} {data[-1].number} is {' '.join(data[-1].cells)[:30]!r}" if data else ""
        raise InputError("it holds no numbers{}", last) if text.lines else InputError("it is empty")
    top = _Top(sample, text.separator, chosen)
    is_guessed = bool(text.separator) and chosen.header_lines is None
    count, doubtful = top.count(data) if is_guessed else (0, None)
    if not (data := data[count:]):
        raise InputError("it holds only titles")
    above = [line for line in text.lines[: -len(data)] if top.headings(line.cells)]
    headings = text.header if len(text.header) == top.width else [""] * top.width
    header = max(above[::-1], key=lambda line: (top.is_header(line), not top.is_units(line)), default=None)
    headings = top.headings(header.cells) if header else headings
    comments = [line for line in text.comments if line.number > skipped]
    table = Table(data, tuple(headings), top.numeric, unit, comments)
    has_columns = all(headings) and table.headed(cells.OF_RATES) and (not header or top.is_header(header))
    table = _turned(table, chosen) if top.width > 1 and len(data) <= 2 and not has_columns else table
    first = table.lines[0].cells
    is_above_codons = len(first[0]) > 3 and {len(row.at(0)) for row in data[1:] if is_name(row.at(0))} == {3}
    has_a_heading = first[:3] == ["0", "1", "2"] or any(top.is_usual(cell) for cell in first if len(cell) > 1)
    is_odd = is_guessed and not header and (has_a_heading or is_above_codons)
    if line := doubtful or (data[0] if is_odd else None):
        choices = map(chosen.spelled, (max(line.number, data[0].number - 1), line.number - 1))
        warn(message(_DOUBT, line.number, " ".join(line.cells), "a title" if doubtful else "data", *choices))
    is_cut = text.separator == "," and header and len(header.cells) < top.width and not chosen.separator
    if is_cut and all("".join(row.cells[-2:]).isdecimal() for row in sample[-5:]):
        warn(message("The rows are longer than the header. Quote decimal commas, or give `separator` comma."))
    return table
