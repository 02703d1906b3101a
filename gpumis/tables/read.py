"""From a table and its `Format` to rates. Nothing is guessed here, and whatever does not fit is refused."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message, warn
from gpumis.tables.cells import OF_IDS, OF_PROFILES, TOO_MANY, Line, as_number, is_missing, is_number
from gpumis.tables.format import Format
from gpumis.tables.sniff import NOT_COUNTING, are_codons, runs
from gpumis.tables.table import Table
from gpumis.tables.text import split

PIECE = 2**20  # characters. Cells take many times the memory of their text, so a large table comes in pieces.
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)[:=]?", re.IGNORECASE)


class Rates(NamedTuple):
    """One profile, as it was read."""

    values: np.ndarray
    zeros: dict[int, str]  # where each rate of 0 stands in its source


def pieces(text: str, head: Table, separator: str) -> Iterator[Table]:
    """`head` is the table of the first `PIECE` characters, up to the end of a line."""
    yield head
    begin = text.rfind("\n", 0, PIECE) + 1
    before = text.count("\n", 0, begin)
    while begin < len(text):
        end = text.find("\n", begin + PIECE) + 1
        end = end if 0 < end < len(text) - PIECE // 2 else len(text)
        piece = split(text[begin:end], separator)
        lines = [Line(before + number, cells) for number, cells in piece.lines]
        comments = [Line(before + number, cells) for number, cells in piece.comments]
        if lines:
            yield head._replace(lines=lines, comments=comments)
        before += text.count("\n", begin, end)
        begin = end


def _check_width(table: Table, index: int) -> None:
    cells = table.lines[index].cells
    if any(cells[len(table.headings) :]):
        refusal = "{} has {} entries, where the others have {}"
        raise InputError(refusal, table.where(index), len(cells), len(table.headings))


def _check_comments(table: Table, form: Format) -> None:
    """A mark such as # may as well belong to a name, or to a cell that went wrong."""
    kept = {line.number: line for line in table.lines} if table.comments else {}
    # All the names but one may have been taken for comments.
    named = table.headed(OF_PROFILES, OF_IDS) if form.names is None else [form.names]
    for line in table.comments:
        is_a_row = line.number not in kept and len(line.cells) >= len(table.headings)
        for names in named if form.chosen.names is None else ():
            is_name_cut = line.number in kept and kept[line.number].at(names) != line.at(names)
            if is_name_cut or (is_a_row and any(map(is_number, line.cells))):
                refusal = "line {} may have a comment, or be a row of {!r:.40}. Quote the cell that has the "
                raise InputError(refusal + "mark, or give `profile_column`", line.number, line.at(names))
        cells = line.cells[1:] if form.separator == " " and not line.at(0).strip("#%!/") else line.cells
        if is_a_row and len(cells) == len(table.headings) and is_number(cells[form.values].lstrip("#%!/ ")):
            doubt = "Line {} is left out as a comment. Remove it or its mark, or cover it by `header_lines`."
            warn(message(doubt, line.number))
            return


def _checked_rates(table: Table, form: Format) -> np.ndarray:
    if len(table.lines[-1].cells) > 1 and any(map(_SUMMARY.fullmatch, table.lines[-1].cells)):
        raise InputError("{} sums up the others, and is no bond. Remove it", table.where(-1))
    _check_comments(table, form)
    values = table.values(form.values)
    for index, (line, value) in enumerate(zip(table.lines, values.tolist(), strict=True)):
        if not 0 <= value < math.inf:
            cell = line.at(form.values)[:30]
            fault = f"a negative rate, {cell}" if value < 0 else f"{cell!r}, which is no finite number"
            is_first = index == 0 and table.unit == "line" and not form.is_turned and not is_missing(cell)
            advice = message(". If it is a title, give `header_lines` {}", line.number) if is_first else ""
            raise InputError("{} has {}{}", table.where(index), fault if cell else "an empty rate", advice)
        _check_width(table, index)
    return values


def _one_profile(table: Table, form: Format) -> Rates:
    if len(table.lines) > limits.MAX_BOND_RATES:
        raise InputError(TOO_MANY, limits.MAX_BOND_RATES)
    values = _checked_rates(table, form)
    columns = map(table.labels, range(len(table.headings))) if 61 <= len(table.lines) <= 64 else ()
    if any(len(set(labels) - {""}) == len(labels) and are_codons(labels) for labels in columns):
        warn(
            "The rates list each codon once, so they look like a look-up table, and not like a gene. "
            "They are run as one chain. For a gene, list the rate of each of its codons in turn."
        )
    for column in form.positions if form.chosen.values is None else ():
        steps = np.diff(table.values(column))
        if (is_wrong := (steps != steps[:1]) | (steps <= 0)).any():
            raise InputError(NOT_COUNTING, table.where(int(is_wrong.argmax()) + 1))
    return Rates(values, {index: table.where(index) for index in np.flatnonzero(values == 0).tolist()})


