"""One profile of rates or many, or a value for each name, from one file or array."""

import gzip
import io
import os
import zlib
from collections.abc import Collection, Iterable
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from gpumis.common import decimals, limits
from gpumis.common.errors import InputError
from gpumis.tables import read
from gpumis.tables.cells import TOO_MANY, Line, is_index
from gpumis.tables.format import Choices, Format
from gpumis.tables.sniff import sniff
from gpumis.tables.table import Table
from gpumis.tables.text import Text, decoded


class Reading(NamedTuple):
    by_name: dict[Any, Any]  # the one profile of a plain file or array has the name None
    format: Format | None = None  # if it is a table
    rows: int = 0  # of data in that


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _contents(source: Any, most: int) -> str | np.ndarray:
    """Of a text or a .npy file, which may be gzipped or a pipe. A huge array is refused from its header."""
    try:
        with Path(os.path.expanduser(source)).open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            data = io.BytesIO(stream.read(read.PIECE))
            if is_array := data.getvalue().startswith(b"\x93NUMPY"):
                header = read_array_header_1_0 if read_magic(data) == (1, 0) else read_array_header_2_0
                if np.prod(header(data)[0], dtype=float) > limits.MAX_PROFILE_RATES:
                    raise InputError(TOO_MANY, limits.MAX_PROFILE_RATES)
            while data.seek(0, io.SEEK_END) <= most and (part := stream.read(read.PIECE)):
                data.write(part)
        if data.tell() > most:
            raise InputError("it is larger than the limit of {:g} MB", most / 1e6)
        return np.load(io.BytesIO(data.getvalue())) if is_array else decoded(data.getvalue())
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, MemoryError, SyntaxError, TokenError) as error:
        raise InputError("it cannot be read ({!s:.80})", getattr(error, "strerror", None) or error) from None


def _cells_of(array: Any, headings: Any) -> Text:
    """As if they came from a file. Beside floats, NumPy has made 101.0 of the name 101."""
    lines = []
    for number, row in enumerate(np.asarray(array).tolist(), 1):
        row = row if isinstance(row, list | tuple) else [row]
        lines.append(Line(number, [str(cell).removesuffix(".0" * isinstance(cell, float)) for cell in row]))
    return Text(lines, [] if headings is None else list(map(str, headings)), [])


def _with_its_index(given: Any) -> Any:
    """A DataFrame or a Series whose index says more than the order of its rows, with that as columns."""
    if not hasattr(given, "reset_index") or not hasattr(given, "iloc"):
        return given
    index = given.index
    names = [name for name in index.names if name not in getattr(given, "columns", ())]
    if not names or (names == [None] and index.dtype.kind in "iufM"):
        return given
    return given.reset_index(name="rate") if given.ndim == 1 else given.reset_index(allow_duplicates=True)


def _has_an_index(values: np.ndarray) -> bool:
    """Whether a 2-D array is a table of one profile, beside an index or below one."""
    if len(values) == 2:
        return values.shape[1] > 2 and is_index(values[0])
    if values.shape[1] > 4:  # too wide for a table
        return False
    are_indices = [is_index(column, evenly=False) for column in values.T]
    return any(are_indices[:2]) and (len(are_indices) == 2 or not all(are_indices))


def unpadded(row: np.ndarray) -> np.ndarray:
    return row[: np.flatnonzero(~np.isnan(row)).max(initial=0) + 1]


def _plain(values: np.ndarray, profile: int | None = None) -> read.Rates:
    for at in np.flatnonzero((values < 0) | ~np.isfinite(values))[:1]:
        where = f"entry {at + 1}" if profile is None else f"in the profile {profile}, entry {at + 1}"
        raise InputError("{} is {}, which is negative or no finite number", where, values[at])
    return read.Rates(values, {at: f"entry {at + 1}" for at in np.flatnonzero(values == 0).tolist()})


def _from_array(given: Any, chosen: Choices) -> Reading:
    given = _with_its_index(given)
    given = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else given
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError("its rows differ in length") from None
    headings = getattr(given, "columns", values.dtype.names)
    if headings is None and values.ndim > 1:
        values = np.atleast_1d(values.squeeze())
    if values.ndim not in (1, 2) or values.dtype.kind in "bcmM":
        raise InputError("it must be a path, or a list of real numbers, not {!r:.40}", given)
    if values.dtype.kind in "fiu":
        if max(values.shape) > limits.MAX_BOND_RATES:
            raise InputError(TOO_MANY, limits.MAX_BOND_RATES)
        values = np.asarray(decimals.widened(values), dtype=float)
        kept = values[chosen.header_lines :]
        is_plain = kept.size and headings is chosen.names is chosen.values is chosen.separator is None
        if is_plain and (kept.ndim == 1 or len(kept) == 1):
            return Reading({None: _plain(kept.ravel())})
        if is_plain and (chosen.header_lines is not None or not _has_an_index(kept)):
            if len(kept) > limits.MAX_POINTS:
                raise InputError("it has {} profiles, and the limit is {}", len(kept), limits.MAX_POINTS)
            return Reading({at: _plain(unpadded(row), at) for at, row in enumerate(kept)})
    return _from_table(_cells_of(values, headings), chosen)


def _from_table(source: str | Text, chosen: Choices) -> Reading:
    tables: Iterable[Table] = ()
    if isinstance(source, str) and len(source) > 4 * read.PIECE and "\n" in source[: read.PIECE]:
        form, head = sniff(source[: read.PIECE].rpartition("\n")[0], chosen)
        tables = () if form.names is None else read.pieces(source, head, form.separator)
    if not tables:
        form, *tables = sniff(source, chosen)
    profiles = read.profiles(tables, form)
    return Reading(profiles, form, sum(len(rates.values) for rates in profiles.values()))


def read_profiles(source: Any, chosen: Choices) -> Reading:
    """The `Rates` of each in a file or an array. An error's message is to follow the name of the source."""
    contents = _contents(source, limits.MAX_LONG_TABLE_BYTES) if is_path(source) else source
    return _from_table(contents, chosen) if isinstance(contents, str) else _from_array(contents, chosen)


def read_values(source: Any, chosen: Choices, needed: Collection[str]) -> Reading:
    """A parameter for those of the `needed` names that a file or a DataFrame has."""
    if is_path(source):
        contents: Any = _contents(source, limits.MAX_RATE_FILE_BYTES)
        if not isinstance(contents, str):
            contents = _cells_of(np.atleast_1d(contents), contents.dtype.names)
    else:
        frame = source.reset_index() if source.shape[1] == 1 else _with_its_index(source)
        contents = _cells_of(frame, frame.columns)
    form, table = sniff(contents, chosen, needed)
    return Reading(read.values_by_name(table, form, needed), form, len(table.lines))
