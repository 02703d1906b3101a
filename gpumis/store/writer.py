"""Results on their way into a store, or into a Dataset in memory."""

import itertools
import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpumis.store import metadata
from gpumis.store.arrays import Group, chunks_of, locate
from gpumis.store.layout import Layout


class Output(NamedTuple):
    """One page of results for some replicas of one point."""

    point: int
    page: int
    first_record: int
    replicas: np.ndarray
    values: dict[str, np.ndarray]


class Sink:
    """Where outputs go: into a store, into memory, or to a function."""

    path: Path | None = None
    waiting_bytes = 0

    def __init__(self, layout: Layout, page_length: int) -> None:
        self.layout = layout
        self.experiment = layout.experiment
        self.page_length = page_length
        self.pages = math.ceil(self.experiment.schedule.records / page_length)
        self.done = [np.zeros(point.replicas, dtype=bool) for point in self.experiment.points]

    def neighbourhoods(self) -> list[Any]:
        """For each point, a label that it shares with those that are best finished at about the same time."""
        return [0] * len(self.done)

    @abstractmethod
    def add(self, output: Output) -> None: ...

    def flush(self) -> None:
        """Write whatever waits."""

    def finish(self) -> None:
        assert all(done.all() for done in self.done)


class Stream(Sink):
    def __init__(self, layout: Layout, page_length: int, consume: Callable[[Output], None]) -> None:
        super().__init__(layout, page_length)
        self._consume = consume

    def add(self, output: Output) -> None:
        self._consume(output)
        if output.page == self.pages - 1:
            self.done[output.point][output.replicas] = True


class Memory(Sink):
    def __init__(self, layout: Layout, page_length: int) -> None:
        super().__init__(layout, page_length)
        self._arrays = {}
        for name, variable in layout.variables.items():
            dtype = layout.held_type(name)
            self._arrays[name] = np.full(
                layout.shape(name), np.nan if dtype.kind == "f" else variable.fill, dtype
            )

    def add(self, output: Output) -> None:
        rows: tuple[Any, ...] = (*self.experiment.place(output.point), output.replicas)
        for name, values in output.values.items():
            own = [slice(length) for length in values.shape[1:]]
            if self.layout.variables[name].is_paged:
                own[0] = slice(output.first_record, output.first_record + values.shape[1])
            self._arrays[name][(*rows, *own)] = values
        if output.page == self.pages - 1:
            self._arrays["done"][rows] = True
            self.done[output.point][output.replicas] = True

    def dataset(self, attributes: dict[str, Any]) -> xr.Dataset:
        variables = {
            name: (self.layout.dims(name), self._arrays[name], {"long_name": variable.meaning})
            for name, variable in self.layout.variables.items()
        }
        labels = {
            name: (dims, np.asarray(values)) for name, (dims, values) in self.layout.coordinates.items()
        }
        return xr.Dataset(variables, labels, attributes | {"complete": 1})


_Piece = tuple[int, np.ndarray, np.ndarray]  # a point, some of its replicas in order, and their values


