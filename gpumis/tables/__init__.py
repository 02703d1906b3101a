"""One column of rates, from a file as people keep it or from an array."""

import gzip
import io
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpumis.common import decimals, limits
from gpumis.common.errors import InputError
from gpumis.tables.cells import Line, too_many
from gpumis.tables.columns import rates
from gpumis.tables.table import tabulate
from gpumis.tables.text import decoded, split

_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or an archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x89HDF": "HDF5",
}


def _contents(path: Path) -> bytes:
    most = limits.MAX_RATE_FILE_BYTES
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= most:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError("it cannot be read ({})", getattr(error, "strerror", None) or error) from None
    if len(data) > most:
        raise InputError("it is larger than the limit of {:g} MB", most / 1e6)
    return data


def _from_array(given: Any, column: Any) -> np.ndarray:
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
    if max(values.shape) > limits.MAX_BOND_RATES:
        raise too_many(limits.MAX_BOND_RATES)
    if values.dtype.kind in "fiu":
        values = np.asarray(decimals.widened(values), dtype=float)
        if values.ndim == 1 and column is None and ((values >= 0) & np.isfinite(values)).all():
            return values
    rows = [row if isinstance(row, list | tuple) else [row] for row in values.tolist()]
    lines = [Line(number, [str(cell) for cell in row]) for number, row in enumerate(rows, 1)]
    return rates(tabulate(lines, [] if names is None else [str(name) for name in names], "row"), column)


def _from_file(path: Path, column: Any) -> np.ndarray:
    data = _contents(path)
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError("it is {}. Save the rates as CSV, or with numpy.save", kind)
    if not data.startswith(b"\x93NUMPY"):
        lines, comment = split(decoded(data), wants_columns=column is not None)
        table = tabulate(lines, comment, "line")
        if len(table.lines) > limits.MAX_BOND_RATES:
            raise too_many(limits.MAX_BOND_RATES)
        return rates(table, column)
    try:
        stored = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError) as error:
        raise InputError("it is no plain NumPy array ({!s:.60})", error) from None
    return _from_array(stored, column)


def read_rates(source: Any, column: Any = None) -> np.ndarray:
    """`column` is a name from the header, or a number that counts from 1."""
    is_path = isinstance(source, str | os.PathLike)
    try:
        found = (
            _from_file(Path(os.path.expanduser(source)), column) if is_path else _from_array(source, column)
        )
    except InputError as error:
        raise InputError("`bond_rates`{}: {}.", f" {source}" if is_path else "", error.message) from None
    return found + 0.0  # -0.0 would hash to another stream
