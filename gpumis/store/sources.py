"""Where a Dataset reads its chunks: a zip archive, or a directory that may be replaced meanwhile."""

import os
import zipfile
from pathlib import Path
from typing import Any

from zarr.storage import ZipStore

from gpumis.common.errors import InputError, RunError
from gpumis.store import record
from gpumis.store.folder import FolderStore


class GuardedStore(FolderStore):
    """Reads only the store with this `identity`. zarr would read whatever store now has the path."""

    def __init__(self, root: Path, identity: str) -> None:
        super().__init__(root, read_only=True)
        self.identity = identity
        self._seen: tuple[int, ...] = ()

    def _is_the_same(self) -> bool:
        try:
            marks = [os.stat(path) for path in (self.root, self.root / "zarr.json") if path.exists()]
            if (
                seen := tuple(n for mark in marks for n in (mark.st_ino, mark.st_ctime_ns))
            ) != self._seen or not seen:
                if record.read(self.root).identity != self.identity:
                    return False
                self._seen = seen
        except (OSError, InputError):
            return False
        return True

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        if not self._is_the_same():  # asked afterwards, so that a change in mid-read is caught too
            raise RunError(
                f"{self.root} has been replaced, moved or deleted since it was opened. Open it again; "
                "Dataset.load() keeps a Dataset's data for good."
            )
        return found


class _Archive(ZipStore):
    async def list_dir(self, prefix: str) -> Any:
        """Most zip programs add entries for directories, which zarr lists as members with no name."""
        async for name in super().list_dir(prefix):
            if name:
                yield name


def folder_of(path: Path) -> record.Folder:
    """The store's root. In an archive it is at the top, or in a folder."""
    if not (os.path.isfile(path) and zipfile.is_zipfile(path)):
        return path
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise InputError("The archive {} is damaged: {}.", path, error) from None
    ending = "done/zarr.json"
    roots = [name.removesuffix(ending) for name in archive.namelist() if f"/{name}".endswith(f"/{ending}")]
    if len(roots) != 1:
        raise InputError("The archive {} holds {} gpumis stores, and must hold one.", path, len(roots))
    return zipfile.Path(archive, roots[0])


def store_of(path: Path, folder: record.Folder, identity: str) -> tuple[Any, str]:
    """The zarr store, and the group in it."""
    if isinstance(folder, zipfile.Path):
        return _Archive(path.resolve(), mode="r"), folder.at.rstrip("/")
    return GuardedStore(path.resolve(), identity), ""
