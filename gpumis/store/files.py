"""A store as a directory: recognising it, locking it, and putting it in place all at once."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from gpumis.errors import InputError, resume_command
from gpumis.store import record

LOCK = "writer.lock"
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


def _is_empty(path: Path) -> bool:
    return (
        path.is_dir()
        and os.access(path, os.R_OK)
        and not any(not entry.name.startswith(_WORKSHOP) for entry in path.iterdir())
    )


def check_vacant(path: Path, overwrite: bool) -> None:
    check_writable("out", path / "zarr.json" if _is_empty(path) else path)
    if not os.path.lexists(path) or _is_empty(path):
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
def locked(path: Path) -> Iterator[None]:
    """Be the only writer. The system frees the lock when its holder dies."""
    lock = filelock.FileLock(path / LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use: another process is writing to it. Wait for it, or stop it."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


def put_in_place(path: Path, overwrite: bool, build: Callable[[Path], object]) -> None:
    """Build beside `path`, then rename, so that a kill leaves a whole store there or none."""
    path = path.resolve()
    # An empty directory stays itself: it may be a mount point, or someone's working directory.
    inside = _is_empty(path)
    workshop = (path if inside else path.parent) / f"{_WORKSHOP}{secrets.token_hex(6)}"
    workshop.mkdir(parents=True)
    try:
        build(workshop / "new")
        check_vacant(path, overwrite)
        if inside:
            # `done` holds the record, from which `resume` can rebuild all the rest.
            for entry in sorted((workshop / "new").iterdir(), key=lambda entry: entry.name != "done"):
                entry.rename(path / entry.name)
            return
        if path.exists():
            with locked(path):
                path.rename(workshop / "old")
        (workshop / "new").rename(path)
    finally:
        if (workshop / "old").exists() and not path.exists():
            (workshop / "old").rename(path)
        shutil.rmtree(workshop, ignore_errors=True)
