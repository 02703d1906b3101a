"""The CUDA backend: every replica of every job in one launch, repeated in short slices."""

import threading
import time
from collections.abc import Sequence

import numpy as np

from gpumis.backends.base import FINISHED, CudaKernel, Job
from gpumis.backends.cuda import geometry
from gpumis.backends.cuda.device import Device
from gpumis.common.errors import RunError
from gpumis.common.messages import one_line

LAUNCH_SECONDS = 0.05  # far below the 2 s after which a display GPU kills a launch
_FIRST_WORK = 2**22  # hops or attempts, over all the blocks of a first launch
_PLAN, _STATE, _SCRATCH, _FINISHED = range(4)  # the fields of an Assignment in block.cuh


class CudaBackend:
    """`block_size`, `shared_bytes` and `budget` replace its own choices. They change no result."""

    name = "cuda"

    def __init__(
        self,
        device: Device,
        block_size: int | None = None,
        shared_bytes: int | None = None,
        budget: int | None = None,
    ) -> None:
        self.device, self.hardware = device, device.name
        self._block_size, self._budget = block_size, budget
        self._shared_bytes = device.shared_bytes if shared_bytes is None else shared_bytes
        self._lock = threading.Lock()
        self.fault: str | None = None  # after which the device is not used again

    def advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        try:
            if self.fault is None:
                return self._advance(jobs, seconds)
        except RunError:
            raise
        except Exception as error:  # most CUDA errors spoil the context for good, and its memory with it
            self.fault = one_line(error)
        raise RunError(f"The GPU {self.hardware} failed ({self.fault}). Its last slice is discarded.")

    def _advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        advanced = [job.states for job in jobs]
        with self._lock:
            for engine in dict.fromkeys(job.engine for job in jobs):
                chosen = [index for index, job in enumerate(jobs) if job.engine == engine]
                for index, states in zip(
                    chosen, self._advance_within_memory([jobs[i] for i in chosen], seconds), strict=True
                ):
                    advanced[index] = states
        return advanced

    def _advance_within_memory(self, jobs: list[Job], seconds: float) -> list[np.ndarray]:
        try:
            return self._advance_together(jobs, seconds)
        except MemoryError:
            pass  # leaving the handler drops the traceback, which holds the device's arrays
        self.device.release()
        if len(jobs) > 1:
            halves = jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]
            return [states for half in halves for states in self._advance_within_memory(half, seconds / 2)]
        if len(jobs[0].states) == 1:
            raise RunError(
                "The GPU has too little free memory for one replica. Free some, or use the backend cpu."
            )
        parts = [[jobs[0]._replace(states=half)] for half in np.array_split(jobs[0].states, 2)]
        return [np.concatenate([self._advance_within_memory(part, seconds / 2)[0] for part in parts])]

    def _advance_together(self, jobs: list[Job], seconds: float) -> list[np.ndarray]:
        engine, deadline = jobs[0].engine, time.monotonic() + seconds
        kernel = engine.on_cuda
        room = geometry.room_words(kernel, self._shared_bytes)
        host, table, places = _pack(kernel, jobs, room)
        memory = self.device.upload(host)
        budget = max(_FIRST_WORK // max(len(table), 256), 1)
        while len(table):
            plans = [host[offset:] for offset in np.unique(table[:, _PLAN])]
            staged = max(
                (words for plan in plans if (words := kernel.lattice_words(plan)) <= room), default=0
            )
            useful = max(map(kernel.useful_threads, plans))
            threads = self._block_size or geometry.block_size(
                kernel, useful, len(table), 8 * staged, self.device.multiprocessors, self.device.shared_bytes
            )
            shared_bytes = 8 * (staged + kernel.buffer_words(threads))
            assignments, started = self.device.upload(table), time.monotonic()
            self.device.launch(
                engine.name,
                len(table),
                threads,
                shared_bytes,
                (memory, assignments, np.int64(self._budget or budget)),
            )
            table = table[self.device.download(assignments)[:, _FINISHED] == 0]
            now = time.monotonic()
            if now >= deadline:
                break
            budget = int(min(budget * min(LAUNCH_SECONDS / max(now - started, 1e-9), 4), 2**40)) + 1
        host = self.device.download(memory)
        return [host[place].reshape(job.states.shape) for job, place in zip(jobs, places, strict=True)]


def _pack(kernel: CudaKernel, jobs: list[Job], room: int) -> tuple[np.ndarray, np.ndarray, list[slice]]:
    """One array of all plans, states and scratch; the table of blocks; and where each job's states are."""
    parts: list[np.ndarray] = []
    tables, places, size = [], [], 0

    def append(words: np.ndarray) -> int:
        nonlocal size
        parts.append(words.ravel())
        size += words.size
        return size - words.size

    for job in jobs:
        waiting = np.flatnonzero(job.states[:, FINISHED] == 0)
        table = np.zeros((len(waiting), 4), dtype=np.int64)
        table[:, _PLAN] = append(job.plan)
        places.append(slice(append(job.states), size))
        table[:, _STATE] = places[-1].start + waiting * job.states.shape[1]
        if (words := kernel.lattice_words(job.plan)) > room:
            table[:, _SCRATCH] = (
                append(np.zeros(len(waiting) * words, dtype=np.int64)) + np.arange(len(waiting)) * words
            )
        tables.append(table)
    return np.concatenate(parts), np.concatenate(tables), places
