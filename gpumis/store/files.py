"""A store as a directory: recognising it, and putting it in place all at once."""

import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpumis.common.errors import InputError
from gpumis.store import metadata, ownership
from gpumis.store.layout import Layout
from gpumis.store.lock import locked
from gpumis.store.metadata import resume_command
from gpumis.store.ownership import DRAFT_FOLDER
from gpumis.store.stored_experiment import experiment_of
from gpumis.store.system import busy_file, is_desktop_litter, patiently, sync_folder

# pathlib makes one slash of the two in a URL. A single letter before the colon is a drive.
_URL = re.compile(r"([A-Za-z][\w+.:-]+:)[/\\]")
_OTHER_FORMAT = re.compile(
    r"\.(csv|tsv|txt|dat|json|xlsx?|parquet|np[yz]|pkl|mat|nc|h5|hdf5|zip|png|pdf|svg)"
)


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError("`{}` must be a path, not {!r:.40}.", name, value)
    scheme = _URL.match(str(value))
    if "://" in str(value) or (scheme and not os.path.isdir(scheme[1])):
        raise InputError("{} is a URL. gpumis needs a path on a file system.", value)
    if isinstance(value, Path) and os.path.lexists(value):
        return value  # a Path has lost the ./ of ./~
    return Path(os.path.expanduser(value))


def check_writable(name: str, path: Path) -> None:
    """Refuse a path that could not be created, before any work is spent on it."""
    ancestor = next(parent for parent in (*path.absolute().parents, Path("/")) if os.path.lexists(parent))
    if not ancestor.is_dir() or not os.access(ancestor, os.W_OK | os.X_OK):
        raise InputError("`{}` {} cannot be created: {} is not a writable directory.", name, path, ancestor)
    if any(len(os.fsencode(part)) > 255 for part in path.parts):
        raise InputError("`{}` has a file name longer than 255 bytes.", name)


def is_empty(path: Path) -> bool:
    if not path.is_dir() or not os.access(path, os.R_OK):
        return False
    return all(entry.name.startswith(DRAFT_FOLDER) or is_desktop_litter(entry) for entry in path.iterdir())


def check_removable(path: Path) -> None:
    """For a store whose lock we hold."""
    ownership.check_replaceable(path, Layout(experiment_of(metadata.readable(path).attributes, path)))
    if (file := busy_file(path)) is not None:
        raise InputError("{} cannot be replaced while another program has {} open. Close it.", path, file)


def check_vacant(path: Path, overwrite: bool) -> None:
    check_writable("out", path / "zarr.json" if is_empty(path) else path)
    if not os.path.lexists(path) and _OTHER_FORMAT.fullmatch(path.suffix.lower()):
        raise InputError(
            "`out` {} would be a zarr store, which is a folder, and no {} file. Name it {}. For a table, use "
            "gpumis export on it afterwards.",
            path,
            path.suffix,
            path.with_suffix(".zarr"),
        )
    if not os.path.lexists(path) or is_empty(path):
        return
    try:
        complete = metadata.read(path).complete
    except InputError:
        text = "`out` {} exists and is not a gpumis store, so it stays. Choose another path."
        raise InputError(text, path) from None
    if not overwrite:
        resume = "" if complete else f", or go on with: {resume_command(path)}"
        raise InputError("`out` {} already exists. Choose another path, or use `overwrite`{}", path, resume)


@contextmanager
def _draft_folder(folder: Path) -> Iterator[Path]:
    (drafts := folder / f"{DRAFT_FOLDER}{secrets.token_hex(6)}").mkdir(parents=True)
    try:
        yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def move_over(new: Path, path: Path) -> None:
    """Rename a store, and delete the one that had its name."""
    if not path.exists():
        patiently(os.rename, new, path)
        sync_folder(path.parent)
        return
    with _draft_folder(path.parent) as drafts:
        try:
            with locked(path):  # on Windows this keeps no file open, which would stop the rename
                check_removable(path)
                patiently(os.rename, path, drafts / "old")
            patiently(os.rename, new, path)
        finally:
            if not path.exists():
                (drafts / "old").rename(path)
        sync_folder(path.parent)


def put_in_place(path: Path, overwrite: bool, build: Callable[[Path], object]) -> None:
    """Build beside `path`, then rename, so that a kill leaves a whole store there or none."""
    path = path.resolve()
    # An empty directory stays itself: it may be a mount point, or someone's working directory.
    inside = is_empty(path)
    with _draft_folder(path if inside else path.parent) as drafts:
        build(drafts / "new")
        check_vacant(path, overwrite)
        if not inside:
            move_over(drafts / "new", path)
            return
        # `done` holds the metadata, from which `resume` can rebuild all the rest.
        for entry in sorted((drafts / "new").iterdir(), key=lambda entry: entry.name != "done"):
            patiently(os.rename, entry, path / entry.name)
        sync_folder(path)
