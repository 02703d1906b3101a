"""Which parts of a store gpumis wrote. It changes or removes nothing else."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpumis.common.errors import InputError
from gpumis.experiments.variables import HASH
from gpumis.store.folder import DAMAGE, stored_array
from gpumis.store.layout import Layout, same_labels
from gpumis.store.system import is_desktop_litter

DRAFT_FOLDER = ".gpumis-"  # how the name of a folder begins in which a store is built or discarded
_DRAFT = re.compile(r".+\.([0-9a-f]{8}|[0-9a-f]{32})\.partial")  # a file that was still being written
_AT_THE_ROOT = re.compile(r"zarr\.(json|damaged)|checkpoint\.npz|writer\.(lock|json)")
_IN_AN_ARRAY = re.compile(r"zarr\.(json|damaged)|(gpumis|replaces)\.json|profiles\.bin|c([./][0-9]+)*")


def _array_folders(path: Path, layout: Layout) -> list[Path]:
    names = *layout.coordinates, *layout.variables
    return [path / name for name in names if (path / name).is_dir()]


def _is_litter(entry: Path) -> bool:
    return is_desktop_litter(entry) or (entry.is_file() and _DRAFT.fullmatch(entry.name) is not None)


def _foreign_files_in(folder: Path) -> list[Path]:
    entries = [entry for entry in folder.rglob("*") if not _is_litter(entry)]
    return [entry for entry in entries if not _IN_AN_ARRAY.fullmatch(entry.relative_to(folder).as_posix())]


def _refuse(path: Path, action: str, foreign: list[Path]) -> None:
    if foreign:
        names = sorted(str(entry.relative_to(path)) for entry in foreign)
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        text = "{} {} would delete what gpumis did not write: {}. Move that out of the store."
        raise InputError(text, action, path, listed)


def _has_our_shape(stored: Any, name: str, layout: Layout) -> bool:
    """It may have fewer replicas, if a run that added some was cut short."""
    ours = list(layout.shape(name))
    axis = len(layout.experiment.axes)
    if stored.ndim == len(ours):
        ours[axis] = min(ours[axis], stored.shape[axis])
    return list(stored.shape) == ours and stored.dtype == layout.variables[name].dtype


def _has_our_labels(stored: Any, name: str, ours: np.ndarray) -> bool:
    """Or none at all, since a lost or damaged chunk is ours to write again."""
    try:
        labels = np.asarray(stored[...])
    except DAMAGE:
        return True
    blank = np.full(labels.shape, stored.fill_value, dtype=labels.dtype)
    if same_labels(labels, ours) or np.array_equal(labels, blank, equal_nan=labels.dtype.kind == "f"):
        return True
    if name in ("replica", HASH):  # which grow when replicas are added
        return labels.ndim == ours.ndim and np.array_equal(labels, ours[..., : labels.shape[-1]])
    return name == "replicas" and labels.dtype.kind == "i" and labels.max() <= ours.max()


def changed_array(path: Path, layout: Layout) -> str | None:
    """One of our arrays that another program has extended, cut or labelled anew."""
    for name in layout.variables:
        if (stored := stored_array(path, name)) is not None and not _has_our_shape(stored, name, layout):
            return name
    for name, (_, ours) in layout.coordinates.items():
        stored = stored_array(path, name)
        if stored is not None and not _has_our_labels(stored, name, np.asarray(ours)):
            return name
    return None


def _check_arrays(path: Path, layout: Layout, action: str) -> None:
    if (name := changed_array(path, layout)) is not None:
        raise InputError(
            "Another program has changed the array {} of {}, as appending replicas does. {} would lose that "
            "change, so the store stays as it is. xarray.open_zarr reads it.",
            name,
            path,
            action,
        )


def check_resumable(path: Path, layout: Layout) -> None:
    """Resuming may write the coordinates again. It leaves alone whatever has been added beside them."""
    _check_arrays(path, layout, "Resuming")
    for name in layout.coordinates:
        _refuse(path, "Resuming", _foreign_files_in(path / name))


def check_replaceable(path: Path, layout: Layout) -> None:
    _check_arrays(path, layout, "Overwriting")
    folders = _array_folders(path, layout)
    foreign = [entry for folder in folders for entry in _foreign_files_in(folder)]
    for entry in set(path.iterdir()) - set(folders):
        is_ours = _AT_THE_ROOT.fullmatch(entry.name) or entry.name.startswith(DRAFT_FOLDER)
        if not is_ours and not _is_litter(entry):
            foreign.append(entry)
    _refuse(path, "Overwriting", foreign)


def clear_debris(path: Path, layout: Layout) -> None:
    """Remove the drafts of a writer that was killed, and set aside metadata of ours that cannot be read."""
    for folder in (path, *_array_folders(path, layout)):
        for draft in folder.glob("*.partial"):
            if _is_litter(draft):
                draft.unlink()
        try:
            json.loads((folder / "zarr.json").read_bytes())["node_type"]
        except (ValueError, KeyError, TypeError):
            (folder / "zarr.json").replace(folder / "zarr.damaged")
        except FileNotFoundError:
            pass
