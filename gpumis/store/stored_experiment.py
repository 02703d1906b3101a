"""The experiment of a store or of a Dataset: its JSON, and the rates of many profiles.

Those are too many for the attributes, and are the coordinate `bond_rate`. A store has a backup of them, so
that either can mend the other.
"""

import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpumis.common.errors import InputError
from gpumis.experiments import codec
from gpumis.experiments.experiment import Experiment
from gpumis.model.bond_rates import BondRates
from gpumis.store.folder import DAMAGE, stored_array
from gpumis.store.metadata import Folder
from gpumis.store.system import replacing

COPY = "done/profiles.bin"  # for each, its length as a little-endian int64, and then its doubles


def _by_fingerprint(rows: Iterable[np.ndarray]) -> dict[str, BondRates]:
    return {rates.fingerprint: rates for row in rows if (rates := BondRates.unpadded(row)) is not None}


def write_profiles(path: Path, experiment: Experiment) -> None:
    if experiment.profiles:
        (path / COPY).parent.mkdir(exist_ok=True)
        with replacing(path / COPY) as file:
            for rates in experiment.profiles.values():
                file.write(len(rates).to_bytes(8, "little") + rates.packed)


def _copied_rows(folder: Path | zipfile.Path) -> Iterator[np.ndarray]:
    with (folder / COPY).open("rb") as file:
        while length := int.from_bytes(file.read(8), "little"):
            yield np.frombuffer(file.read(8 * length), "<f8")


def _profiles_at(folder: Path | zipfile.Path, wanted: set[str]) -> dict[str, BondRates]:
    """As many of the `wanted` as can be had. A fingerprint vouches for each."""
    known: dict[str, BondRates] = {}
    with suppress(OSError, ValueError, OverflowError, MemoryError, KeyError, zipfile.BadZipFile):
        known = _by_fingerprint(_copied_rows(folder))
    if wanted <= set(known) or not isinstance(folder, Path):
        return known
    with suppress(*DAMAGE):
        if (stored := stored_array(folder, "bond_rate")) is not None:
            known |= _by_fingerprint(np.reshape(stored[...], (-1, stored.shape[-1])))
    return known


def _profiles_in(dataset: xr.Dataset, wanted: set[str]) -> dict[str, BondRates]:
    if not {"bond_rate", "entry"} <= set(dataset.coords):
        return {}
    rates = dataset["bond_rate"].sortby("entry").transpose(..., "entry").to_numpy()
    return _by_fingerprint(rates.reshape(-1, rates.shape[-1]))


def experiment_of(attributes: Mapping[Any, Any], source: Folder | xr.Dataset) -> Experiment:
    """The rates of many profiles come from the `source`. Of a Dataset, only those that it has kept count."""
    try:
        stored = json.loads(attributes["experiment"])
        if not isinstance(source, xr.Dataset):
            return codec.decode(stored, partial(_profiles_at, source))
        kept = np.ravel(source["profile"]).tolist() if "profile" in source.coords else None
        return codec.decode(stored, partial(_profiles_in, source), kept)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError("The attribute 'experiment' that gpumis writes is missing or damaged.") from None
