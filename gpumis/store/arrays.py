"""The zarr arrays of a store: making them, and finding the chunks that should hold data."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from gpumis.common.errors import InputError
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.variables import DONE, HASH
from gpumis.store.folder import FolderStore
from gpumis.store.layout import Layout, has_data, slices_of
from gpumis.store.system import replacing

Group = Any  # zarr's own type does not say that a member is an array

# The checksum turns a damaged chunk into an error, where it might have been wrong numbers.
_CODECS = (ZstdCodec(level=1), Crc32cCodec())


def _consolidate(group: Group, root: Path) -> None:
    """`zarr.consolidate_metadata` would warn every time that this is an extension of the format."""
    described = json.loads((root / "zarr.json").read_bytes())
    members = {name: json.loads((root / name / "zarr.json").read_bytes()) for name in sorted(group.keys())}
    described["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": members}
    with replacing(root / "zarr.json") as file:
        file.write(json.dumps(described, indent=2).encode())


def _holds(group: Group, name: str, values: Any) -> bool:
    try:
        stored = group[name]
        return stored.shape == values.shape and all(
            np.array_equal(stored[rows], values[rows], equal_nan=values.dtype == float)
            for rows in slices_of(values)
        )
    except (KeyError, ValueError, RuntimeError):
        return False


def _write_coordinate(group: Group, name: str, dims: tuple[str, ...], values: Any) -> None:
    first_chunk = np.shape(values[slices_of(values)[0]])
    stored = group.create_array(
        name,
        shape=values.shape,
        dtype=str if values.dtype.kind == "U" else values.dtype,
        chunks=tuple(max(length, 1) for length in first_chunk),
        compressors=_CODECS,
        fill_value={"f": np.nan, "i": -1, "U": ""}[values.dtype.kind],
        dimension_names=dims,
        attributes={"units": "1"} if name in ("time", "t_max", "burn_in") else {},
        config={"write_empty_chunks": True},
        overwrite=True,
    )
    for rows in slices_of(values):
        stored[rows] = values[rows]


def lay_out(store: FolderStore, layout: Layout, page_length: int, attributes: dict[str, Any]) -> Group:
    """Make the arrays, or bring those that exist to the experiment's size, and keep their data."""
    group: Group = zarr.open_group(
        store, mode="a", zarr_format=3, use_consolidated=False, attributes=attributes
    )
    for name, (dims, values) in layout.coordinates.items():
        if not _holds(group, name, values):
            _write_coordinate(group, name, dims, values)
    auxiliary = " ".join(name for name, (dims, _) in layout.coordinates.items() if dims != (name,))
    for name, variable in layout.variables.items():
        described: dict[str, Any] = {"long_name": variable.meaning, "coordinates": auxiliary}
        if layout.held_type(name) != variable.dtype:
            described["_FillValue"] = variable.fill  # so that a plain xarray.open_zarr gives NaN too
        if name in group:
            stored = group[name]
            if stored.shape != layout.shape(name):
                stored.resize(layout.shape(name))
            if not described.items() <= stored.attrs.asdict().items():
                stored.update_attributes(described)
            continue
        group.create_array(
            name,
            shape=layout.shape(name),
            dtype=variable.dtype,
            chunks=layout.chunks(name, page_length),
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=_CODECS,
            fill_value=variable.fill,
            dimension_names=layout.dims(name),
            attributes=described,
        )
    _consolidate(group, store.root)
    return zarr.open_group(store, mode="r+")


def _added_along_replica(group: Group, experiment: Experiment) -> Iterator[tuple[str, Any, int]]:
    """The arrays that the store's owner has added and that are too short, each with its axis `replica`."""
    ours = *experiment.variables, "done", "replica", HASH
    for name, stored in group.arrays():
        dims = getattr(stored.metadata, "dimension_names", None) or ()
        axis = dims.index("replica") if "replica" in dims else None
        if name not in ours and axis is not None and stored.shape[axis] < experiment.replicas:
            yield name, stored, axis


def make_room_for_replicas(group: Group, experiment: Experiment) -> None:
    """A variable that the store's owner has added along `replica` must grow too, or nothing would open."""
    added = list(_added_along_replica(group, experiment))
    for name, stored, _ in added:
        if stored.dtype.kind != "f" or not np.isnan(stored.fill_value):
            raise InputError(
                "The added variable {} runs along replica and cannot be padded with NaN. Remove it, or save "
                "it as floats, before raising `replicas`.",
                name,
            )
    for _, stored, axis in added:
        stored.resize((*stored.shape[:axis], experiment.replicas, *stored.shape[axis + 1 :]))


class Part(NamedTuple):
    """What one point has in a chunk."""

    point: int
    replicas: slice
    within: tuple[Any, ...]  # where in the chunk


def chunks_of(name: str, shape: tuple[int, ...], experiment: Experiment) -> dict[tuple[int, ...], list[Part]]:
    """The chunks, of this `shape`, that hold data once the run is complete, by their places."""
    axes = len(experiment.axes)
    is_paged = experiment.variables.get(name, DONE).is_paged
    parts: dict[tuple[int, ...], list[Part]] = {}
    for index, point in enumerate(experiment.points):
        if name != "done" and not has_data(point, name):
            continue
        block, within = locate(experiment, index, shape)
        pages: list[tuple[int, ...]] = [()]
        if is_paged:
            pages = [(page,) for page in range(math.ceil(point.schedule.records / shape[axes + 1]))]
        for first in range(0, point.replicas, shape[axes]):
            count = min(shape[axes], point.replicas - first)
            for page in pages:
                part = Part(index, slice(first, first + count), (*within, slice(count)))
                parts.setdefault((*block, first // shape[axes], *page), []).append(part)
    return parts


def region_of(array: Any, block: tuple[int, ...]) -> tuple[slice, ...]:
    """What a chunk covers of its array. Along any axis after those of `block`, there is only one chunk."""
    places = (*block, *[0] * (array.ndim - len(block)))
    return tuple(
        slice(at * length, min((at + 1) * length, size))
        for at, length, size in zip(places, array.chunks, array.shape, strict=True)
    )


def locate(experiment: Experiment, point: int, shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Along the swept axes: the chunk that holds a point, and its place in that chunk."""
    pairs = [divmod(at, length) for at, length in zip(experiment.places[point], shape, strict=False)]
    return tuple(block for block, _ in pairs), tuple(within for _, within in pairs)
