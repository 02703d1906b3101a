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
    cells, width = table.lines[index].cells, len(table.headings)
    if any(cells[width:]):
        raise InputError("{} has {} entries, where the others have {}", table.where(index), len(cells), width)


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
                refusal = (
                    "line {} may have a comment, or be a row of {!r:.40}. Quote the cell that has the mark, "
                    "or give `profile_column`"
                )
                raise InputError(refusal, line.number, line.at(names))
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
    written = " ".join(table.labels(form.values))
    if "." in written and "," in written and (grouped := re.search(r"(?<!\S)[1-9]\d*[.,]\d{3}\b", written)):
        warn(f"The rates have both points and commas. Each is read as decimal, also in {grouped[0]}.")
    return values


def _out_of_order(where: str, form: Format) -> None:
    """`bond_column` may have been given only to choose a column, so it does not hide this."""
    if form.chosen.values is None:
        raise InputError(NOT_COUNTING, where)
    warn(message("The positions do not count on at {}. With `bond_column`, rows keep their order.", where))


def _one_profile(table: Table, form: Format) -> Rates:
    if len(table.lines) > limits.MAX_BOND_RATES:
        raise InputError(TOO_MANY, limits.MAX_BOND_RATES)
    values = _checked_rates(table, form)
    if len(table.headings) == 1 and form.chosen.values is None:  # a spreadsheet's empty cell is then a line
        filled = {line.number for line in (*table.lines, *table.comments)}
        if empty := set(range(table.lines[0].number, table.lines[-1].number)) - filled:
            warn(message("Line {} is skipped. Is its rate missing? If not, give `bond_column`.", min(empty)))
    columns = map(table.labels, range(len(table.headings))) if 61 <= len(table.lines) <= 64 else ()
    if any(len(set(labels) - {""}) == len(labels) and are_codons(labels) for labels in columns):
        warn("The rates list each codon once, like a look-up table. A gene needs each of its codons in turn.")
    steps = np.diff([table.values(column) for column in form.positions] or [values[:1]])
    for index in np.flatnonzero(((steps != steps[:, :1]) | (steps <= 0)).any(axis=0))[:1]:
        _out_of_order(table.where(index + 1), form)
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


def profiles(tables: Iterable[Table], form: Format) -> dict[Any, Rates]:
    """From the pieces of a table, which has them below each other. A single one has the name None."""
    if form.names is None:
        return {None: _one_profile(next(iter(tables)), form)}
    is_guessed = form.chosen.names is None
    gathered = defaultdict(list)  # blocks whose columns are the line, the rate and the positions
    last_name = None
    for table in tables:
        values = _checked_rates(table, form)
        if is_guessed and not (form.positions and form.chosen.values is None):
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
        block = np.c_[[line.number for line in table.lines], values, *map(table.values, form.positions)]
        for name, its in rows.items():
            gathered[name].append(block[its])
    as_name = int if all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in gathered) else str
    found, breaks, late = {}, [], []
    for name in list(gathered):
        block = np.concatenate(gathered.pop(name))
        lines, values, places = block[:, 0].astype(int), block[:, 1].copy(), block[:, 2:]
        zeros = {at: f"{table.unit} {lines[at]}" for at in np.flatnonzero(values == 0).tolist()}
        found[as_name(name)] = Rates(values, zeros)
        if form.positions:
            steps = np.diff(places, axis=0, prepend=places[:1] - 1)
            breaks += lines[~((steps == 1).any(axis=1) & (steps > 0).all(axis=1))][:1].tolist()
            late += [(name, places[0].min())] if places[0].min() > 1 else []
    if breaks:
        _out_of_order(f"{table.unit} {min(breaks)}", form)
    elif late and 2 * len(late) <= len(found) and form.chosen.values is None:
        doubt = "The profile {!r:.40} begins at position {:g}. Are rows lost, or is its name misspelt?"
        warn(message(doubt, *late[0]))
    return found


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
