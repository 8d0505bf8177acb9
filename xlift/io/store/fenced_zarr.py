"""A store as Zarr writes it: reading is direct, and every change passes through the fence."""

import asyncio
from collections.abc import Iterable
from typing import Any

from zarr.abc.buffer import Buffer
from zarr.storage import WrapperStore

from xlift.io.store.fence import Fence


class FencedZarr(WrapperStore[Any]):
    """The wrapped store is read-only, so a way of writing that is not fenced here fails."""

    def __init__(self, reader: Any, root: str, fence: Fence) -> None:
        super().__init__(reader)
        self._root = root
        self._fence = fence

    def _with_store(self, store: Any) -> "FencedZarr":
        return FencedZarr(store, self._root, self._fence)

    def with_read_only(self, read_only: bool = False) -> Any:
        return self._store if read_only else self

    @property
    def read_only(self) -> bool:
        return False

    def _check_writable(self) -> None:
        """That is for the fence to decide, at each write."""

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self._fence.put, self._path(key), value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)

    async def _set_many(self, values: Iterable[tuple[str, Buffer]]) -> None:
        await asyncio.gather(*(self.set(key, value) for key, value in values))

    async def delete(self, key: str) -> None:
        if await self.exists(key):  # Zarr deletes each empty chunk, and few of those were there
            await self.delete_dir(key)

    async def delete_dir(self, prefix: str) -> None:
        await asyncio.to_thread(self._fence.remove, self._path(prefix))

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")
