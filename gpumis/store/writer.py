"""Results on their way into a store."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import zarr

from gpumis.experiments.experiment import Experiment
from gpumis.experiments.variables import DONE
from gpumis.store import record, schema
from gpumis.store.arrays import array, chunks_of, locate
from gpumis.store.durable import DurableStore


class Output(NamedTuple):
    """One page of results for some replicas of one point."""

    point: int
    page: int
    replicas: np.ndarray
    values: dict[str, np.ndarray]


class Sink(Protocol):
    """Where outputs go: into a store, or into memory."""

    experiment: Experiment
    path: Path | None
    page_length: int
    pages: int
    done: list[np.ndarray]
    waiting_bytes: int

    def neighbourhoods(self) -> list[Any]:
        """For each point, a label that it shares with those that are best finished at about the same time."""

    def add(self, output: Output) -> None: ...

    def flush(self) -> None: ...

    def finish(self) -> None: ...


_Piece = tuple[int, np.ndarray, np.ndarray]  # a point, some of its replicas in order, and their values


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

    def neighbourhoods(self) -> list[Any]:
        """The points that share a chunk of the largest array, which is written again for each that ends."""
        shape = max(self._arrays.values(), key=lambda stored: stored.nbytes).chunks
        return [locate(self.experiment, index, shape)[0] for index in range(len(self.done))]

    def add(self, output: Output) -> None:
        self._waiting[output.point, output.page].append(output)
        self.waiting_bytes += sum(values.nbytes for values in output.values.values())

    def _settle(self) -> None:
        if isinstance(self.group.store, DurableStore):
            self.group.store.settle()

    def flush(self) -> None:
        """Write the data, and only when it is on the disk, `done`."""
        self._check_lock()
        pieces: dict[tuple[str, int], list[_Piece]] = defaultdict(list)
        finished = []
        for (point, page), outputs in sorted(self._waiting.items()):
            # A page comes twice if its worker was lost before its state was saved.
            replicas, rows = np.unique(np.concatenate([each.replicas for each in outputs]), return_index=True)
            first_record = self.experiment.points[point].page(page, self.page_length)[1]
            for name in outputs[0].values:
                values = np.concatenate([each.values[name] for each in outputs])
                pieces[name, first_record // self.page_length].append((point, replicas, values[rows]))
            if page == self.pages - 1:
                finished.append((point, replicas, np.ones(len(replicas), dtype=bool)))
        for (name, page), own in pieces.items():
            self._write(name, page, own)
        self._settle()
        self._write("done", 0, finished)
        for point, replicas, _ in finished:
            self.done[point][replicas] = True
        self._settle()
        self._waiting.clear()
        self.waiting_bytes = 0

    def _write(self, name: str, page: int, pieces: list[_Piece]) -> None:
        """Each chunk is read and written once. What else it holds stays."""
        stored, pages = self._arrays[name], (page,) * self.experiment.variables.get(name, DONE).is_paged
        shape, by_chunk = stored.chunks, defaultdict(list)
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
            variable = self.experiment.variables.get(name, DONE)
            for block, parts in chunks_of(name, self._arrays[name].chunks, self.experiment).items():
                chunk = self._read(name, block)
                for index, rows, within in parts:
                    if name == "done":
                        self.done[index][rows] = chunk[within]
                        continue
                    empty = variable.is_padding(chunk[within]).reshape(rows.stop - rows.start, -1).all(axis=1)
                    earlier = self.experiment.points[index].pages(self.page_length, before=name)
                    page = earlier + block[-1] if variable.is_paged else self.pages
                    promised = self.done[index][rows] | (pages_written[index][rows] > page)
                    lost[index][rows] |= promised & empty
        for done, damaged in zip(self.done, lost, strict=True):
            done &= ~damaged
        self._write(
            "done", 0, [(index, np.flatnonzero(own), self.done[index][own]) for index, own in enumerate(lost)]
        )
        self._settle()
        return lost

    def _read(self, name: str, block: tuple[int, ...]) -> np.ndarray:
        """A damaged chunk is emptied."""
        stored = self._arrays[name]
        try:
            return stored.blocks[block]
        except (ValueError, RuntimeError):
            stored.blocks[block] = stored.fill_value
            return stored.blocks[block]