class Writer(Sink):
    """Gathers outputs, since a chunk costs as much to write for one replica as for all of its own."""

    path: Path

    def __init__(
        self, group: Group, layout: Layout, page_length: int, path: Path, check_lock: Callable[[], None]
    ) -> None:
        self._arrays = {name: group[name] for name in layout.variables}
        for name, variable in layout.variables.items():
            if variable.may_be_nan:  # zarr would drop a chunk that holds only NaN, as if it were padding
                self._arrays[name] = group[name].with_config({"write_empty_chunks": True})
            if variable.is_paged:  # an older release may have chosen other pages
                page_length = self._arrays[name].chunks[len(layout.experiment.axes) + 1]
        super().__init__(layout, page_length)
        self.group = group
        self.path = path
        self._check_lock = check_lock
        self._waiting: dict[tuple[int, int], list[Output]] = defaultdict(list)

    def neighbourhoods(self) -> list[Any]:
        """The points that share a chunk of the largest array, which is written again for each that ends."""
        shape = max(self._arrays.values(), key=lambda stored: stored.nbytes).chunks
        return [locate(self.experiment, index, shape)[0] for index in range(len(self.done))]

    def add(self, output: Output) -> None:
        self._waiting[output.point, output.page].append(output)
        self.waiting_bytes += sum(values.nbytes for values in output.values.values())

    def flush(self) -> None:
        """Write the data, and only when it is on the disk, `done`."""
        self._check_lock()
        pieces: dict[tuple[str, int], list[_Piece]] = defaultdict(list)
        finished = []
        for (point, page), outputs in sorted(self._waiting.items()):
            # A page comes twice if its worker was lost before its state was saved.
            replicas, rows = np.unique(np.concatenate([each.replicas for each in outputs]), return_index=True)
            for name in outputs[0].values:
                values = np.concatenate([each.values[name] for each in outputs])
                pieces[name, outputs[0].first_record // self.page_length].append(
                    (point, replicas, values[rows])
                )
            if page == self.pages - 1:
                finished.append((point, replicas, np.ones(len(replicas), dtype=bool)))
        for (name, page), own in pieces.items():
            self._write(name, page, own)
        self.group.store.settle()
        self._write("done", 0, finished)
        for point, replicas, _ in finished:
            self.done[point][replicas] = True
        self.group.store.settle()
        self._waiting.clear()
        self.waiting_bytes = 0

    def _write(self, name: str, page: int, pieces: list[_Piece]) -> None:
        """Each chunk is read and written once. What else it holds stays."""
        stored = self._arrays[name]
        pages = (page,) if self.layout.variables[name].is_paged else ()
        shape = stored.chunks
        by_chunk = defaultdict(list)
        length = shape[len(self.experiment.axes)]
        for point, replicas, values in (piece for piece in pieces if piece[2].size):
            block, within = locate(self.experiment, point, shape)
            edges = [0, *(np.flatnonzero(np.diff(replicas // length)) + 1), len(replicas)]
            for rows in itertools.starmap(slice, itertools.pairwise(edges)):
                place = (*within, replicas[rows] % length, *map(slice, values.shape[1:]))
                by_chunk[(*block, int(replicas[rows][0] // length), *pages)].append((place, values[rows]))
        for block, parts in by_chunk.items():
            chunk = stored.blocks[block]
            for place, values in parts:
                chunk[place] = values
            stored.blocks[block] = chunk

    def finish(self) -> None:
        self.flush()
        super().finish()
        self.group.update_attributes({"complete": 1})
        self.group.store.settle()
        metadata.write_copy(self.path, metadata.read(self.path).updated({"complete": 1}))

    def audit(self, pages_written: list[np.ndarray]) -> list[np.ndarray]:
        """Read the store back, and set `done` to what it can prove.

        `pages_written` is what the checkpoint claims for each point's replicas. The result marks the
        replicas that have lost data, and must start again.
        """
        lost = [np.zeros_like(done) for done in self.done]
        for name in reversed(self._arrays):
            variable = self.layout.variables[name]
            for block, parts in chunks_of(name, self._arrays[name].chunks, self.experiment).items():
                chunk = self._read(name, block)
                for index, rows, within in parts:
                    if name == "done":
                        self.done[index][rows] = chunk[within]
                        continue
                    empty = variable.is_padding(chunk[within]).reshape(rows.stop - rows.start, -1).all(axis=1)
                    page = block[-1] if variable.is_paged else self.pages
                    promised = self.done[index][rows] | (pages_written[index][rows] > page)
                    lost[index][rows] |= promised & empty
        for done, damaged in zip(self.done, lost, strict=True):
            done &= ~damaged
        self._write(
            "done", 0, [(index, np.flatnonzero(own), self.done[index][own]) for index, own in enumerate(lost)]
        )
        self.group.store.settle()
        return lost

    def _read(self, name: str, block: tuple[int, ...]) -> np.ndarray:
        """A damaged chunk is emptied."""
        stored = self._arrays[name]
        try:
            return stored.blocks[block]
        except (ValueError, RuntimeError):
            stored.blocks[block] = stored.fill_value
            return stored.blocks[block]
