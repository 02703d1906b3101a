"""A long table: many profiles below each other, with a column of their names."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpumis.common import limits
from gpumis.common.errors import InputError, message, warn
from gpumis.tables.cells import OF_NAMES, OF_PROFILES, Line, is_index, is_number, too_many
from gpumis.tables.columns import (
    CODON,
    Rates,
    checked_rates,
    column_named,
    guessed,
    headed_as_positions,
    not_counting,
    rates,
)
from gpumis.tables.table import Table
from gpumis.tables.text import split

PIECE = 2**20  # characters. Cells take many times the memory of their text, so a large table comes in pieces.
ByName = dict[Any, Rates]


class Columns(NamedTuple):
    """Each is a name from the header, a number that counts from 1, or None."""

    rates: Any = None
    names: Any = None
    guesses_names: bool = False  # whether any labels that come in blocks name profiles


def _runs(labels: Iterable[Any]) -> int:
    return sum(1 for _ in itertools.groupby(labels))


def _is_codons(labels: Iterable[str]) -> bool:
    return all(CODON.fullmatch(label.upper()) for label in set(labels) - {""})


def _headed_column(table: Table) -> int | None:
    for column, heading in enumerate(table.names):
        if not OF_NAMES.fullmatch(heading):
            continue
        labels = table.labels(column)
        count = len(set(labels) - {""})
        if OF_PROFILES.fullmatch(heading) and 1 < count == len(labels):
            raise InputError(
                "it has one row for each name in column {}, where a profile needs one for each site. If the "
                "rows are sites, remove that column. For rates of entry, give the file to `alpha`",
                table.title(column),
            )
        if OF_PROFILES.fullmatch(heading) and count > 1:
            return column
        if 1 < count <= len(labels) / 2 and not _is_codons(labels):
            return column
    return None


def column_of_names(table: Table, columns: Columns) -> int | None:
    if columns.names is not None:
        return column_named(table, columns.names, "profile_column")
    if len(table.names) == 1:
        return None
    if (column := _headed_column(table)) is not None:
        return column
    possible = []
    for column in sorted(set(range(len(table.names))) - set(table.numeric)):
        labels = table.labels(column)
        count = len(set(labels) - {""})
        is_in_blocks = _runs(labels) == count
        if count < 2 or _is_codons(labels):
            continue
        if is_in_blocks and count <= len(labels) / 2 and columns.guesses_names:
            return column
        if _runs(labels) <= len(labels) / 2 or (is_in_blocks and 3 < len(labels) > count + 1):
            possible.append(column + 1)
    if possible:
        text = "The rates are read as one chain. If column {} names several, give `profile_column` {}."
        warn(message(text, possible[0], possible[0]))
    return None


def pieces(text: str, head: Table, separator: str) -> Iterator[Table]:
    """`head` is the table of the first `PIECE` characters, up to the end of a line."""
    yield head
    begin = text.rfind("\n", 0, PIECE) + 1
    before = text.count("\n", 0, begin)
    while begin < len(text):
        end = text.find("\n", begin + PIECE) + 1
        end = end if 0 < end < len(text) - PIECE // 2 else len(text)
        piece = split(text[begin:end], True, separator)
        lines, comments = (
            [Line(before + number, cells) for number, cells in own] for own in (piece.lines, piece.comments)
        )
        yield head._replace(lines=lines, comments=comments)
        before += text.count("\n", begin, end)
        begin = end


def _check_comments(table: Table, names: int) -> None:
    """A mark such as # may as well belong to a name."""
    kept = {line.number: line for line in table.lines} if table.comments else {}
    for line in table.comments:
        is_a_row = len(line.cells) >= len(table.names) and any(map(is_number, line.cells))
        is_name_cut = line.number in kept and kept[line.number].at(names) != line.at(names)
        if is_name_cut or (is_a_row and line.number not in kept):
            refusal = (
                "line {} may have a comment, or be a row of {!r:.40}. Quote the cell that has the mark, or "
                "give `profile_column` if it is a comment"
            )
            raise InputError(refusal, line.number, line.at(names))


