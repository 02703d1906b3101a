"""States on a device. They stay there from launch to launch, and from slice to slice."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumis.backends.base import FINISHED, Job, Kernels
from gpumis.backends.cuda import geometry
from gpumis.backends.cuda.device import Device

LAUNCH_SECONDS = 0.05  # far below the 2 s after which a display GPU kills a launch
_FIRST_WORK = 2**22  # hops or attempts, over all the blocks of a first launch
_LONG_BLANK = 2**13  # words. To leave out so many zeros is worth a further copy.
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


def _written_words(states: np.ndarray) -> int:
    """How many of each state must be sent. Fresh ones end in empty records."""
    if states.shape[1] < _LONG_BLANK:
        return states.shape[1]
    written = int(np.flatnonzero(states.any(axis=0)).max()) + 1
    return written if states.shape[1] - written >= _LONG_BLANK else states.shape[1]


class Resident:
    """One array on the device holds the plans, the states and the scratch. A table lists the replicas."""

    def __init__(self, device: Device, jobs: Sequence[Job], overrides: Overrides) -> None:
        self._device = device
        self._jobs = jobs
        self._overrides = overrides
        self._staged = self._staged_words()
        ends = np.cumsum([job.plan.size + job.states.size for job in jobs]).tolist()
        self._offsets = [end - job.states.size for job, end in zip(jobs, ends, strict=True)]  # of the states
        self._kept_words = size = ends[-1]
        tables = []
        for job, offset, staged in zip(jobs, self._offsets, self._staged, strict=True):
            waiting = np.flatnonzero(job.states[:, FINISHED] == 0)
            table = np.zeros((len(waiting), 4), dtype=np.int64)
            table[:, _PLAN] = offset - job.plan.size
            table[:, _STATE] = offset + waiting * job.states.shape[1]
            if not staged:
                words = job.engine.on_cuda.lattice_words(job.plan)
                table[:, _SCRATCH] = size + words * np.arange(len(table))
                size += words * len(table)
            tables.append(table)
        self._table = np.concatenate(tables)  # of the unfinished replicas
        self._memory = self._uploaded(size)
        self._at_first = self.unfinished
        self._budget = max(_FIRST_WORK // max(self._at_first, 256), 1)
        self._shape_for(self.unfinished)

    def _uploaded(self, size: int) -> Any:
        written = [_written_words(job.states) for job in self._jobs]
        parts = []
        for job, offset, words in zip(self._jobs, self._offsets, written, strict=True):
            parts.append((offset - job.plan.size, job.plan))
            width = job.states.shape[1]
            if words == width:
                parts.append((offset, job.states.ravel()))
            else:
                parts += [(offset + row * width, state[:words]) for row, state in enumerate(job.states)]
        sent = sum(len(part) for _, part in parts)
        if size - sent > max(sent, _LONG_BLANK * len(parts)):
            return self._device.assemble(size, parts)
        whole = np.zeros(size, dtype=np.int64)
        for offset, part in parts:
            whole[offset : offset + len(part)] = part
        return self._device.upload(whole)

    @property
    def unfinished(self) -> int:
        return len(self._table)

    @property
    def is_mostly_unfinished(self) -> bool:
        return 2 * self.unfinished > self._at_first

    def _room_words(self, engine: Kernels) -> int:
        """For a lattice in shared memory."""
        allowed = self._overrides.shared_bytes
        allowed = self._device.shared_bytes if allowed is None else allowed
        beyond_the_bound = max(
            self._device.static_shared_bytes(engine.name) - engine.on_cuda.static_shared_bytes, 0
        )
        return geometry.room_words(engine.on_cuda, allowed - beyond_the_bound)

    def _staged_words(self) -> list[int]:
        """The shared memory for each job's lattice, or 0 if that does not fit.

        A class of sizes gets what its largest needs. Any more could cost a multiprocessor one of its blocks.
        """
        rooms = {engine: self._room_words(engine) for engine in {job.engine for job in self._jobs}}
        classes = []
        largest: dict[tuple[Kernels, int], int] = {}
        for job in self._jobs:
            words = job.engine.on_cuda.lattice_words(job.plan)
            its_class = job.engine, geometry.staged_class(words)
            fits = words <= rooms[job.engine]
            classes.append(its_class if fits else None)
            if fits:
                largest[its_class] = max(largest.get(its_class, 0), words)
        return [0 if each is None else largest[each] for each in classes]

    def _shape(self, job: Job, staged: int, blocks: int) -> _Shape:
        kernel = job.engine.on_cuda
        device = self._device
        room = device.multiprocessors, device.shared_bytes
        useful = kernel.useful_threads(job.plan)
        threads = self._overrides.block_size or geometry.block_size(kernel, useful, blocks, 8 * staged, *room)
        return _Shape(job.engine.name, threads, 8 * (staged + kernel.buffer_words(threads)))

    def _shape_for(self, blocks: int) -> None:
        """Fewer blocks may each have more threads."""
        shapes = [
            self._shape(job, staged, blocks) for job, staged in zip(self._jobs, self._staged, strict=True)
        ]
        self._shapes = list(dict.fromkeys(shapes))
        self._shape_of_job = np.array([self._shapes.index(shape) for shape in shapes])
        self._shaped_for = blocks

    def _job_of(self, table: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._offsets, table[:, _STATE], side="right") - 1

    def _launch_each_shape(self) -> None:
        kinds = self._shape_of_job[self._job_of(self._table)]
        # No copy comes between the launches, so that the device can run them side by side.
        tables = {
            self._shapes[kind]: self._device.upload(self._table[kinds == kind]) for kind in np.unique(kinds)
        }
        budget = np.int64(self._overrides.budget or self._budget)
        for shape, table in tables.items():
            arguments = (self._memory, table, budget)
            self._device.launch(shape.kernel, len(table), shape.threads, shape.shared_bytes, arguments)
        if 4 * self.unfinished < 3 * self._shaped_for:  # for the next round, while this one runs
            self._shape_for(self.unfinished)
        table = np.concatenate([self._device.download(table) for table in tables.values()])
        self._table = table[table[:, _FINISHED] == 0]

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
        host = self._device.download(self._memory[: self._kept_words])
        places = zip(self._jobs, self._offsets, strict=True)
        return [host[offset : offset + job.states.size].reshape(job.states.shape) for job, offset in places]

    def one_state_of_each(self, lengths: Sequence[int]) -> list[np.ndarray]:
        """The first words of an unfinished one if there is any, which tell how far the job has come."""
        begins = np.array(self._offsets)
        begins[self._job_of(self._table)] = self._table[:, _STATE]
        return [
            self._device.download(self._memory[begin : begin + words])[None]
            for begin, words in zip(begins.tolist(), lengths, strict=True)
        ]
