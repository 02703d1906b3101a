"""A store as a directory: recognising it, and putting it in place all at once."""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpumis.errors import InputError, resume_command
from gpumis.store import record
from gpumis.store.lock import locked
from gpumis.store.system import busy_file, is_desktop_litter, patiently, sync_folder

_WORKSHOP = ".gpumis-"


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"`{name}` must be a path, not {value!r:.40}.")
    if "://" in str(value):
        raise InputError(f"{value} is a URL. gpumis needs a path on a file system.")
    return Path(os.path.expanduser(value))


def check_writable(name: str, path: Path) -> None:
    """Refuse a path that could not be created, before any work is spent on it."""
    ancestor = next(parent for parent in (*path.absolute().parents, Path("/")) if os.path.lexists(parent))
    if not ancestor.is_dir() or not os.access(ancestor, os.W_OK | os.X_OK):
        raise InputError(f"`{name}` {path} cannot be created: {ancestor} is not a writable directory.")
    if any(len(os.fsencode(part)) > 255 for part in path.parts):
        raise InputError(f"`{name}` has a file name longer than 255 bytes.")


def is_empty(path: Path) -> bool:
    if not path.is_dir() or not os.access(path, os.R_OK):
        return False
    return all(entry.name.startswith(_WORKSHOP) or is_desktop_litter(entry) for entry in path.iterdir())


def check_closed(path: Path) -> None:
    if (file := busy_file(path)) is not None:
        raise InputError(f"{path} cannot be replaced while another program has {file} open. Close it.")


def check_vacant(path: Path, overwrite: bool) -> None:
    check_writable("out", path / "zarr.json" if is_empty(path) else path)
    if not os.path.lexists(path) or is_empty(path):
        return
    try:
        complete = record.read(path).complete
    except InputError:
        raise InputError(
            f"`out` {path} exists and is not a gpumis store, so it stays. Choose another path."
        ) from None
    if not overwrite:
        resume = "" if complete else f", or go on with: {resume_command(path)}"
        raise InputError(f"`out` {path} already exists. Choose another path, or use `overwrite`{resume}")


@contextmanager
def _workshop(folder: Path) -> Iterator[Path]:
    (workshop := folder / f"{_WORKSHOP}{secrets.token_hex(6)}").mkdir(parents=True)
    try:
        yield workshop
    finally:
        shutil.rmtree(workshop, ignore_errors=True)


def move_over(new: Path, path: Path) -> None:
    """Rename a store, and delete the one that had its name."""
    if not path.exists():
        patiently(os.rename, new, path)
        sync_folder(path.parent)
        return
    check_closed(path)
    with _workshop(path.parent) as workshop:
        try:
            with locked(path):  # on Windows this keeps no file open, which would stop the rename
                patiently(os.rename, path, workshop / "old")
            patiently(os.rename, new, path)
        finally:
            if not path.exists():
                (workshop / "old").rename(path)
        sync_folder(path.parent)


def put_in_place(path: Path, overwrite: bool, build: Callable[[Path], object]) -> None:
    """Build beside `path`, then rename, so that a kill leaves a whole store there or none."""
    path = path.resolve()
    # An empty directory stays itself: it may be a mount point, or someone's working directory.
    inside = is_empty(path)
    with _workshop(path if inside else path.parent) as workshop:
        build(workshop / "new")
        check_vacant(path, overwrite)
        if not inside:
            move_over(workshop / "new", path)
            return
        # `done` holds the record, from which `resume` can rebuild all the rest.
        for entry in sorted((workshop / "new").iterdir(), key=lambda entry: entry.name != "done"):
            patiently(os.rename, entry, path / entry.name)
        sync_folder(path)


def clear_debris(path: Path) -> None:
    """Remove the drafts of a writer that was killed, and set aside metadata that cannot be read."""
    for draft in path.rglob("*.partial"):
        draft.unlink()
    for metadata in (path / "zarr.json", *path.glob("*/zarr.json")):
        try:
            json.loads(metadata.read_bytes())["node_type"]
        except (ValueError, KeyError, TypeError):
            metadata.replace(metadata.with_suffix(".damaged"))
        except FileNotFoundError:
            pass
