"""States on a device. They stay there from launch to launch, and from slice to slice."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpumis.backends.base import FINISHED, Held, Job, Kernels
from gpumis.backends.cuda import geometry
from gpumis.backends.cuda.device import Device, Program
from gpumis.backends.cuda.tuning import Tuner

_LONG_BLANK = 2**13  # words. To leave out so many zeros is worth a further copy.
_LINE_WORDS = 16  # states begin on a line of the device's cache
_PLAN, _STATE, _SCRATCH, _FINISHED = range(4)  # the fields of an Assignment in block.cuh

ProgramFor = Callable[[Job, bool], Program]  # given whether the job's lattice lies in shared memory


class Overrides(NamedTuple):
    """Choices that the checks make for themselves. They change no result."""

    block_size: int | None = None
    shared_bytes: int | None = None
    budget: int | None = None


class _Shape(NamedTuple):
    """Blocks of one shape share a launch."""

    program: Program
    threads: int
    shared_bytes: int


@dataclass
class _Region:
    """The words of one job in the device's array: its plan, its states, and the scratch of its blocks."""

    job: Job  # as it was when it came
    lattice_words: int
    in_shared: bool
    useful_threads: float
    program: Program
    begin: int = 0

    @property
    def states_at(self) -> int:
        return self.begin + _whole_lines(self.job.plan.size)

    @property
    def scratch_at(self) -> int:
        return self.states_at + self.job.states.size

    @property
    def end(self) -> int:
        return self.scratch_at + (0 if self.in_shared else self.lattice_words * len(self.job.states))

    def first_table(self) -> np.ndarray:
        """A row for each unfinished replica."""
        rows = np.flatnonzero(self.job.states[:, FINISHED] == 0)
        table = np.zeros((len(rows), 4), dtype=np.int64)
        table[:, _PLAN] = self.begin
        table[:, _STATE] = self.states_at + rows * self.job.states.shape[1]
        if not self.in_shared:
            table[:, _SCRATCH] = self.scratch_at + rows * self.lattice_words
        return table

    def parts_to_send(self) -> Iterator[tuple[int, np.ndarray]]:
        """Fresh states end in empty records, which need not be sent."""
        yield self.begin, self.job.plan
        states = self.job.states
        width = written = states.shape[1]
        if width > _LONG_BLANK:
            written = int(np.flatnonzero(states.any(axis=0)).max()) + 1
        if width - written < _LONG_BLANK:
            yield self.states_at, states.ravel()
        else:
            for row, state in enumerate(states):
                yield self.states_at + row * width, state[:written]


