"""States on a device. They stay there from launch to launch, and from slice to slice."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumis.backends.base import FINISHED, Job
from gpumis.backends.cuda import geometry
from gpumis.backends.cuda.device import Device

LAUNCH_SECONDS = 0.05  # far below the 2 s after which a display GPU kills a launch
_FIRST_WORK = 2**22  # hops or attempts, over all the blocks of a first launch
_PLAN, _STATE, _SCRATCH, _FINISHED = range(4)  # the fields of an Assignment in block.cuh


class Overrides(NamedTuple):
    """Choices that the checks make for themselves. They change no result."""

    block_size: int | None = None
    shared_bytes: int | None = None
    budget: int | None = None


class _Shape(NamedTuple):
    """Blocks of one shape share a launch."""

    kernel: str
    threads: int
    shared_bytes: int


class Resident:
    """One array on the device holds every plan, state and scratch. Each replica has a row in a table."""

    def __init__(self, device: Device, jobs: Sequence[Job], overrides: Overrides) -> None:
        self._device = device
        self._jobs = jobs
        self._overrides = overrides
        self._offsets: list[int] = []  # of each job's states
        self._tables: list[np.ndarray] = []  # of each job's unfinished replicas
        size = 0
        for job in jobs:
            waiting = np.flatnonzero(job.states[:, FINISHED] == 0)
            table = np.zeros((len(waiting), 4), dtype=np.int64)
            self._offsets.append(size + job.plan.size)
            table[:, _PLAN] = size
            table[:, _STATE] = self._offsets[-1] + waiting * job.states.shape[1]
            size += job.plan.size + job.states.size
            if not self._staged_words(job):
                words = job.engine.on_cuda.lattice_words(job.plan)
                table[:, _SCRATCH] = size + words * np.arange(len(table))
                size += words * len(table)
            self._tables.append(table)
        host = np.zeros(size, dtype=np.int64)
        for job, offset in zip(jobs, self._offsets, strict=True):
            host[offset - job.plan.size : offset] = job.plan
            host[offset : offset + job.states.size] = job.states.ravel()
        self._memory = device.upload(host)
        self._at_first = self.unfinished
        self._budget = max(_FIRST_WORK // max(self._at_first, 256), 1)

    @property
    def unfinished(self) -> int:
        return sum(map(len, self._tables))

    @property
    def is_mostly_unfinished(self) -> bool:
        return 2 * self.unfinished > self._at_first

    def _staged_words(self, job: Job) -> int:
        """Those of its lattice, if they fit in shared memory."""
        kernel = job.engine.on_cuda
        allowed = self._overrides.shared_bytes
        allowed = self._device.shared_bytes if allowed is None else allowed
        beyond_the_bound = max(
            self._device.static_shared_bytes(job.engine.name) - kernel.static_shared_bytes, 0
        )
        words = kernel.lattice_words(job.plan)
        return words if words <= geometry.room_words(kernel, allowed - beyond_the_bound) else 0

    def _shape(self, job: Job, blocks: int) -> _Shape:
        kernel = job.engine.on_cuda
        staged = self._staged_words(job)
        device = self._device
        room = device.multiprocessors, device.shared_bytes
        useful = kernel.useful_threads(job.plan)
        threads = self._overrides.block_size or geometry.block_size(kernel, useful, blocks, 8 * staged, *room)
        return _Shape(job.engine.name, threads, 8 * (staged + kernel.buffer_words(threads)))

    def _launch_each_shape(self) -> None:
        by_shape: dict[_Shape, list[int]] = {}
        blocks = self.unfinished
        for index, job in enumerate(self._jobs):
            if len(self._tables[index]):
                by_shape.setdefault(self._shape(job, blocks), []).append(index)
        # No copy comes between the launches, so that the device can run them side by side.
        tables = [np.concatenate([self._tables[index] for index in chosen]) for chosen in by_shape.values()]
        uploaded = [self._device.upload(table) for table in tables]
        budget = np.int64(self._overrides.budget or self._budget)
        for shape, table in zip(by_shape, uploaded, strict=True):
            self._device.launch(
                shape.kernel, len(table), shape.threads, shape.shared_bytes, (self._memory, table, budget)
            )
        for chosen, table in zip(by_shape.values(), uploaded, strict=True):
            ends = np.cumsum([len(self._tables[index]) for index in chosen])
            for index, own in zip(chosen, np.split(self._device.download(table), ends[:-1]), strict=True):
                self._tables[index] = own[own[:, _FINISHED] == 0]

    def advance(self, seconds: float) -> bool:
        """Return False if the device ran out of memory for a table. The states are still whole then."""
        deadline = time.monotonic() + seconds
        while self.unfinished:
            started = time.monotonic()
            try:
                self._launch_each_shape()
            except MemoryError:
                return False
            now = time.monotonic()
            growth = min(LAUNCH_SECONDS / max(now - started, 1e-9), 4)
            self._budget = int(min(self._budget * growth, 2**40)) + 1
            if now >= deadline:
                break
        return True

    def states(self) -> list[np.ndarray]:
        host = self._device.download(self._memory)
        places = zip(self._jobs, self._offsets, strict=True)
        return [host[offset : offset + job.states.size].reshape(job.states.shape) for job, offset in places]

    def one_state_of_each(self) -> list[np.ndarray]:
        """An unfinished one if there is any, which tells how far the job has come."""
        states = []
        for job, offset, table in zip(self._jobs, self._offsets, self._tables, strict=True):
            begin = int(table[0, _STATE]) if len(table) else offset
            states.append(self._device.download(self._memory[begin : begin + job.states.shape[1]])[None])
        return states
