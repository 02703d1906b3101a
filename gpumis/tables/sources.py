"""One profile of rates or many, from files or from arrays."""

import gzip
import io
import math
import os
import zlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from gpumis.common import checks, decimals, limits
from gpumis.common.errors import InputError
from gpumis.tables import long
from gpumis.tables.cells import Line, is_index, is_number, too_many
from gpumis.tables.columns import Rates
from gpumis.tables.long import ByName, Columns
from gpumis.tables.table import tabulate
from gpumis.tables.text import Text, decoded, split

_MOST_COLUMNS = 4  # of an array that may be a table
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or an archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x89HDF": "HDF5",
}


def _contents(path: Path, most: int) -> bytes:
    """One byte more than `most`, if there are more."""
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            data = io.BytesIO()
            while part := stream.read(min(most + 1 - data.tell(), long.PIECE)):
                data.write(part)
            return data.getvalue()
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError("it cannot be read ({})", getattr(error, "strerror", None) or error) from None


def _check_format(data: bytes) -> None:
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError("it is {}. Save the rates as CSV, or with numpy.save", kind)


def text_of(source: Any) -> str:
    path = Path(os.path.expanduser(source))
    data = _contents(path, limits.MAX_RATE_FILE_BYTES)
    _check_format(data)
    return decoded(_whole(path, data, limits.MAX_RATE_FILE_BYTES))


def _whole(path: Path, head: bytes, most: int) -> bytes:
    data = head if len(head) <= limits.MAX_RATE_FILE_BYTES else _contents(path, most)
    if len(data) > most:
        raise InputError("it is larger than the limit of {:g} MB", most / 1e6)
    return data


def _has_an_index(values: np.ndarray) -> bool:
    """Whether a 2-D array is a table of one profile, beside an index or below one."""
    if len(values) == 2:
        return values.shape[1] > 2 and is_index(values[0])
    if values.shape[1] > _MOST_COLUMNS:
        return False
    are_indices = [is_index(column, evenly=False) for column in values.T]
    return any(are_indices[:2]) and (len(are_indices) == 2 or not all(are_indices))


def _from_rows(rows: Mapping[Any, Any], columns: Columns) -> ByName:
    """A row may be a file too."""
    if len(rows) > limits.MAX_POINTS:
        raise InputError("it has {} profiles, and the limit is {}", len(rows), limits.MAX_POINTS)
    profiles: ByName = {}
    for name, row in rows.items():
        try:
            own = _from_file(row, columns) if _is_path(row) else _from_array(row, columns)
            if len(own) > 1:
                raise InputError("it holds several profiles, where one is expected")
        except InputError as error:
            where = row if _is_path(row) else f"the profile {name!s:.60}"
            raise InputError("in {}, {}", where, error.message) from None
        (profiles[name],) = own.values()
    return profiles


def _unpadded(row: np.ndarray) -> np.ndarray:
    return row[: np.flatnonzero(~np.isnan(row)).max(initial=0) + 1]


def with_its_index(given: Any) -> Any:
    """A DataFrame or a Series whose index says more than the order of its rows, with that as columns."""
    if not hasattr(given, "reset_index") or not hasattr(given, "iloc"):
        return given
    index = given.index
    names = [name for name in index.names if name not in getattr(given, "columns", ())]
    if not names or (names == [None] and index.dtype.kind in "iufM"):
        return given
    return given.reset_index(name="rate") if given.ndim == 1 else given.reset_index(allow_duplicates=True)


def _from_array(given: Any, columns: Columns) -> ByName:
    given = with_its_index(given)
    names = getattr(given, "columns", None)
    try:
        values = (
            np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
        )
    except ValueError:
        raise InputError("its rows differ in length") from None
    names = values.dtype.names if names is None else names
    if names is None and values.ndim > 1:
        values = np.atleast_1d(values.squeeze())
    if values.ndim not in (1, 2) or values.dtype.kind in "bcmM":
        raise InputError("it must be a path, or a list of real numbers, not {!r:.40}", given)
    if values.dtype.kind in "fiu":
        if max(values.shape) > limits.MAX_BOND_RATES:
            raise too_many(limits.MAX_BOND_RATES)
        values = np.asarray(decimals.widened(values), dtype=float)
        is_plain = values.size and columns.names is None and columns.rates is None and names is None
        if is_plain and values.ndim == 1 and ((values >= 0) & np.isfinite(values)).all():
            zeros = {index: f"entry {index + 1}" for index in np.flatnonzero(values == 0).tolist()}
            return {None: Rates(values, zeros)}
        if is_plain and values.ndim == 2 and not _has_an_index(values):
            return _from_rows(dict(enumerate(map(_unpadded, values))), columns)
    return long.from_table(tabulate(cells_of(values, names), "row"), columns)


