"""The rates of many profiles, which are too many for the attributes.

They are the coordinate `bond_rate`. A second copy lies beside the record, so that either can mend the other.
"""

import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import zarr

from gpumis.experiments.experiment import Experiment
from gpumis.physics.bond_rates import BondRates
from gpumis.store.durable import replacing
from gpumis.store.folder import FolderStore

COPY = "done/profiles.bin"  # for each, its length as a little-endian int64, and then its doubles


def by_fingerprint(rows: Iterable[np.ndarray]) -> dict[str, BondRates]:
    return {rates.fingerprint: rates for row in rows if (rates := BondRates.unpadded(row)) is not None}


def coordinate(experiment: Experiment) -> tuple[tuple[str, ...], np.ndarray]:
    """NaN pads the shorter profiles. Disorder is drawn for each size."""
    dims = ("profile", "L") if experiment.disorder and "L" in experiment.axes else ("profile",)
    longest = max(map(len, experiment.profiles.values()))
    values = np.full((*experiment.shape[: len(dims)], longest), np.nan)
    rows = values.reshape(-1, longest)
    for row, point in zip(rows, experiment.points[:: len(experiment.points) // len(rows)], strict=True):
        assert point.chain.bond_rates is not None
        row[: len(point.chain.bond_rates)] = point.chain.bond_rates.values
    return (*dims, "entry"), values


def write_copy(path: Path, experiment: Experiment) -> None:
    if experiment.profiles:
        (path / COPY).parent.mkdir(exist_ok=True)
        with replacing(path / COPY) as file:
            for rates in experiment.profiles.values():
                file.write(len(rates).to_bytes(8, "little") + rates.packed)


def _copied_rows(folder: Path | zipfile.Path) -> Iterator[np.ndarray]:
    with (folder / COPY).open("rb") as file:
        while length := int.from_bytes(file.read(8), "little"):
            yield np.frombuffer(file.read(8 * length), "<f8")


def read(folder: Path | zipfile.Path, wanted: set[str]) -> dict[str, BondRates]:
    """As many of the `wanted` as can be had. A fingerprint vouches for each."""
    found: dict[str, BondRates] = {}
    with suppress(OSError, ValueError, OverflowError, MemoryError, KeyError, zipfile.BadZipFile):
        found = by_fingerprint(_copied_rows(folder))
    if wanted <= set(found) or not isinstance(folder, Path):
        return found
    try:
        stored = zarr.open_array(FolderStore(folder, read_only=True), path="bond_rate", mode="r")
        return found | by_fingerprint(np.reshape(stored[...], (-1, stored.shape[-1])))
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        return found
