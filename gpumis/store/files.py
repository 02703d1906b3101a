"""A store as a directory: recognising it, locking it, and putting it in place all at once."""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from gpumis.errors import InputError, resume_command
from gpumis.version import FORMAT_VERSION, STREAM_VERSION

LOCK = "writer.lock"


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"`{name}` must be a path, not {value!r:.40}.")
    if "://" in str(value):
        raise InputError(f"{value} is a URL. gpumis needs a path on a file system.")
    return Path(os.path.expanduser(value))


def read_attributes(path: Path) -> dict[str, Any]:
    """The attributes of a store of any format."""
    if not os.path.exists(path):
        raise InputError(f"There is no store at {path}.")
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        if isinstance(attributes["format_version"], int) and "gpumis_version" in attributes:
            return attributes
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is not a gpumis store, or its zarr.json is damaged.")


def readable_attributes(path: Path) -> dict[str, Any]:
    """The attributes of a store whose format this release knows."""
    attributes = read_attributes(path)
    if (version := attributes["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, and this gpumis reads up to {FORMAT_VERSION}. "
            "Upgrade gpumis."
        )
    # Dataset.to_zarr keeps our attributes, but not our chunks, and may hold only a selection.
    if (path / "done" / "c").exists():
        raise InputError(f"{path} is a copy that xarray wrote. Open it with xarray.open_zarr.")
    return attributes


def check_stream(what: object, version: Any) -> None:
    if version != STREAM_VERSION:
        raise InputError(
            f"{what} is from stream version {version}, and this gpumis has {STREAM_VERSION}, so it "
            "would not give the same numbers. Use the release that wrote it."
        )


def check_writable(name: str, path: Path) -> None:
    """Refuse a path that could not be created, before any work is spent on it."""
    ancestor = next(parent for parent in (*path.absolute().parents, Path("/")) if os.path.lexists(parent))
    if not ancestor.is_dir() or not os.access(ancestor, os.W_OK | os.X_OK):
        raise InputError(f"`{name}` {path} cannot be created: {ancestor} is not a writable directory.")
    if any(len(os.fsencode(part)) > 255 for part in path.parts):
        raise InputError(f"`{name}` has a file name longer than 255 bytes.")


def check_vacant(path: Path, overwrite: bool) -> None:
    check_writable("out", path)
    if not os.path.lexists(path):
        return
    try:
        complete = read_attributes(path).get("complete")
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
    workshop = path.parent / f".gpumis-{secrets.token_hex(6)}"
    workshop.mkdir(parents=True)
    try:
        build(workshop / "new")
        check_vacant(path, overwrite)
        if path.exists():
            with locked(path):
                path.rename(workshop / "old")
        (workshop / "new").rename(path)
    finally:
        if (workshop / "old").exists() and not path.exists():
            (workshop / "old").rename(path)
        shutil.rmtree(workshop, ignore_errors=True)
