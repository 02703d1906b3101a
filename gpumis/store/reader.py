"""From a store to a Dataset."""

import json
import math
import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
import zarr

from gpumis.errors import InputError, RunError, resume_command
from gpumis.experiment import Experiment
from gpumis.store import files, schema
from gpumis.store.arrays import chunks_of

_LAZY_CHUNK_BYTES = 2**24  # as floats


def experiment_of(attributes: Mapping[Any, Any]) -> Experiment:
    try:
        return Experiment.from_json(json.loads(attributes["experiment"]))
    except (KeyError, TypeError, ValueError):
        raise InputError("The attribute 'experiment' that gpumis writes is missing or damaged.") from None


def _lazy_chunks(dataset: xr.Dataset, name: Hashable) -> dict[Hashable, int]:
    """Several of the store's chunks to each of Dask's, whose cost goes by their number."""
    chunks = dict(dataset[name].encoding["preferred_chunks"])
    chunks["replica"] *= max(_LAZY_CHUNK_BYTES // (math.prod(chunks.values()) * 8), 1)
    return chunks


def read(store: Any, lazy: bool) -> xr.Dataset:
    dataset = xr.open_dataset(store, engine="zarr", chunks=None, consolidated=True, zarr_format=3)
    if lazy:
        dataset.update({name: dataset[name].chunk(_lazy_chunks(dataset, name)) for name in dataset})
    for variable in dataset.variables.values():
        variable.encoding = {}  # our chunks would get in the way of saving a selection
    return dataset if lazy else dataset.load()


def _first_missing(path: Path, experiment: Experiment, complete: bool) -> Path | None:
    """A chunk with no file reads as padding, with no error."""
    group = zarr.open_group(path, mode="r")
    for name, labels in group.arrays():
        file = Path(name, labels.metadata.encode_chunk_key((0,) * labels.ndim))
        if name not in (*schema.VARIABLES, "done") and labels.size and not (path / file).exists():
            return file
    for name in (*schema.variables(experiment), "done") if complete else ():
        for chunk in chunks_of(group, name, experiment):
            if not (path / chunk.file).exists():
                return chunk.file
    return None


def open(store: str | os.PathLike[str], *, partial: bool = False) -> xr.Dataset:
    """Open a store, lazily if it is large.

    An unfinished store is refused unless `partial` is true. Then replicas that are not `done` are padding.
    """
    path = files.as_path("store", store)
    attributes = files.readable_attributes(path)
    experiment, complete = experiment_of(attributes), bool(attributes.get("complete"))
    if not complete and not partial:
        raise InputError(
            f"{path} is unfinished. Finish it with {resume_command(path)}, or open its finished part "
            "with partial=True."
        )
    remedy = f"{resume_command(path)} computes that part again."
    try:
        if (missing := _first_missing(path, experiment, complete)) is not None:
            raise FileNotFoundError(f"{missing} is missing")
        # Read `done` first: a running writer sets it last, so it can then promise nothing unread.
        done = None if complete else xr.open_dataset(path, engine="zarr")["done"].to_numpy()
        dataset = read(path, lazy=schema.is_large(experiment))
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise RunError(f"{path} is damaged ({str(error).partition('.  ')[0]:.80}). {remedy}") from error
    if done is not None:
        dataset["done"] = dataset["done"].copy(data=done)
        for name in schema.variables(experiment):
            dataset[name] = dataset[name].where(dataset["done"], schema.VARIABLES[name].fill)
    dataset["done"].load()
    return dataset
