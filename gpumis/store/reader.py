"""From a store to a Dataset."""

import functools
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, RunError, one_line
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.variables import Variable
from gpumis.store import decoding, files, metadata, ownership
from gpumis.store.arrays import Group
from gpumis.store.folder import DAMAGE, folder_of, store_of, stored_array
from gpumis.store.layout import EAGER_BYTES, FIRST_FORMAT, Layout, has_data, same_labels, slices_of
from gpumis.store.metadata import NotAStoreError, resume_command
from gpumis.store.stored_experiment import experiment_of

_LAZY_CHUNK_BYTES = 2**24  # as floats
_NETCDF = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf")


def _lazy_chunks(dataset: xr.Dataset, names: Iterable[str], stored: Group) -> dict[Hashable, int]:
    """Several of the store's chunks to each of Dask's, whose cost goes by their number.

    All variables get the same, since xarray refuses to say `chunks` otherwise.
    """
    chunks: dict[Hashable, int] = {}
    for name in sorted(names, key=lambda name: dataset[name].size):  # so the largest has the last word
        shape = stored[name].chunks
        chunks.update(zip(dataset[name].dims, shape, strict=True))
    chunks["replica"] *= max(_LAZY_CHUNK_BYTES // (math.prod(shape) * 8), 1)
    return chunks


def _opened(store: Any, group: str = "", zarr_format: int | None = 3) -> xr.Dataset:
    # The consolidated metadata is out of date after some ways of appending.
    options = {"engine": "zarr", "group": group, "consolidated": False, "zarr_format": zarr_format}
    return decoding.opened(store, **options)


def _with_our_labels(dataset: xr.Dataset, layout: Layout, version: int) -> xr.Dataset:
    """The coordinates that the experiment implies. Those in the store must agree."""
    labels = dict(layout.coordinates)
    for name, (dims, values) in labels.items():
        if name not in dataset.variables:
            if version >= FIRST_FORMAT.get(name, 1):
                raise ValueError(f"the coordinate {name} is missing")
            continue
        stored = dataset.variables[name]
        agree = (same_labels(stored[rows].values, np.asarray(values[rows])) for rows in slices_of(values))
        if stored.dims != dims or stored.shape != values.shape or not all(agree):
            raise ValueError(f"the coordinate {name} is not that of the run")
    if layout.experiment.profiles:  # they may be many, so `_with_profiles` adds them last
        del labels["bond_rate"]
        dataset = dataset.drop_vars("bond_rate")
    return dataset.assign_coords(labels)


def _with_profiles(dataset: xr.Dataset, layout: Layout) -> xr.Dataset:
    dims, rates = layout.coordinates["bond_rate"]
    if not layout.is_large:
        return dataset.assign_coords(bond_rate=(dims, np.asarray(rates)))
    import dask.array

    chunk_sizes = dataset[next(iter(layout.variables))].chunksizes
    chunks = tuple(chunk_sizes.get(dim, -1) for dim in dims)
    lazy = dask.array.from_array(rates, chunks, name=False, fancy=False, meta=np.empty([0] * rates.ndim))
    return dataset.assign_coords(bond_rate=(dims, lazy))


def _damaged(path: Path, cause: str) -> RunError:
    return RunError(f"{path} is damaged ({cause}). {resume_command(path)} computes that part again.")


def _check_block(
    block: np.ndarray, promised: np.ndarray, name: str, variable: Variable, path: Path
) -> np.ndarray:
    """`promised` has the length 1 along the axes that run within one sample."""
    inner = len(variable.dims) - variable.is_paged
    first: tuple[Any, ...] = (..., *[0] * inner)
    # Few of the samples that have data begin with padding, so most need no further look.
    suspects = variable.is_padding(block[first]) & promised[first]
    if suspects.any() and variable.is_padding(block[suspects]).all(axis=tuple(range(-inner, 0))).any():
        raise _damaged(path, f"{name} lacks a finished replica")
    return block


def _checked(
    values: xr.Variable, name: str, experiment: Experiment, done: xr.Variable, path: Path
) -> xr.Variable:
    """The values, checked as they are read. A lost or older chunk has padding in place of data."""
    if not values.size:
        return values
    variable = experiment.variables[name]
    holds = [has_data(point, name) for point in experiment.points]
    promised = done & xr.Variable(tuple(experiment.axes), np.reshape(holds, experiment.shape))
    # A chunk holds whole samples. If their dimensions were named as core ones, Dask would copy it.
    return xr.apply_ufunc(
        functools.partial(_check_block, name=name, variable=variable, path=path),
        values,
        promised,
        dask="parallelized",
        output_dtypes=[values.dtype],
        keep_attrs=True,
    )


def _finish(dataset: xr.Dataset, layout: Layout, done: xr.Variable, path: Path) -> xr.Dataset:
    """Make all padding NaN, and keep out what a writer adds from now on."""
    for name in layout.experiment.variables:
        values = _checked(dataset[name].variable, name, layout.experiment, done, path)
        if values.dtype.kind == "i" and layout.is_padded:
            values = values.where(values >= 0)
        dataset[name] = values if done.all() else values.where(done)
    dataset["done"] = done
    # zarr lists the arrays in no fixed order.
    added = sorted(map(str, set(dataset) - set(layout.variables)))
    ordered = {name: dataset.variables[name] for name in (*layout.variables, *added)}
    dataset = xr.Dataset(ordered, dataset.coords, dataset.attrs)
    loaded = {name: labels.compute() for name, labels in dataset.coords.variables.items()}
    dataset = dataset.assign_coords(loaded)
    for variable in dataset.variables.values():
        variable.encoding = {}  # our chunks would get in the way of saving a selection
    return dataset


@documented
def open(store: str | os.PathLike[str], *, partial: bool = False) -> xr.Dataset:
    """Open a store, or a zip archive of one, lazily if it is large.

    An unfinished store is refused unless `partial` is true. Then replicas that are not `done` are padding.

    Parameters
    ----------
    partial
        Open an unfinished store too.

    Returns the Dataset, as its run returned it.
    """
    path = files.as_path("store", store)
    folder = folder_of(path)
    experiment = experiment_of(metadata.readable(folder).attributes, folder)
    return open_as(path, Layout(experiment), checks.switch("partial", partial))


def open_as(path: Path, layout: Layout, partial: bool = False) -> xr.Dataset:
    """`open`, for a caller that knows the store's experiment. To decode thousands of points takes long."""
    experiment = layout.experiment
    folder = folder_of(path)
    described = metadata.readable(folder)
    if not partial and not described.complete:
        text = "{} is unfinished. Finish it with {}, or open its finished part with partial=True."
        raise InputError(text, path, resume_command(path))
    source, group = store_of(path, folder, described.identity)
    try:
        dataset = _with_our_labels(_opened(source, group), layout, described.attributes["format_version"])
        # Read `done` first: a running writer sets it last, so it can then promise nothing unread.
        done = dataset["done"].load().variable.copy()
        if described.complete and int(done.sum()) != sum(point.replicas for point in experiment.points):
            raise ValueError("a part of done is missing")
        if layout.is_large:
            stored = zarr.open_group(source, path=group, mode="r", zarr_format=3, use_consolidated=False)
            dataset = dataset.chunk(_lazy_chunks(dataset, experiment.variables, stored))
        else:
            dataset = dataset.load()
        dataset = _finish(dataset, layout, done, path)
    except RunError:
        raise
    except (*DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        if isinstance(folder, Path) and (name := ownership.changed_array(folder, layout)):
            raise NotAStoreError(
                "Another program has changed the array {} of {}. Open it with xarray.open_zarr.", name, path
            ) from None
        raise _damaged(path, str(error).partition(".  ")[0][:80]) from error
    dataset = _with_profiles(dataset, layout) if experiment.profiles else dataset
    return dataset.assign_attrs(described.attributes)


def open_any(store: str | os.PathLike[str]) -> xr.Dataset:
    """A store, finished or not, or else what xarray has saved of one or of several joined."""
    path = files.as_path("store", store)
    if path.suffix.lower() in _NETCDF and path.is_file():
        try:
            with decoding.opened(path) as lazy:
                dataset = lazy.load()
        except (OSError, ValueError, TypeError) as error:
            raise InputError("{} cannot be read: {}.", path, one_line(error)) from None
    else:
        try:
            return open(path, partial=True)
        except NotAStoreError:
            source, group = store_of(path, folder_of(path), identity=None)
            dataset = _opened(source, group, zarr_format=None)
            if "seed" not in dataset.attrs and (path / metadata.COPY).exists():  # appending has replaced them
                dataset = dataset.assign_attrs(metadata.read(path).attributes)
        dataset = dataset.chunk() if dataset.nbytes > EAGER_BYTES else dataset.load()
    if not {"ensemble", "seed", "engine", "backend"} <= set(dataset.attrs) or "done" not in dataset:
        raise InputError("{} lacks the attributes or the variable done of a gpumis run.", path)
    return dataset


def readable_values(path: Path, name: str) -> Any:
    """An array of floats as a lazy one, with padding in place of any damaged chunk. None if it is missing."""
    import dask.array

    if (stored := stored_array(path, name)) is None:
        return None

    def read(blank: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
        try:
            return stored.blocks[block_id]
        except DAMAGE:
            return blank

    blank = dask.array.full(stored.shape, np.nan, chunks=stored.chunks)
    task_name = f"read-{secrets.token_hex(8)}"
    return blank.map_blocks(read, dtype=float, meta=np.empty([0] * stored.ndim), name=task_name)