def _check_no_other_names(table: Table, names: int, rates: int) -> None:
    """A further column whose labels come in blocks within a profile may name profiles too."""
    in_profiles = table.labels(names)
    for other in sorted(set(range(len(table.headings))) - {names, rates}):
        labels = table.labels(other)
        pairs = list(zip(in_profiles, labels, strict=True))
        count = len(set(pairs))
        is_named = other in table.headed(OF_PROFILES)
        splits = len(set(in_profiles)) < count == runs(pairs) < len(pairs)
        is_likely = other in table.headed(OF_IDS) or (count <= len(pairs) / 2 and not are_codons(labels))
        if not splits or not (is_named or is_likely):
            continue
        both = table.title(names), table.title(other)
        if is_named or (len(set(labels)) == count <= len(pairs) / 2 and other not in table.numeric):
            refusal = "columns {} and {} could each name the profiles. Choose one with `profile_column`"
            raise InputError(refusal, *both)
        doubt = "Column {} names the profiles, though column {} divides them. `profile_column` decides."
        warn(message(doubt, *both))


class _Profile:
    """One whose rows are being gathered."""

    def __init__(self, first_places: np.ndarray) -> None:
        self.parts: list[np.ndarray] = []
        self.zeros: dict[int, str] = {}
        self.first_position = float(first_places.min(initial=np.inf))
        self.last_places = first_places - 1

    def add(self, table: Table, rows: list[int], values: np.ndarray, places: np.ndarray) -> None:
        """`places` has a column for each kind of position."""
        steps = np.diff(places, axis=0, prepend=self.last_places[None])
        counts_on = (steps == 1).any(axis=1) & (steps > 0).all(axis=1)
        if places.size and not counts_on.all():
            raise InputError(NOT_COUNTING, table.where(rows[counts_on.argmin()]))
        before = sum(map(len, self.parts))
        self.zeros |= {before + at: table.where(rows[at]) for at in np.flatnonzero(values == 0).tolist()}
        self.parts.append(values)
        self.last_places = places[-1].copy()


def profiles(tables: Iterable[Table], form: Format) -> dict[Any, Rates]:
    """From the pieces of a table, which has them below each other. A single one has the name None."""
    if form.names is None:
        return {None: _one_profile(next(iter(tables)), form)}
    is_guessed = form.chosen.names is None
    checked = form.positions if form.chosen.values is None else ()
    gathered: dict[str, _Profile] = {}
    last_name = None
    for table in tables:
        values = _checked_rates(table, form)
        if is_guessed and not checked:
            _check_no_other_names(table, form.names, form.values)
        rows = defaultdict(list)
        for index, name in enumerate(table.labels(form.names)):
            if not name:
                raise InputError("{} has no name for its profile", table.where(index))
            if name != last_name and (name in rows or name in gathered) and is_guessed and not form.positions:
                refusal = "the name {!r:.40} comes back at {}. If it goes on there, give `profile_column`"
                raise InputError(refusal, name, table.where(index))
            rows[name].append(index)
            last_name = name
        places = np.reshape([table.values(column) for column in checked], (-1, len(values))).T
        for name, its in rows.items():
            gathered.setdefault(name, _Profile(places[its[0]])).add(table, its, values[its], places[its])
    late = [name for name, profile in gathered.items() if 1 < profile.first_position < np.inf]
    if late and 2 * len(late) <= len(gathered):
        doubt = "The profile {!r:.40} begins at position {:g}. Are rows lost, or is its name misspelt?"
        warn(message(doubt, late[0], gathered[late[0]].first_position))
    as_name = int if all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in gathered) else str
    return {as_name(name): Rates(np.concatenate(each.parts), each.zeros) for name, each in gathered.items()}


def values_by_name(table: Table, form: Format, needed: Collection[str]) -> dict[str, Any]:
    """Those of the `needed` names. The other rows may hold anything."""
    assert form.names is not None
    values: dict[str, Any] = {}
    for index, line in enumerate(table.lines):
        name = line.at(form.names)
        cell = line.at(form.values)
        if name not in needed:
            continue
        _check_width(table, index)
        if name in values:
            raise InputError("{} has the name {!r:.40} again", table.where(index), name)
        is_by_occupation = not is_missing(cell) and all(map(checks.is_numeric_text, cell.split(":")))
        if not is_number(cell) and not is_by_occupation:
            raise InputError("{} has {!r:.30} for {!r:.40}, and no number", table.where(index), cell, name)
        values[name] = as_number(cell) if is_number(cell) else cell
    return values
