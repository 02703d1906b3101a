"""The rates of many profiles, which are too many for the attributes.

They are the coordinate `bond_rate`. A second copy lies beside the record, so that either can mend the other.
"""

import math
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from gpumis.experiments.experiment import Experiment
from gpumis.model.bond_rates import BondRates
from gpumis.store.durable import replacing
from gpumis.store.folder import FolderStore

COPY = "done/profiles.bin"  # for each, its length as a little-endian int64, and then its doubles
_CHUNK_RATES = 2**19


def by_fingerprint(rows: Iterable[np.ndarray]) -> dict[str, BondRates]:
    return {rates.fingerprint: rates for row in rows if (rates := BondRates.unpadded(row)) is not None}


class PaddedRates:
    """The coordinate, made a slice at a time. NaN pads the shorter profiles, so the whole may be large."""

    dtype = np.dtype(float)

    def __init__(self, experiment: Experiment) -> None:
        by_size = bool(experiment.disorder) and "L" in experiment.axes  # disorder is drawn for each size
        self.dims = ("profile", "L", "entry") if by_size else ("profile", "entry")
        self.shape = (*experiment.shape[: 1 + by_size], max(map(len, experiment.profiles.values())))
        self.ndim = len(self.shape)
        self._rates = np.empty(self.shape[:-1], dtype=object)
        firsts = experiment.points[:: len(experiment.points) // self._rates.size]
        for place, point in zip(np.ndindex(self._rates.shape), firsts, strict=True):
            self._rates[place] = point.chain.bond_rates

    def __getitem__(self, slices: tuple[slice, ...]) -> np.ndarray:
        chosen = self._rates[slices[: self.ndim - 1]]
        values = np.full((*chosen.shape, self.shape[-1]), np.nan)
        for place, rates in np.ndenumerate(chosen):
            values[place][: len(rates)] = rates.values
        return values[..., slices[-1]] if len(slices) == self.ndim else values

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self[(slice(None),)]


def slices_of(labels: Any) -> list[tuple[slice, ...]]:
    """The chunks of a coordinate: one, but for the rates of thousands of profiles."""
    if not isinstance(labels, PaddedRates):
        return [()]
    step = max(_CHUNK_RATES // math.prod(labels.shape[1:]), 1)
    return [(slice(first, first + step),) for first in range(0, labels.shape[0], step)]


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
