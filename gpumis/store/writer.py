"""Results on their way into a store."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zarr

from gpumis.experiments.experiment import Experiment
from gpumis.experiments.variables import DONE
from gpumis.store import record, schema
from gpumis.store.arrays import Chunk, array, chunks_of
from gpumis.store.durable import DurableStore


class Output(NamedTuple):
    """One page of results for some replicas of one point."""

    point: int
    page: int
    replicas: np.ndarray
    values: dict[str, np.ndarray]


class Writer:
    """Gathers outputs, since a chunk costs as much to write for one replica as for all of its own."""

    def __init__(
        self,
        group: zarr.Group,
        experiment: Experiment,
        path: Path | None,
        check_lock: Callable[[], None] = lambda: None,
    ) -> None:
        self.group, self.experiment, self.path, self._check_lock = group, experiment, path, check_lock
        self._arrays = {name: array(group, name) for name in (*experiment.variables, "done")}
        for name in (name for name, variable in experiment.variables.items() if variable.may_be_nan):
            # zarr would drop a chunk that holds only NaN, as if it were padding.
            self._arrays[name] = self._arrays[name].with_config({"write_empty_chunks": True})
        self._waiting: dict[tuple[int, int], list[Output]] = defaultdict(list)
        self.waiting_bytes = 0
        # An older release may have chosen other pages, which the chunks show.
        paged = [
            self._arrays[name].chunks for name, variable in experiment.variables.items() if variable.is_paged
        ]
        self.page_length: int = (
            paged[0][len(experiment.axes) + 1] if paged else schema.page_length(experiment)
        )
        self.pages = experiment.common.pages(self.page_length)
        self.done = [np.zeros(point.replicas, dtype=bool) for point in experiment.points]

    def add(self, output: Output) -> None:
        self._waiting[output.point, output.page].append(output)
        self.waiting_bytes += sum(values.nbytes for values in output.values.values())

    def _settle(self) -> None:
        if isinstance(self.group.store, DurableStore):
            self.group.store.settle()

    def flush(self) -> None:
        """Write the data, and only when it is on the disk, `done`."""
        self._check_lock()
        finished = {}
        for (point, page), outputs in sorted(self._waiting.items()):
            # A page comes twice if its worker was lost before its state was saved.
            replicas, rows = np.unique(np.concatenate([each.replicas for each in outputs]), return_index=True)
            for name in outputs[0].values:
                values = np.concatenate([each.values[name] for each in outputs])
                self._write(name, point, page, replicas, values[rows])
            if page == self.pages - 1:
                finished[point] = replicas
        self._settle()
        for point, replicas in finished.items():
            self._write("done", point, 0, replicas, np.ones(len(replicas), dtype=bool))
            self.done[point][replicas] = True
        self._settle()
        self._waiting.clear()
        self.waiting_bytes = 0

    def _write(self, name: str, point: int, page: int, replicas: np.ndarray, values: np.ndarray) -> None:
        """Write by slices, since zarr is slow over a list of indices."""
        if not values.size:
            return
        stored, place = self._arrays[name], self.experiment.place(point)
        is_paged = self.experiment.variables.get(name, DONE).is_paged
        first_record = self.experiment.points[point].page(page, self.page_length)[1] if is_paged else 0
        offsets = (first_record, *[0] * values.ndim)
        own = [slice(at, at + length) for at, length in zip(offsets, values.shape[1:], strict=False)]
        order = np.argsort(replicas)
        ordered = replicas[order]
        apart = (np.diff(ordered) > 1) & (np.diff(ordered // stored.chunks[len(place)]) > 0)
        for rows in np.split(order, np.flatnonzero(apart) + 1):
            first, last = replicas[rows[[0, -1]]].tolist()
            selection, block = (*place, slice(first, last + 1), *own), values[rows]
            if len(rows) <= last - first:  # the replicas in between keep what they have
                block = stored[selection]
                block[replicas[rows] - first] = values[rows]
            stored[selection] = block

    def finish(self) -> None:
        self.flush()
        assert all(done.all() for done in self.done)
        self.group.update_attributes({"complete": 1})
        self._settle()
        if self.path is not None:
            record.write_copy(self.path, record.read(self.path).updated({"complete": 1}))

    def audit(self, pages_written: list[np.ndarray]) -> list[np.ndarray]:
        """Read the store back, and set `done` to what it can prove.

        `pages_written` is what the checkpoint claims for each point's replicas. The result marks the
        replicas that have lost data, and must start again.
        """
        lost = [np.zeros_like(done) for done in self.done]
        for name in reversed(self._arrays):
            for chunk in chunks_of(name, self._arrays[name].chunks, self.experiment):
                rows, done = chunk.replicas, self.done[chunk.point]
                values = self._read(name, chunk)
                if name == "done":
                    done[rows] = values
                    continue
                variable, point = self.experiment.variables[name], self.experiment.points[chunk.point]
                empty = variable.is_padding(values).reshape(len(values), -1).all(axis=1)
                page = (
                    point.pages(self.page_length, before=name) + chunk.page
                    if variable.is_paged
                    else self.pages
                )
                promised = done[rows] | (pages_written[chunk.point][rows] > page)
                lost[chunk.point][rows] |= promised & empty
        for number, damaged in enumerate(lost):
            self.done[number] &= ~damaged
            self._write("done", number, 0, np.flatnonzero(damaged), self.done[number][damaged])
        self._settle()
        return lost

    def _read(self, name: str, chunk: Chunk) -> np.ndarray:
        """A damaged chunk is emptied."""
        stored = self._arrays[name]
        try:
            return stored[chunk.selection]
        except (ValueError, RuntimeError):
            stored.blocks[chunk.block] = stored.fill_value
            return stored[chunk.selection]
