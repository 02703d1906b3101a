"""Results on their way into a store, or into a Dataset in memory."""

import math
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpumis.store import metadata
from gpumis.store.arrays import Group, chunks_of, locate, region_of
from gpumis.store.gathering import Gatherer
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

    def __init__(self, layout: Layout, page_length: int) -> None:
        self.layout = layout
        self.experiment = layout.experiment
        self.page_length = page_length
        self.pages = math.ceil(self.experiment.schedule.records / page_length)
        self._done_grid = np.zeros(layout.shape("done"), dtype=bool)
        rows = self._done_grid.reshape(len(self.experiment.points), -1)
        self.done = [row[: point.replicas] for row, point in zip(rows, self.experiment.points, strict=True)]

    def neighbourhoods(self) -> list[Any]:
        """For each point, a label that it shares with those that are best finished at about the same time."""
        return [0] * len(self.done)

    @abstractmethod
    def add(self, output: Output) -> None: ...

    def flush(self) -> None:
        """Make all that has been added safe from a kill or a power cut."""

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
        for name, variable in self.experiment.variables.items():
            dtype = layout.held_type(name)
            fill = np.nan if dtype.kind == "f" else variable.fill
            self._arrays[name] = np.full(layout.shape(name), fill, dtype)
        self._arrays["done"] = self._done_grid

    def add(self, output: Output) -> None:
        rows: tuple[Any, ...] = (*self.experiment.places[output.point], output.replicas)
        for name, values in output.values.items():
            own = [slice(length) for length in values.shape[1:]]
            if self.layout.variables[name].is_paged:
                own[0] = slice(output.first_record, output.first_record + values.shape[1])
            self._arrays[name][(*rows, *own)] = values
        if output.page == self.pages - 1:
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


class Writer(Sink):
    """Writes each chunk once it is whole, and at a `flush` the rest, and then `done`."""

    path: Path

    def __init__(
        self, group: Group, layout: Layout, page_length: int, path: Path, check_lock: Callable[[], None]
    ) -> None:
        self._arrays = {name: group[name] for name in layout.variables}
        for name, variable in layout.variables.items():
            if variable.is_paged:  # an older release may have chosen other pages
                page_length = self._arrays[name].chunks[len(layout.experiment.axes) + 1]
        super().__init__(layout, page_length)
        self.group = group
        self.path = path
        self._check_lock = check_lock
        self._gatherer = Gatherer(self._arrays, self.experiment, self._done_grid, check_lock)
        self._finished: list[tuple[int, np.ndarray]] = []  # points and replicas, since the last flush

    def neighbourhoods(self) -> list[Any]:
        """The points that share a chunk of the largest array, which waits in memory until the last ends."""
        shape = max(self._arrays.values(), key=lambda stored: stored.nbytes).chunks
        return [locate(self.experiment, index, shape)[0] for index in range(len(self.done))]

    def add(self, output: Output) -> None:
        for name, values in output.values.items():
            page = [output.page] if self.layout.variables[name].is_paged else []
            if values.size:
                self._gatherer.add(name, output.point, output.replicas, values, *page)
        if output.page == self.pages - 1:
            self._finished.append((output.point, output.replicas))

    def flush(self) -> None:
        """Write the data, and only when it is on the disk, `done`."""
        self._check_lock()
        self._gatherer.drain()
        self.group.store.settle()
        before = self._done_grid.copy()
        for point, replicas in self._finished:
            self.done[point][replicas] = True
        self._finished.clear()
        self._write_done(before)

    def _write_done(self, before: np.ndarray) -> None:
        """Only the chunks in which it has changed."""
        stored = self._arrays["done"]
        for block in np.ndindex(stored.cdata_shape):
            region = region_of(stored, block)
            if not np.array_equal(self._done_grid[region], before[region]):
                stored[region] = self._done_grid[region]
        self.group.store.settle()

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
        before = self._done_grid.copy()
        for done, damaged in zip(self.done, lost, strict=True):
            done &= ~damaged
        self._write_done(before)
        return lost

    def _read(self, name: str, block: tuple[int, ...]) -> np.ndarray:
        """A damaged chunk is emptied."""
        stored = self._arrays[name]
        try:
            return stored.blocks[block]
        except (ValueError, RuntimeError):
            stored.blocks[block] = stored.fill_value
            return stored.blocks[block]
