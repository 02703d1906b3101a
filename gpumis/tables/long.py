"""A long table: many profiles below each other, with a column of their names."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpumis.common.errors import InputError, message, warn
from gpumis.tables.cells import Line, is_index
from gpumis.tables.columns import CODON, checked_rates, column_named, guessed
from gpumis.tables.table import Table
from gpumis.tables.text import split

PIECE = 2**20  # characters. Cells take many times the memory of their text, so a large table comes in pieces.
Found = dict[Any, np.ndarray]
_NAMES = re.compile(r"((gene|profile|transcript|orf|mrna|reali[sz]ation)s?)?[ _.-]?(id|name)?", re.IGNORECASE)


class Columns(NamedTuple):
    """Each is a name from the header, a number that counts from 1, or None."""

    rates: Any = None
    names: Any = None
    guesses_names: bool = False  # whether any labels that come in blocks name profiles


def column_of_names(table: Table, columns: Columns) -> int | None:
    if columns.names is not None:
        return column_named(table, columns.names, "profile_column")
    in_blocks = []
    for column, heading in enumerate(table.names if len(table.names) > 1 else ()):
        is_headed = bool(heading and _NAMES.fullmatch(heading))
        if column in table.numeric and not is_headed:
            continue
        labels = [line.at(column) for line in table.lines]
        distinct = set(labels) - {""}
        if not 1 < len(distinct) <= len(labels) / 2 or all(
            CODON.fullmatch(each.upper()) for each in distinct
        ):
            continue
        if is_headed:
            return column
        if len(list(itertools.groupby(labels))) == len(distinct):
            in_blocks.append(column)
    if in_blocks and not columns.guesses_names:
        text = "The rates are read as one chain. If column {} names several, give `profile_column` {}."
        warn(message(text, in_blocks[0] + 1, in_blocks[0] + 1))
    return in_blocks[0] if in_blocks and columns.guesses_names else None


def pieces(text: str, head: Table) -> Iterator[Table]:
    """`head` is the table of the first `PIECE` characters, up to the end of a line."""
    yield head
    begin = text.rfind("\n", 0, PIECE) + 1
    before = text.count("\n", 0, begin)
    while begin < len(text):
        end = text.find("\n", begin + PIECE) + 1
        end = end if 0 < end < len(text) - PIECE // 2 else len(text)
        lines = split(text[begin:end], wants_columns=True)[0]
        yield head._replace(lines=[Line(before + line.number, line.cells) for line in lines])
        before = before + text.count("\n", begin, end)
        begin = end


def _layout(table: Table, names: int, wanted: Any) -> tuple[int, list[int]]:
    """The column of rates and those of positions, as the longest profile shows them."""
    by_name = defaultdict(list)
    for line in table.lines:
        by_name[line.at(names)].append(line)
    numeric = [column for column in table.numeric if column != names]
    longest = table._replace(lines=max(by_name.values(), key=len), numeric=numeric)
    column = guessed(longest) if wanted is None else column_named(table, wanted, "bond_column")
    return column, [at for at in numeric if wanted is None and at != column and is_index(longest.values(at))]


def profiles(tables: Iterable[Table], names: int, columns: Columns) -> Found:
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    last: dict[str, np.ndarray] = {}  # the positions at which each profile has arrived
    first: dict[str, float] = {}
    layout = None
    for table in tables:
        column, positions = layout = layout or _layout(table, names, columns.rates)
        values = np.stack([checked_rates(table, column), *map(table.values, positions)], axis=1)
        rows = defaultdict(list)
        for index, line in enumerate(table.lines):
            rows[line.at(names)].append(index)
        if "" in rows:
            raise InputError("{} has no name for its profile", table.where(rows[""][0]))
        for name, own in rows.items():
            places = values[own, 1:]
            steps = np.diff(places, axis=0, prepend=last.get(name, places[:1] - 1))
            if positions and not (counts_on := (steps == 1).any(axis=1) & (steps > 0).all(axis=1)).all():
                raise InputError(
                    "its index does not count on at {}. Mend that, or give `bond_column` to keep the file's "
                    "order",
                    table.where(own[int(counts_on.argmin())]),
                )
            parts[name].append(values[own, 0])
            last[name] = places[-1:].copy()
            first.setdefault(name, float(places[0].min(initial=np.inf)))
    late = [name for name, position in first.items() if 1 < position < np.inf]
    if late and 2 * len(late) <= len(first):
        text = "The profile {!r:.40} begins at position {:g}. Are rows lost, or is its name misspelt in some?"
        warn(message(text, late[0], first[late[0]]))
    are_numbers = all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in parts)
    return {int(name) if are_numbers else name: np.concatenate(own) for name, own in parts.items()}