def _whole_lines(words: int) -> int:
    return -(-words // _LINE_WORDS) * _LINE_WORDS


class Resident:
    """One array on the device holds the jobs. A table on the host lists their unfinished replicas."""

    def __init__(self, device: Device, overrides: Overrides, program_for: ProgramFor) -> None:
        self._device = device
        self._overrides = overrides
        self._program_for = program_for
        self._regions: list[_Region] = []
        self._memory: Any = None
        self._table = np.zeros((0, 4), dtype=np.int64)
        self._tuner = Tuner(0)
        self._shapes: list[_Shape] = []  # of each region
        self._shaped_for = (0, 0)  # the blocks and the doublings

    @property
    def unfinished(self) -> int:
        return len(self._table)

    @property
    def replicas(self) -> int:
        return sum(len(region.job.states) for region in self._regions)

    def _new_region(self, job: Job) -> _Region:
        kernel = job.engine.on_cuda
        allowed = self._overrides.shared_bytes
        room = geometry.room_words(kernel, self._device.shared_bytes if allowed is None else allowed)
        words = kernel.lattice_words(job.plan)
        program = self._program_for(job, words <= room)
        self._device.load(program)
        return _Region(job, words, words <= room, kernel.useful_threads(job.plan), program)

    def _region_of(self, table: np.ndarray) -> np.ndarray:
        return np.searchsorted([region.begin for region in self._regions], table[:, _PLAN])

    def add(self, jobs: Sequence[Job]) -> None:
        """Only these cross the bus. The device copies the others into a new array, which closes their gaps.

        After a MemoryError all is as it was.
        """
        parts: list[tuple[int, Any]] = []
        begins = []
        size = 0
        for region in self._regions:
            begins.append(_whole_lines(size))
            parts.append((begins[-1], self._memory[region.begin : region.scratch_at]))
            size = begins[-1] + region.end - region.begin
        added = [self._new_region(job) for job in jobs]
        for region in added:
            region.begin = _whole_lines(size)
            parts += region.parts_to_send()
            size = region.end
        self._memory = self._device.assemble(size, parts)
        del parts  # which hold on to the old array
        self._device.release()
        self._move_regions(begins)
        self._regions += added
        before = self.unfinished
        self._table = np.concatenate([self._table, *(region.first_table() for region in added)])
        self._shapes = []
        if self.unfinished > 2 * before:  # a launch would last too long
            self._tuner = Tuner(self.unfinished)

    def _move_regions(self, begins: list[int]) -> None:
        shifts = np.array(begins, dtype=int) - np.array([region.begin for region in self._regions], dtype=int)
        shift = shifts[self._region_of(self._table)]
        self._table[:, _PLAN] += shift
        self._table[:, _STATE] += shift
        self._table[:, _SCRATCH] += np.where(self._table[:, _SCRATCH] > 0, shift, 0)
        for region, begin in zip(self._regions, begins, strict=True):
            region.begin = begin

    def _staged_words(self) -> list[int]:
        """The shared memory for each job's lattice, or 0 if that does not fit.

        A class of sizes gets what its largest needs. Any more could cost a multiprocessor one of its blocks.
        """
        classes = [
            (region.job.engine, geometry.staged_class(region.lattice_words)) for region in self._regions
        ]
        largest: dict[tuple[Kernels, int], int] = {}
        for region, its_class in zip(self._regions, classes, strict=True):
            if region.in_shared:
                largest[its_class] = max(largest.get(its_class, 0), region.lattice_words)
        pairs = zip(self._regions, classes, strict=True)
        return [largest[its_class] if region.in_shared else 0 for region, its_class in pairs]

    def _shape(self, region: _Region, staged: int) -> _Shape:
        kernel = region.job.engine.on_cuda
        threads = self._overrides.block_size
        if threads is None:
            room = self._device.multiprocessors, self._device.shared_bytes
            guess = geometry.block_size(kernel, region.useful_threads, self._tuner.blocks, 8 * staged, *room)
            threads = geometry.doubled(guess, self._tuner.doublings)
        return _Shape(region.program, threads, 8 * (staged + kernel.buffer_words(threads)))

    def _sort_by_shape(self) -> dict[_Shape, int]:
        """Put the rows of each shape together in the table, and count them."""
        wanted = self._tuner.blocks, self._tuner.doublings
        if not self._shapes or wanted != self._shaped_for:
            self._shapes = list(map(self._shape, self._regions, self._staged_words()))
            self._shaped_for = wanted
        numbers: dict[_Shape, int] = {}
        of_regions = np.array([numbers.setdefault(shape, len(numbers)) for shape in self._shapes])
        of_rows = of_regions[self._region_of(self._table)]
        self._table = self._table[of_rows.argsort(kind="stable")]
        counts = np.bincount(of_rows, minlength=len(numbers)).tolist()
        return {shape: count for shape, count in zip(numbers, counts, strict=True) if count}

    def launch(self) -> None:
        """Give each unfinished replica one budget of work. After a MemoryError all is as it was."""
        counts = self._sort_by_shape()
        # No copy comes between the launches, so that the device can run them side by side.
        on_the_device = self._device.upload(self._table)
        budget = np.int64(self._overrides.budget or self._tuner.budget)
        first = 0
        for shape, blocks in counts.items():
            arguments = (self._memory, on_the_device[first : first + blocks], budget)
            self._device.launch(shape.program, blocks, shape.threads, shape.shared_bytes, arguments)
            first += blocks
        seconds = self._device.wait()
        table = self._device.download(on_the_device)
        self._table = table[table[:, _FINISHED] == 0]
        self._tuner.record(seconds, len(table), len(table) - self.unfinished)

    def held(self) -> list[Held]:
        running = np.bincount(self._region_of(self._table), minlength=len(self._regions)).tolist()
        jobs = [region.job for region in self._regions]
        return [
            Held(job.name, len(job.states), len(job.states) - count)
            for job, count in zip(jobs, running, strict=True)
        ]

    def one_state(self, name: int, words: int) -> np.ndarray | None:
        """The first words of an unfinished replica of this job, if it has one here."""
        begins = [region.begin for region in self._regions if region.job.name == name]
        rows = np.flatnonzero(np.isin(self._table[:, _PLAN], begins))
        if not len(rows):
            return None
        begin = int(self._table[rows[0], _STATE])
        return self._device.download(self._memory[begin : begin + words])

    def copy(self, index: int) -> Job:
        """The job at this place in `held`, as it is now."""
        region = self._regions[index]
        words = self._device.download(self._memory[region.states_at : region.scratch_at])
        return region.job._replace(states=words.reshape(region.job.states.shape))

    def remove(self, indices: Collection[int]) -> None:
        self._table = self._table[~np.isin(self._region_of(self._table), list(indices))]
        self._regions = [region for index, region in enumerate(self._regions) if index not in indices]
        self._shapes = []
        if not self._regions:
            self._memory = None
            self._device.release()
