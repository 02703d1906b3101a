"""The zarr arrays of a store: making them, and finding the chunks that should hold data."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from gpumis.experiment import Experiment
from gpumis.store import schema

# The checksum turns a damaged chunk into an error, where it might have been wrong numbers.
_CODECS = (ZstdCodec(level=1), Crc32cCodec())


def array(group: zarr.Group, name: str) -> Any:
    return group[name]


def _holds(group: zarr.Group, name: str, values: np.ndarray) -> bool:
    try:
        return np.array_equal(array(group, name)[...], values, equal_nan=True)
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
            dtype=values.dtype,
            chunks=tuple(max(length, 1) for length in values.shape),
            compressors=_CODECS,
            fill_value=np.nan if values.dtype == float else -1,
            dimension_names=dims,
            attributes={"units": "1"} if name in ("time", "t_max", "burn_in") else {},
            config={"write_empty_chunks": True},
            overwrite=True,
        )
        labels[...] = values
    auxiliary = " ".join(name for name, (dims, _) in coordinates.items() if dims != (name,))
    declared = {name: schema.VARIABLES[name] for name in schema.variables(experiment)}
    for name, variable in {**declared, "done": schema.DONE}.items():
        if name in group:
            if array(group, name).shape != schema.shape(experiment, variable):
                array(group, name).resize(schema.shape(experiment, variable))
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
            attributes={"long_name": variable.meaning, "coordinates": auxiliary},
        )
    with warnings.catch_warnings():
        # zarr remarks on the lock and the checkpoint, and that consolidation is an extension.
        warnings.simplefilter("ignore")
        return zarr.consolidate_metadata(store)


class Chunk(NamedTuple):
    point: int
    replicas: slice
    page: int
    selection: tuple[Any, ...]
    file: Path  # relative to the store


def chunks_of(group: zarr.Group, name: str, experiment: Experiment) -> Iterator[Chunk]:
    """The chunks that hold data once the run is complete."""
    stored, axes = array(group, name), len(experiment.axes)
    replicas, page = (*stored.chunks[axes:], 1)[:2]
    for index, point in enumerate(experiment.points):
        if name != "done" and name not in schema.variables_of(point):
            continue
        if name == "pair" and point.chain.sites == 1:
            continue
        place, paged = experiment.place(index), stored.ndim > axes + 1
        for first in range(0, point.replicas, replicas):
            rows = slice(first, min(first + replicas, point.replicas))
            for begin in range(0, point.records if paged else 1, page):
                where = (*place, first // replicas, begin // page, *[0] * stored.ndim)[: stored.ndim]
                selection = (*place, rows, slice(begin, begin + page))[: stored.ndim]
                yield Chunk(
                    index, rows, begin // page, selection, Path(name, stored.metadata.encode_chunk_key(where))
                )
