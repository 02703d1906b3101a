"""Overwriting a store. The new one is computed beside it, and takes its place only when it is complete."""

import json
import os
from pathlib import Path

from gpumis.common.errors import InputError, RunError
from gpumis.store import files, metadata
from gpumis.store.lock import locked
from gpumis.store.system import replacing, sync_folder

_NOTE = "done/replaces.json"


def beside(path: Path) -> Path:
    """Where the replacement of a store waits."""
    path = path.resolve() if path.is_symlink() or path.name in ("", "..") else path
    return path.with_name(f"{path.name[:200]}.new")


def _note(path: Path) -> dict[str, str]:
    try:
        return dict(json.loads((path / _NOTE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def destination(path: Path) -> Path:
    """Where the store at `path` will be once it is complete. One that has been renamed or copied stays."""
    name = _note(path).get("name")
    return path.with_name(name) if name and beside(path.with_name(name)) == path else path


def is_waiting(path: Path) -> bool:
    return destination(beside(path)) != beside(path)


def check_possible(path: Path) -> None:
    if os.path.lexists(beside(path)) and not is_waiting(path):
        raise InputError("`overwrite` needs the name {} for the new store. Move that away.", beside(path))
    files.check_writable("out", beside(path))
    with locked(path):
        files.check_removable(path)


def mark(draft: Path, old: Path) -> None:
    with replacing(draft / _NOTE) as file:
        file.write(json.dumps({"name": old.resolve().name, "identity": metadata.read(old).identity}).encode())


def complete(path: Path) -> Path:
    """Move a finished replacement into its place. Return where the store now is."""
    if (target := destination(path)) == path:
        return path
    try:
        if target.exists() and metadata.read(target).identity != _note(path)["identity"]:
            raise InputError("{} is no longer the store that was to be overwritten.", target)
        files.move_over(path, target)
    except InputError as error:
        raise RunError(f"{error} The new store is complete, and stays in {path}.") from None
    (target / _NOTE).unlink()
    sync_folder((target / _NOTE).parent)
    return target
