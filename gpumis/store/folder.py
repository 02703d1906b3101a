"""zarr stores in a folder or an archive, whose every read goes through `get` and every write through `set`.

A subclass of zarr's own LocalStore would inherit other ways in, such as the `get_sync` and `set_sync` that
one of zarr's codec pipelines prefers. Those would pass by the guards that ours add.
"""

import asyncio
import builtins
import os
import re
import zipfile
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any

import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore, ZipStore

from gpumis.common.errors import InputError, RunError
from gpumis.store import metadata
from gpumis.store.system import replacing, sync_folder

DAMAGE = (OSError, ValueError, KeyError, TypeError, RuntimeError)  # what zarr raises for it


async def _is_a_member(store: Store, folder: str) -> bool:
    """A copy that xarray wrote may have zarr format 2."""
    return await store.exists(f"{folder}/zarr.json") or await store.exists(f"{folder}/.zarray")


async def _members(store: Store, prefix: str, names: AsyncIterator[str]) -> AsyncIterator[str]:
    """zarr would warn of all else in a group: the lock, the checkpoint, and an archive's nameless entries."""
    async for name in names:
        folder = f"{prefix}/{name}".lstrip("/")
        if name == "zarr.json" or (name and await _is_a_member(store, folder)):
            yield name


class FolderStore(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Path, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.root = root
        self._files = LocalStore(root, read_only=read_only)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and other.root == self.root

    def __str__(self) -> str:
        return str(self.root)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return await self._files.get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]
    ) -> builtins.list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._files.exists(key)

    async def set(self, key: str, value: Any) -> None:
        await self._files.set(key, value)

    async def delete(self, key: str) -> None:
        await self._files.delete(key)

    async def delete_dir(self, prefix: str) -> None:
        await self._files.delete_dir(prefix)

    def list(self) -> AsyncIterator[str]:
        return self._files.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self._files.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return _members(self, prefix, self._files.list_dir(prefix))


class DurableStore(FolderStore):
    """All that was set before a call of `settle` reaches the disk before anything that is set after it."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self._changed: builtins.set[Path] = set()

    def _put(self, path: Path, value: Any) -> None:
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._changed.update(self.root / parent for parent in path.relative_to(self.root).parents)
        with replacing(path, with_folder=False) as file:
            file.write(value.as_buffer_like())
        self._changed.add(path.parent)

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._put, self.root / key, value)

    def settle(self) -> None:
        while self._changed:
            sync_folder(self._changed.pop())


class GuardedStore(FolderStore):
    """Reads only the store with this `identity`. zarr would read whatever store now has the path."""

    def __init__(self, root: Path, identity: str) -> None:
        super().__init__(root, read_only=True)
        self.identity = identity
        self._opened_in = os.getpid()
        self._seen: builtins.list[tuple[int, int]] = []

    def _is_the_same(self) -> bool:
        """The metadata is read again only when the folder or its zarr.json has changed."""
        try:
            stats = [os.stat(path) for path in (self.root, self.root / "zarr.json") if path.exists()]
            marks = [(stat.st_ino, stat.st_ctime_ns) for stat in stats]
            if (not marks or marks != self._seen) and metadata.read(self.root).identity != self.identity:
                return False
        except (OSError, InputError):
            return False
        self._seen = marks
        return True

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        contents = await super().get(key, prototype, byte_range)
        if os.getpid() != self._opened_in and not self.root.exists():
            raise RunError(
                f"Another process, such as a Dask worker, cannot see {self.root}. Read it where it was "
                'opened, after dask.config.set(scheduler="threads").'
            )
        if not self._is_the_same():  # asked afterwards, so that a change in mid-read is caught too
            raise RunError(
                f"{self.root} has been replaced, moved or deleted since it was opened. Open it again; "
                "Dataset.load() keeps a Dataset's data for good."
            )
        return contents


class _Archive(ZipStore):
    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return _members(self, prefix, super().list_dir(prefix))


def folder_of(path: Path) -> metadata.Folder:
    """The store's root. In an archive it is at the top, or in a folder."""
    if not (os.path.isfile(path) and zipfile.is_zipfile(path)):
        return path
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise InputError("The archive {} is damaged: {}.", path, error) from None
    marks = (re.fullmatch(r"(|.*/)done/(zarr\.json|\.zarray)", name) for name in archive.namelist())
    roots = [mark[1] for mark in marks if mark]
    if len(roots) != 1:
        raise InputError("The archive {} holds {} gpumis stores, and must hold one.", path, len(roots))
    return zipfile.Path(archive, roots[0])


def store_of(path: Path, folder: metadata.Folder, identity: str | None) -> tuple[Any, str]:
    """The zarr store, and the group in it. A copy that xarray wrote has no `identity`."""
    if isinstance(folder, zipfile.Path):
        return _Archive(path.resolve(), mode="r"), folder.at.rstrip("/")
    if identity is None:
        return FolderStore(path, read_only=True), ""
    return GuardedStore(path.resolve(), identity), ""


def stored_array(path: Path, name: str) -> Any:
    """The array, or None if it is missing or damaged."""
    try:
        return zarr.open_array(FolderStore(path, read_only=True), path=name, mode="r", zarr_format=3)
    except DAMAGE:
        return None
