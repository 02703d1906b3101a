"""A netCDF file in the classic format with 64-bit offsets, written a part at a time.

xarray encodes each part. Its writer would need the whole Dataset in memory, so the header is made here.
"""

import math
import struct
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from gpumis.common.errors import InputError, one_line
from gpumis.store import decoding

_DIMENSIONS = 10
_VARIABLES = 11
_ATTRIBUTES = 12
_TYPES = {"i1": 1, "S1": 2, "i2": 3, "i4": 4, "f4": 5, "f8": 6}


def _refusal(what: str, cause: str) -> InputError:
    text = "A netCDF file cannot hold {}: {}. Change or drop it, or export a .csv file."
    return InputError(text, what, cause)


def _contents(ds: xr.Dataset, what: str) -> bytes:
    try:
        return bytes(ds.to_netcdf(engine="scipy"))
    except (ValueError, TypeError, KeyError, OverflowError, AttributeError, ImportError) as error:
        raise _refusal(what, one_line(error)) from None


def _encoded(ds: xr.Dataset, what: str = "this Dataset") -> xr.Dataset:
    """With the variables, types and attributes that it has in a file."""
    encoded = xr.load_dataset(_contents(ds, what), engine="scipy", decode_cf=False)
    for name in [name for name in encoded if encoded[name].dtype == bool]:  # which xarray decodes even so
        encoded[name] = encoded[name].astype("i1").assign_attrs(dtype="bool")
    return encoded


def _check_names(ds: xr.Dataset) -> None:
    attributes = [name for variable in ds.variables.values() for name in variable.attrs]
    for name in (*ds.variables, *ds.dims, *ds.attrs, *attributes):
        if not str(name).isascii():
            raise _refusal(f"the name {name}", "it is not in ASCII")
    for name, value in ds.attrs.items():
        _contents(xr.Dataset(attrs={name: value}), f"the attribute {name}")


def _alike_in_all_parts(name: str, variable: xr.Variable) -> xr.Variable:
    """Text must have one width in all the parts, and times one unit. Refused if a file would change it."""
    what = f"the variable {name}"
    if variable.dtype.kind in "iu" and variable.size:
        # Only the extremes may not fit, and the whole may be large.
        sample = xr.Variable("extreme", [variable.min().values, variable.max().values], variable.attrs)
        _contents(xr.Dataset({"values": sample}), what)
    if variable.dtype.kind in "fbiu":
        _contents(xr.Dataset({"values": xr.Variable((), np.zeros((), variable.dtype), variable.attrs)}), what)
        return variable
    whole = xr.Variable(variable.dims, variable.to_numpy(), variable.attrs)
    if whole.dtype.kind in "UOT" and all(isinstance(each, str) for each in whole.values.flat):
        text = np.char.encode(np.array(whole.values.tolist()), "utf-8")
        stored = xr.Variable(whole.dims, text, whole.attrs | {"_Encoding": "utf-8"})
    elif whole.dtype.kind in "mM":
        whole.encoding = {"dtype": "float64"}  # the format's integers have only 32 bits
        stored = _encoded(xr.Dataset({"values": whole}), what).variables["values"]
        stored.encoding = {}
    elif whole.dtype.kind == "S":
        stored = whole
    else:
        raise _refusal(what, "its values are not all real numbers, all text or all times")
    with decoding.opened(_contents(xr.Dataset({"values": stored}), what), engine="scipy") as read:
        if not read.variables["values"].equals(whole):
            raise _refusal(what, "its values would change")
    return stored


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
    entries = [_counted(name) + _type(value) + _counted(value) for name, value in attributes.items()]
    return _list(_ATTRIBUTES, entries)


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
    _check_names(ds)
    for name, variable in ds.variables.items():
        if (stored := _alike_in_all_parts(str(name), variable)) is not variable:
            ds = ds.assign_coords({name: stored}) if name in ds.coords else ds.assign({name: stored})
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
