"""A zarr store in a directory, whose every read goes through `get` and every write through `set`.

A subclass of zarr's own LocalStore would inherit other ways in, such as the `get_sync` and `set_sync` that
one of zarr's codec pipelines prefers. Those would pass by the guards that our stores add.
"""

import builtins
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.storage import LocalStore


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
        return self._files.list_dir(prefix)