def cells_of(array: Any, names: Any = None) -> Text:
    """Those of an array or a DataFrame, as if they came from a file."""
    rows = [row if isinstance(row, list | tuple) else [row] for row in np.asarray(array).tolist()]
    lines = [Line(number, [str(cell) for cell in row]) for number, row in enumerate(rows, 1)]
    headings = getattr(array, "columns", () if names is None else names)
    return Text(lines, list(map(str, headings)), [])


def _numpy_file(path: Path, head: bytes) -> np.ndarray:
    try:
        header = io.BytesIO(head)
        is_first_version = np.lib.format.read_magic(header) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(header)
        if dtype.names is None and max(shape, default=0) > limits.MAX_BOND_RATES:
            raise too_many(limits.MAX_BOND_RATES)
        if math.prod(shape) > limits.MAX_PROFILE_RATES:
            raise too_many(limits.MAX_PROFILE_RATES)
        return np.load(io.BytesIO(_whole(path, head, limits.MAX_LONG_TABLE_BYTES)), allow_pickle=False)
    except InputError:
        raise
    except (ValueError, EOFError, MemoryError, SyntaxError, TokenError) as error:
        raise InputError("it is no plain NumPy array ({!s:.60})", error) from None


def _from_file(source: Any, columns: Columns) -> ByName:
    path = Path(os.path.expanduser(source))
    data = _contents(path, limits.MAX_RATE_FILE_BYTES)
    _check_format(data)
    if data.startswith(b"\x93NUMPY"):
        return _from_array(_numpy_file(path, data), columns)
    wants_columns = columns.rates is not None
    if len(data) > 4 * long.PIECE and b"\n" in data[: long.PIECE]:
        text = split(decoded(data[: 4 * long.PIECE])[: long.PIECE].rpartition("\n")[0], wants_columns)
        head = tabulate(text, "line")
        if (names := long.column_of_names(head, columns)) is not None:
            data = _whole(path, data, limits.MAX_LONG_TABLE_BYTES)
            return long.profiles(long.pieces(decoded(data), head, text.separator), names, columns)
    text = split(decoded(_whole(path, data, limits.MAX_RATE_FILE_BYTES)), wants_columns)
    return long.from_table(tabulate(text, "line"), columns)


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_a_file_name(source: Any) -> bool:
    """A number may come as text too."""
    return _is_path(source) and not is_number(str(source).strip())


def _named(source: Any) -> Mapping[Any, Any] | None:
    """The rows of several profiles. Files are named by their stems, if those tell them apart."""
    if isinstance(source, Mapping):
        are_numbers = all(isinstance(name, int | np.integer) for name in source)
        named = {(int if are_numbers else str)(name): row for name, row in source.items()}
        if not named or len(named) < len(source):
            raise InputError("it needs at least one profile, and another name for each")
        return named
    if "profile" in getattr(source, "dims", ()) and source.ndim == 2:
        rows = source.transpose("profile", ...).to_numpy().astype(float)
        return dict(zip(source["profile"].to_numpy().tolist(), map(_unpadded, rows), strict=True))
    if not isinstance(source, list | tuple) or not source:
        return None
    if all(map(_is_a_file_name, source)):
        stems = [Path(str(file).removesuffix(".gz")).stem for file in source]
        counts = Counter(stems)
        return {
            stem if counts[stem] == 1 else str(file): file for stem, file in zip(stems, source, strict=True)
        }
    if all(map(checks.is_several, source)) and len(set(map(len, source))) > 1:
        return dict(enumerate(source))
    return None


def read_profiles(source: Any, columns: Columns) -> ByName:
    """By their names. The one profile of a plain file or array has the name None.

    An error's message is to follow the option's name.
    """
    try:
        if _is_path(source):
            return _from_file(source, columns)
        rows = _named(source)
        return _from_array(source, columns) if rows is None else _from_rows(rows, columns)
    except InputError as error:
        raise InputError("{}: {}", f" {source}" if _is_path(source) else "", error.message) from None
