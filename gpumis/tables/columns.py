"""From cells to rates: which lines are a heading, and which column is meant.

Whatever might be a rate that went wrong is refused. Passing over it would move every later rate by a bond.
"""

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumis import limits
from gpumis.errors import InputError

_log = logging.getLogger("gpumis")
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
_BROKEN = re.compile(
    r"[-+<>~]?([.,]?[0-9]\S*|\S+ [0-9]+\.[0-9]+|nan|n/?a|none|null|inf(inity)?|missing|#\S+|[-?.]+)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)[:=]?", re.IGNORECASE)
_COUNTER = re.compile(r"i|x|n|no|nr|id|idx|index|site|bond|pos|position|codon", re.IGNORECASE)
_AS_PYTHON = str.maketrans(",dD", ".ee")


class Line(NamedTuple):
    number: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def too_many() -> InputError:
    return InputError(f"it has more than the limit of {limits.MAX_BOND_RATES:g} rates")


def as_number(cell: str) -> float:
    """NaN if it is none."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return float(cell.translate(_AS_PYTHON)) if _NUMBER.fullmatch(cell) else math.nan


def _is_number(cell: str) -> bool:
    return not math.isnan(as_number(cell))


def is_index(values: Sequence[float] | np.ndarray, evenly: bool = True) -> bool:
    steps = np.diff(values)
    rising = len(steps) > 0 and (steps > 0).all() and (np.asarray(values) % 1 == 0).all()
    return bool(rising and (not evenly or np.ptp(steps) == 0))


def _shape(label: str) -> str:
    return re.sub("[0-9]+", "0", re.sub("[a-z]", "a", re.sub("[A-Z]", "A", label)))


class Table:
    """`unit` is what a line is called. Lines of a file may begin with a title and a header."""

    def __init__(self, lines: list[Line], names: list[str] | None, unit: str) -> None:
        self._unit, self._names, self._across = unit, names, False
        numeric = [line for line in lines[:1000] if any(map(_is_number, line.cells))]
        if not numeric:
            raise InputError(
                f"it holds no numbers: {unit} {lines[-1].number} is {' '.join(lines[-1].cells)!r:.30}"
                if lines
                else "it is empty"
            )
        self._width = Counter(len(line.cells) for line in reversed(numeric)).most_common(1)[0][0]
        sample = [line for line in numeric if len(line.cells) == self._width]
        self._numeric = [
            column
            for column in range(self._width if len(sample) > 2 else min(self._width, 50))
            if 2 * sum(_is_number(line.at(column)) for line in sample) >= len(sample)
        ]
        first = self._count_headings(lines, sample[-1]) if unit == "line" else 0
        if first:
            heading = lines[first - 1]
            self._note_a_doubtful_title(heading)
            if len(heading.cells) in (self._width, self._width - 1):
                self._names = [""] * (self._width - len(heading.cells)) + heading.cells
        self._lines = lines[first:]
        self._turn_rows()

    def _count_headings(self, lines: list[Line], typical: Line) -> int:
        first = next((at for at, line in enumerate(lines) if self._is_data(line, typical, at == 0)), 0)
        # In a single column, "" is how pandas writes a missing value. Under a title it may be an empty row.
        worded = [at for at in range(first) if lines[at].cells != [""]]
        if self._width == 1 and not (worded and len(lines[worded[-1]].cells) > 1):
            first = worded[-1] + 1 if worded else 0
        if first < 2 or not len(lines[first - 1].cells) == len(lines[first - 2].cells) == self._width:
            return first
        # Only units may come between a header that names the rates, and the first of them.
        above, last = ([line.at(column) for column in self._numeric] for line in lines[first - 2 : first])
        is_header = any(re.fullmatch(r"rates?(\W.*)?|\w+_rates?", cell, re.IGNORECASE) for cell in above)
        is_units = any(re.search(r"rate|[/(\[^]|^(s|Hz|units?|-)$", cell, re.IGNORECASE) for cell in last)
        return first - (is_header and not is_units and lines[first - 2].cells[0].islower())

    def _note_a_doubtful_title(self, line: Line) -> None:
        """Nothing tells "version 1.2" from a mistyped rate, or an empty row from a missing one."""
        has_fraction = any(_is_number(cell) and not cell.isdecimal() for cell in line.cells)
        if self._width == 1 and (has_fraction or line.cells == [""]):
            _log.warning(
                f"Line {line.number} of the bond rates, {' '.join(line.cells)!r:.40}, is read as a title. "
                "If it is the first rate, write it as a plain number."
            )

    def _is_data(self, line: Line, typical: Line, is_first: bool) -> bool:
        """Or meant to be."""
        if line.cells == ["", *map(str, range(self._width - 1))] and self._width > 1:
            return False  # how pandas heads columns that have no names
        if len(line.cells) != self._width:
            untidy = not is_first and len(line.cells) == self._width + 1 and "." in line.cells[-1]
            return all(_is_number(cell) or not cell for cell in line.cells[-1 if untidy else 0 :])
        if len(self._numeric) > 1 and not any(_is_number(line.at(column)) for column in self._numeric):
            return False  # not even its index is a number
        if any(_BROKEN.fullmatch(line.at(column)) or _is_number(line.at(column)) for column in self._numeric):
            return True
        labels = [
            column
            for column in range(min(self._width, 50))
            if column not in self._numeric and typical.at(column)
        ]
        return bool(labels) and all(
            _shape(line.at(at)) == _shape(typical.at(at)) != _shape(typical.at(at).lower()) for at in labels
        )

    def _turn_rows(self) -> None:
        """One row of rates, perhaps with a name before it or an index above it, becomes a column."""
        lines = self._lines
        if self._width == 1 or len(lines) > 2:
            return
        rows = [line.cells[: len(line.cells) - (not line.cells[-1])] for line in lines]
        if not (_is_number(rows[-1][0]) or _BROKEN.fullmatch(rows[-1][0]) or not rows[-1][0]):
            rows = [row[1:] for row in rows]
        if len(rows) == 1 or (len(rows[0]) > 2 and is_index([as_number(cell) for cell in rows[0]])):
            self._width, self._numeric, self._names, self._across = len(rows), [*range(len(rows))], None, True
            self._lines = [
                Line(lines[-1].number, list(cells)) for cells in itertools.zip_longest(*rows, fillvalue="")
            ]

    def _where(self, index: int) -> str:
        return f"{self._unit} {self._lines[index].number}" + f", entry {index + 1}," * self._across

    def _name(self, column: int) -> str:
        return (
            f"{column + 1} ({self._names[column]:.20})"
            if self._names and self._names[column]
            else f"{column + 1}"
        )

    def _values(self, column: int) -> np.ndarray:
        return np.array([as_number(line.at(column)) for line in self._lines])

    def _named(self, wanted: Any) -> int:
        names, text = [name.casefold() for name in self._names or ()], str(wanted).strip().casefold()
        if isinstance(wanted, str) and names.count(text) == 1:
            return names.index(text)
        if text.isdecimal() and 1 <= int(text) <= self._width:
            return int(text) - 1
        listed = ", ".join(map(self._name, range(min(self._width, 8))))
        raise InputError(f"`bond_column` {wanted!s:.30} names no single column. They are {listed}")

    def _is_a_counter(self, values: np.ndarray) -> bool:
        """Whether a column numbers the lines. One that nearly does shows a line lost or out of place."""
        if is_index(values):
            return True
        steps, whole = np.diff(values), (values[np.isfinite(values)] % 1 == 0).all()
        in_disorder = len(values) > 3 and is_index(np.sort(values)) and np.ptp(values) == len(values) - 1
        if (
            whole
            and len(values) > 2
            and (in_disorder or 2 * (steps == 1).sum() >= len(steps) > (steps <= 0).sum() * 4)
        ):
            raise InputError(
                f"its index does not count on at {self._where(int((steps != 1).argmax()) + 1)}. Mend "
                f"that, or give "
                "`bond_column` to take the rates in the order of the file"
            )
        return False

    def _guessed(self) -> int:
        left = list(self._numeric)
        if len(left) > 1:
            counters = [column for column in left[:-1][:2] if self._is_a_counter(self._values(column))]
            left = [column for column in left if column not in counters]
            left = [column for column in left if not is_index(self._values(column))] or left[-1:]
        called = [
            column for column in range(self._width) if self._names and "rate" in self._names[column].lower()
        ]
        if self._names and len(called) == 1 and self._names[called[0]].lower() in ("rate", "rates"):
            return called[0]
        if len(left) != 1:
            listed = " and ".join(map(self._name, left[:4]))
            raise InputError(
                f"it is ambiguous: columns {listed} could each be the rates. Choose one with `bond_column`"
            )
        values, name = self._values(left[0]), self._names[left[0]] if self._names else ""
        if left[0] == 0 and self._width > 1 and len(self._lines) > 2 and is_index(values):
            return 1  # beside an index, even if most of it is empty or no number
        if (
            len(values) > 3
            and values[0] < 2
            and (np.diff(values) == 1).all()
            and (values[0] == 0 or _COUNTER.fullmatch(name))
        ):
            raise InputError(
                "its only numbers look like an index. If they are the rates, say so with `bond_column`"
            )
        if self._may_begin_with_a_header():
            raise InputError(
                f"it is ambiguous: the 0 on {self._where(0)} may be a closed bond, or the header that pandas "
                "writes. Remove it, or keep it as a rate with `bond_column` 1"
            )
        return left[0]

    def _may_begin_with_a_header(self) -> bool:
        """pandas heads a single unnamed column with 0, and writes every float with a point or an exponent."""
        first, *rest = self._lines
        return (
            (self._unit, self._across, first) == ("line", False, Line(1, ["0"]))
            and bool(rest)
            and not any(line.at(0).isdecimal() for line in rest)
        )

    def rates(self, wanted: Any) -> np.ndarray:
        if len(self._lines) > limits.MAX_BOND_RATES:
            raise too_many()
        if len(last := self._lines[-1].cells) > 1 and any(map(_SUMMARY.fullmatch, last)):
            raise InputError(f"{self._where(-1)} sums up the others, and is no bond. Remove it")
        column = self._guessed() if wanted is None else self._named(wanted)
        values = self._values(column)
        for index, (line, value) in enumerate(zip(self._lines, values.tolist(), strict=True)):
            if not 0 <= value < math.inf:
                cell = line.at(column)
                fault = (
                    f"a negative rate, {cell:.30}"
                    if value < 0
                    else f"{cell!r:.30}, which is no finite number"
                )
                raise InputError(f"{self._where(index)} has {fault if cell else 'an empty rate'}")
            if any(line.cells[self._width :]):
                raise InputError(
                    f"{self._where(index)} has {len(line.cells)} entries, where the others have {self._width}"
                )
        return values
