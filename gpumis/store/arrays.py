"""The zarr arrays of a store: making them, and finding the chunks that should hold data."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from gpumis.common.errors import InputError
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.variables import DONE
from gpumis.store import schema
from gpumis.store.profiles import slices_of

# The checksum turns a damaged chunk into an error, where it might have been wrong numbers.
_CODECS = (ZstdCodec(level=1), Crc32cCodec())


def _quietly() -> Any:
    """zarr remarks on the lock and the checkpoint, and that consolidation is an extension."""
    return warnings.catch_warnings(action="ignore")


def array(group: zarr.Group, name: str) -> Any:
    return group[name]


def _holds(group: zarr.Group, name: str, values: Any) -> bool:
    try:
        stored = array(group, name)
        return stored.shape == values.shape and all(
            np.array_equal(stored[rows], values[rows], equal_nan=values.dtype == float)
            for rows in slices_of(values)
        )
    except (KeyError, ValueError, RuntimeError):
        return False


def lay_out(store: Any, experiment: Experiment, attributes: dict[str, Any]) -> zarr.Group:
    """Make the arrays, or bring those that exist to the experiment's size, and keep their data."""
    group = zarr.open_group(store, mode="a", zarr_format=3, use_consolidated=False, attributes=attributes)
    coordinates = schema.coordinates(experiment)
    for name, (dims, values) in coordinates.items():
        if _holds(group, name, values):
            continue
        labels = group.create_array(
            name,
            shape=values.shape,
            dtype=str if values.dtype.kind == "U" else values.dtype,
            chunks=tuple(max(length, 1) for length in np.shape(values[slices_of(values)[0]])),
            compressors=_CODECS,
            fill_value={"f": np.nan, "i": -1, "U": ""}[values.dtype.kind],
            dimension_names=dims,
            attributes={"units": "1"} if name in ("time", "t_max", "burn_in") else {},
            config={"write_empty_chunks": True},
            overwrite=True,
        )
        for rows in slices_of(values):
            labels[rows] = values[rows]
    auxiliary = " ".join(name for name, (dims, _) in coordinates.items() if dims != (name,))
    for name, variable in {**experiment.variables, "done": DONE}.items():
        described: dict[str, Any] = {"long_name": variable.meaning, "coordinates": auxiliary}
        if variable.dtype == "int8" and schema.is_padded(experiment):
            described["_FillValue"] = variable.fill  # so that a plain xarray.open_zarr gives NaN too
        if name in group:
            stored = array(group, name)
            if stored.shape != schema.shape(experiment, variable):
                stored.resize(schema.shape(experiment, variable))
            if not described.items() <= stored.attrs.asdict().items():
                stored.update_attributes(described)
            continue
        group.create_array(
            name,
            shape=schema.shape(experiment, variable),
            dtype=variable.dtype,
            chunks=schema.chunks(experiment, variable),
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=_CODECS,
            fill_value=variable.fill,
            dimension_names=(*experiment.axes, "replica", *variable.dims),
            attributes=described,
        )
    with _quietly():
        zarr.consolidate_metadata(store)
    return zarr.open_group(store, mode="r+")


def _added_along_replica(group: zarr.Group, experiment: Experiment) -> Iterator[tuple[str, Any, int]]:
    """The arrays that the store's owner has added and that are too short, each with its axis `replica`."""
    ours = *experiment.variables, "done", "replica"
    with _quietly():
        arrays = list(group.arrays())
    for name, stored in arrays:
        dims = getattr(stored.metadata, "dimension_names", None) or ()
        if (
            name not in ours
            and "replica" in dims
            and stored.shape[dims.index("replica")] < experiment.replicas
        ):
            yield name, stored, dims.index("replica")


def make_room_for_replicas(group: zarr.Group, experiment: Experiment) -> None:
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
    axes, is_paged = len(experiment.axes), experiment.variables.get(name, DONE).is_paged
    found: dict[tuple[int, ...], list[Part]] = {}
    for index, point in enumerate(experiment.points):
        if name != "done" and not schema.has_data(point, name):
            continue
        block, within = locate(experiment, index, shape)
        pages = (
            [(page,) for page in range(-(-point.schedule.records // shape[axes + 1]))] if is_paged else [()]
        )
        for first in range(0, point.replicas, shape[axes]):
            count = min(shape[axes], point.replicas - first)
            for page in pages:
                part = Part(index, slice(first, first + count), (*within, slice(count)))
                found.setdefault((*block, first // shape[axes], *page), []).append(part)
    return found


def locate(experiment: Experiment, point: int, shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Along the swept axes: the chunk that holds a point, and its place in that chunk."""
    pairs = [divmod(at, length) for at, length in zip(experiment.place(point), shape, strict=False)]
    return tuple(block for block, _ in pairs), tuple(within for _, within in pairs)
