"""What a command costs apart from simulating, beside what plain zarr takes for the same numbers."""

import contextlib
import io
import shutil
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import zarr
from zarr.codecs import ZstdCodec

import gpumis
from benchmarks.profiles import random_genes
from benchmarks.timing import REPEATS, scratch
from gpumis import cli

_CHUNK_BYTES = 2**23  # at which zarr is fastest


def _command(line: str, seed: int) -> float:
    """CPU seconds from the flags to the printed summary. This process has imported all that it needs."""
    shutil.rmtree(store := scratch("data.zarr"), ignore_errors=True)
    arguments = ["ensemble", "steady", *line.split(), f"--seed={seed}", f"--out={store}"]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        started = time.process_time()
        status = cli.run([*arguments, "--backend=cpu", "--threads=1"])
        seconds = time.process_time() - started
    if status:
        raise SystemExit(said.getvalue())
    return seconds


def _plain_zarr() -> float:
    """CPU seconds to write the variables of the last command and read them once, with no sync or checksum."""
    seconds = 0.0
    for variable in gpumis.open(scratch("data.zarr")).data_vars.values():
        values = variable.to_numpy()
        rows = min(max(_CHUNK_BYTES // values[0].nbytes, 1), len(values))
        shutil.rmtree(store := scratch("plain.zarr"), ignore_errors=True)
        started = time.process_time()
        stored = zarr.create_array(
            store,
            shape=values.shape,
            dtype=values.dtype,
            chunks=(rows, *values.shape[1:]),
            compressors=ZstdCodec(level=1),
        )
        # A chunk at a time is quicker than all at once, which must first get memory from the system.
        parts = [slice(first, first + rows) for first in range(0, len(values), rows)]
        for part in parts:
            stored[part] = values[part]
        for part in parts:
            stored[part]
        seconds += time.process_time() - started
    return seconds


def _genes(seed: int, blocks: int) -> str:
    """Other genes for each run, so that nothing is remembered from the one before."""
    np.save(file := scratch("genes.npy"), random_genes(1500, longest=1800, seed=seed))
    return f"--site-rates {file} --alpha 0.2 --footprint 10 --replicas 8 --t-max 20 --blocks {blocks}"


def _histograms(seed: int) -> str:
    return "--rho0 1.7 -L 900 --replicas 2500 --t-max 4 --blocks 4 --engine sequential"


def ratios() -> dict[str, Any]:
    lines: dict[str, Callable[[int], str]] = {
        "2500 replicas": _histograms,
        "1500 genes": partial(_genes, blocks=4),
        "1500 genes, one block": partial(_genes, blocks=1),
    }
    results = {}
    with dask.config.set(num_workers=1):
        for name, line in lines.items():
            pairs = [(_command(line(seed), seed), _plain_zarr()) for seed in range(REPEATS + 1)]
            command, plain = np.median(pairs[1:], axis=0).tolist()  # the first also compiles and imports
            results[name] = {"seconds": command, "plain zarr": plain, "ratio": command / plain}
    return results
