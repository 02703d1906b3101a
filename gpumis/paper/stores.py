"""The stores that `gpumis reproduce` keeps."""

from pathlib import Path

import xarray as xr

from gpumis.common.errors import RunError
from gpumis.common.options import Compute
from gpumis.experiments import codec
from gpumis.experiments.experiment import Experiment
from gpumis.random.philox import make_key
from gpumis.running import runner
from gpumis.store import metadata, reader
from gpumis.version import STREAM_VERSION


def store_path(directory: Path, name: str, experiment: Experiment) -> Path:
    """The name holds a hash of the run, so that no other scale or seed is mistaken for it."""
    return directory / "stores" / f"{name}-{make_key([codec.encode(experiment), STREAM_VERSION])[0]:08x}.zarr"


def is_complete(path: Path) -> bool:
    return path.exists() and metadata.read(path).complete


def obtain(path: Path, experiment: Experiment, compute: Compute) -> xr.Dataset:
    if not path.exists():
        return runner.run(experiment, path, False, compute)
    if is_complete(path):
        try:
            return reader.open(path)
        except RunError:
            pass  # damaged, which taking it up repairs
    return runner.resume(path, compute)
