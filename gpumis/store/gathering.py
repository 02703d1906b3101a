"""Values are gathered into chunks, and each is written in the background as soon as it is whole.

A chunk costs as much to write for one replica as for all of its own, and must then be read first.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumis.experiments.experiment import Experiment
from gpumis.store.arrays import locate, region_of

# Beyond the first, the fullest chunks are written as they are. Beyond the second, `add` waits for the disk.
MOST_GATHERED_BYTES = 2**27
_MOST_QUEUED_BYTES = 2**26
_THREADS = 4

_Key = tuple[str, tuple[int, ...]]  # an array, and a chunk's place along its axes, replicas and pages
_Piece = tuple[tuple[Any, ...], np.ndarray]  # where in the chunk, and the values


@dataclass
class _Chunk:
    awaited: np.ndarray  # [*axes, replica]
    is_new: bool  # whether the store has nothing in it that must stay
    pieces: list[_Piece] = field(default_factory=list)
    nbytes: int = 0


class Gatherer:
    """`done` [*axes, replica] marks the replicas that the store has already."""

    def __init__(
        self, arrays: dict[str, Any], experiment: Experiment, done: np.ndarray, check_lock: Callable[[], None]
    ) -> None:
        # zarr would search each chunk for data, and drop one whose results are all NaN as if it were padding.
        self._arrays = {name: each.with_config({"write_empty_chunks": True}) for name, each in arrays.items()}
        self._shapes = {name: each.chunks for name, each in arrays.items()}
        self._experiment = experiment
        self._counts = np.reshape([point.replicas for point in experiment.points], (*experiment.shape, 1))
        self._done = done
        self._check_lock = check_lock
        self._chunks: dict[_Key, _Chunk] = {}
        self._gathered_bytes = 0
        # A chunk always goes to the same thread, which keeps its writes in order.
        self._threads = [ThreadPoolExecutor(1, "gpumis-writer") for _ in range(_THREADS)]
        self._queued: deque[tuple[Future[None], int]] = deque()
        self._queued_bytes = 0

    def add(self, name: str, point: int, replicas: np.ndarray, values: np.ndarray, *page: int) -> None:
        """The values are copied. Replicas may come in any order, and more than once."""
        shape = self._shapes[name]
        block, within = locate(self._experiment, point, shape)
        groups, rows = np.divmod(replicas, shape[len(block)])
        for group in set(groups.tolist()):
            key = name, (*block, group, *page)
            chunk = self._chunks.get(key) or self._open(key)
            chosen = groups == group
            place = (*within, rows[chosen])
            piece = values[chosen]
            chunk.pieces.append(((*place, *map(slice, values.shape[1:])), piece))
            chunk.nbytes += piece.nbytes
            self._gathered_bytes += piece.nbytes
            chunk.awaited[place] = False
            if not chunk.awaited.any():
                self._send(key)
                del self._chunks[key]
        while self._gathered_bytes > MOST_GATHERED_BYTES:
            self._send(max(self._chunks, key=lambda key: self._chunks[key].nbytes))

    def drain(self) -> None:
        """Write all that has been added, and wait for it."""
        for key in self._chunks:
            self._send(key)
        while self._queued:
            self._await_oldest()

    def _open(self, key: _Key) -> _Chunk:
        name, block = key
        *points, replicas = region_of(self._arrays[name], block)[: self._done.ndim]
        exists = np.arange(replicas.start, replicas.stop) < self._counts[*points]
        done = self._done[*points, replicas]
        self._chunks[key] = _Chunk(awaited=exists & ~done, is_new=not done.any())
        return self._chunks[key]

    def _send(self, key: _Key) -> None:
        chunk = self._chunks[key]
        if not chunk.pieces:
            return
        is_whole = chunk.is_new and not chunk.awaited.any()
        thread = self._threads[hash(key) % _THREADS]
        self._queued.append((thread.submit(self._write, key, chunk.pieces, is_whole), chunk.nbytes))
        self._queued_bytes += chunk.nbytes
        self._gathered_bytes -= chunk.nbytes
        self._chunks[key] = _Chunk(chunk.awaited, is_new=False)
        while self._queued and (self._queued_bytes > _MOST_QUEUED_BYTES or self._queued[0][0].done()):
            self._await_oldest()

    def _await_oldest(self) -> None:
        """A write that failed stays in the queue, so that no later `drain` can vouch for it."""
        future, nbytes = self._queued[0]
        if (error := future.exception()) is not None:
            wait([each for each, _ in self._queued])  # nothing may be written once the caller has given up
            raise error
        self._queued.popleft()
        self._queued_bytes -= nbytes

    def _write(self, key: _Key, pieces: list[_Piece], is_whole: bool) -> None:
        self._check_lock()
        name, block = key
        array = self._arrays[name]
        region = region_of(array, block)
        if is_whole:
            chunk = np.full([each.stop - each.start for each in region], array.fill_value, array.dtype)
        else:
            chunk = array[region]
        for place, values in pieces:
            chunk[place] = values
        array[region] = chunk