def _check_no_other_names(table: Table, names: int, column: int) -> None:
    """A further column whose labels come in blocks within a profile may name profiles too."""
    profiles = table.labels(names)
    for other in sorted(set(range(len(table.names))) - {names, column}):
        labels = table.labels(other)
        pairs = list(zip(profiles, labels, strict=True))
        count = len(set(pairs))
        is_named = OF_PROFILES.fullmatch(table.names[other])
        splits = len(set(profiles)) < count == _runs(pairs) < len(pairs)
        if not splits or not (is_named or (count <= len(pairs) / 2 and not _is_codons(labels))):
            continue
        both = table.title(names), table.title(other)
        if is_named or (len(set(labels)) == count and other not in table.numeric):
            raise InputError(
                "columns {} and {} could each name the profiles. Choose one with `profile_column`", *both
            )
        text = "Column {} names the profiles, though column {} divides them. `profile_column` decides."
        warn(message(text, *both))


def _layout(table: Table, names: int, wanted: Any) -> tuple[int, list[int]]:
    """The column of rates and those of positions, as the longest profile shows them."""
    name, _ = Counter(table.labels(names)).most_common(1)[0]
    numeric = [column for column in table.numeric if column != names]
    longest = table._replace(lines=[line for line in table.lines if line.at(names) == name], numeric=numeric)
    column = guessed(longest) if wanted is None else column_named(table, wanted, "bond_column")
    counting = {other for other in numeric if is_index(longest.values(other))}
    return column, sorted(counting.union(headed_as_positions(longest)) - {column})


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
            raise not_counting(table.where(rows[counts_on.argmin()]))
        before = sum(map(len, self.parts))
        self.zeros |= {
            before + index: table.where(rows[index]) for index in np.flatnonzero(values == 0).tolist()
        }
        self.parts.append(values)
        self.last_places = places[-1].copy()


def _gathered(tables: Iterable[Table], names: int, columns: Columns) -> dict[str, _Profile]:
    gathered: dict[str, _Profile] = {}
    layout = None
    last_name = None
    for table in tables:
        layout = layout or _layout(table, names, columns.rates)
        column, positions = layout
        values = checked_rates(table, column)
        is_guessed = columns.names is None
        if is_guessed:
            _check_comments(table, names)
        is_checked = bool(positions) and columns.rates is None
        if is_guessed and not is_checked:
            _check_no_other_names(table, names, column)
        rows = defaultdict(list)
        for index, name in enumerate(table.labels(names)):
            if not name:
                raise InputError("{} has no name for its profile", table.where(index))
            if name != last_name and (name in rows or name in gathered) and is_guessed and not positions:
                refusal = (
                    "the name {!r:.40} comes back at {}. If those rows go on with it, give `profile_column`"
                )
                raise InputError(refusal, name, table.where(index))
            rows[name].append(index)
            last_name = name
        places = np.reshape([table.values(other) for other in positions if is_checked], (-1, len(values))).T
        for name, own in rows.items():
            gathered.setdefault(name, _Profile(places[own[0]])).add(table, own, values[own], places[own])
    return gathered


def profiles(tables: Iterable[Table], names: int, columns: Columns) -> ByName:
    gathered = _gathered(tables, names, columns)
    late = [name for name, profile in gathered.items() if 1 < profile.first_position < np.inf]
    if late and 2 * len(late) <= len(gathered):
        text = "The profile {!r:.40} begins at position {:g}. Are rows lost, or is its name misspelt in some?"
        warn(message(text, late[0], gathered[late[0]].first_position))
    as_name = int if all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in gathered) else str
    return {as_name(name): Rates(np.concatenate(each.parts), each.zeros) for name, each in gathered.items()}


def from_table(table: Table, columns: Columns) -> ByName:
    """A table of a single profile gives it the name None."""
    for column, heading in enumerate(table.names if columns.names is None else ()):
        if OF_PROFILES.fullmatch(heading):  # all its names but one may have been taken for comments
            _check_comments(table, column)
    if (names := column_of_names(table, columns)) is not None:
        return profiles([table], names, columns)
    if len(table.lines) > limits.MAX_BOND_RATES:
        raise too_many(limits.MAX_BOND_RATES)
    return {None: rates(table, columns.rates)}
