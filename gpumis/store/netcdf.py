"""A netCDF file in the classic format with 64-bit offsets, written a part at a time.

xarray encodes each part. Its writer would need the whole Dataset in memory, so the header is made here.
"""

import io
import math
import struct
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from gpumis.common.errors import InputError, one_line

_DIMENSIONS = 10
_VARIABLES = 11
_ATTRIBUTES = 12
_TYPES = {"i1": 1, "S1": 2, "i2": 3, "i4": 4, "f4": 5, "f8": 6}


def _encoded(ds: xr.Dataset) -> xr.Dataset:
    """With the variables, types and attributes that it has in a file."""
    try:
        contents = bytes(ds.to_netcdf(engine="scipy"))
    except (ValueError, TypeError) as error:
        raise InputError("That cannot be written as netCDF: {}.", one_line(error)) from None
    encoded = xr.load_dataset(io.BytesIO(contents), engine="scipy", decode_cf=False)
    for name in [name for name in encoded if encoded[name].dtype == bool]:  # which xarray decodes even so
        encoded[name] = encoded[name].astype("i1").assign_attrs(dtype="bool")
    return encoded


def _numbers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _big_endian(values: np.ndarray) -> bytes:
    return values.astype(values.dtype.newbyteorder(">")).tobytes()


def _counted(values: Any) -> bytes:
    """A text or an array, after its length and filled up to a multiple of four bytes."""
    array = np.frombuffer(values.encode(), "S1") if isinstance(values, str) else np.ravel(values)
    return _numbers(array.size) + _big_endian(array) + bytes(-array.nbytes % 4)


def _type(values: Any) -> bytes:
    return _numbers(_TYPES["S1" if isinstance(values, str) else np.asarray(values).dtype.str[1:]])


def _list(tag: int, entries: list[bytes]) -> bytes:
    return _numbers(tag if entries else 0, len(entries)) + b"".join(entries)


def _attributes(attributes: Mapping[Any, Any]) -> bytes:
    return _list(
        _ATTRIBUTES, [_counted(name) + _type(value) + _counted(value) for name, value in attributes.items()]
    )


def _header(first: xr.Dataset, sizes: dict[Any, int], begin: int) -> tuple[bytes, dict[Any, int], int]:
    """It, the place of each variable and the end of the file, if the data start at `begin`."""
    places = {}
    entries = []
    for name, variable in first.variables.items():
        size = math.prod(sizes[dim] for dim in variable.dims) * variable.dtype.itemsize
        size += -size % 4
        dims = _numbers(variable.ndim, *map(list(sizes).index, variable.dims))
        storage = _type(variable.values) + struct.pack(">IQ", size, begin)
        entries.append(_counted(name) + dims + _attributes(variable.attrs) + storage)
        places[name] = begin
        begin += size
    dimensions = _list(_DIMENSIONS, [_counted(dim) + _numbers(size) for dim, size in sizes.items()])
    header = b"CDF\x02" + _numbers(0) + dimensions + _attributes(first.attrs) + _list(_VARIABLES, entries)
    return header, places, begin


def write(
    file: BinaryIO, ds: xr.Dataset, dim: str, split: Callable[[xr.Dataset], Iterator[xr.Dataset]]
) -> None:
    """`split` cuts a Dataset into parts along `dim`, if it has that."""
    # The encoding of the file that it came from may pack the values, or have a dimension that is unlimited.
    ds = ds.drop_encoding()
    ds = ds.transpose(dim, ..., missing_dims="ignore")
    for name, labels in ds.coords.items():
        if labels.dtype.kind in "UOT" and dim in labels.dims:  # text must have one width in all the parts
            encoded = np.char.encode(np.array(labels.to_numpy().tolist()), "utf-8")
            ds = ds.assign_coords({name: (labels.dims, encoded, {"_Encoding": "utf-8"})})
    first = _encoded(ds.isel({dim: slice(1)}, missing_dims="ignore") if dim in ds.dims else ds)
    sizes = {name: ds.sizes.get(name, size) for name, size in first.sizes.items()}
    header, _, _ = _header(first, sizes, 0)
    header, places, end = _header(first, sizes, len(header))
    file.write(header)
    file.truncate(end)
    # The parts need not carry the attributes, which grow with the number of profiles.
    parts = map(_encoded, split(ds.drop_attrs(deep=False))) if dim in ds.dims else [first]
    for part in parts:
        for name, variable in part.variables.items():
            file.seek(places[name])
            written = file.write(_big_endian(variable.values))
            places[name] += written if dim in variable.dims else 0
