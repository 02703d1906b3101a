"""Writes that survive a power cut: a file is whole before it has its name, and names are synced in order."""

import asyncio
import builtins
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from gpumis.store.folder import FolderStore
from gpumis.store.system import patiently, sync, sync_folder


@contextmanager
def replacing(path: Path, with_folder: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is on the disk."""
    draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            sync(file.fileno())
        patiently(os.replace, draft, path)
    finally:
        draft.unlink(missing_ok=True)
    if with_folder:
        sync_folder(path.parent)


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
