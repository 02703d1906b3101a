"""Start a run or take one up again. Every check comes before the first write."""

import json
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, Interrupted, LimitError, RunError, shell_word
from gpumis.common.options import Compute
from gpumis.engines import ENGINES, advice
from gpumis.experiments import codec
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observed import UserFunction
from gpumis.running.loop import Loop
from gpumis.running.process import caught_signals
from gpumis.running.progress import progress_bar
from gpumis.running.sizes import page_length_of
from gpumis.running.task import Workers
from gpumis.running.workers import LocalWorkers
from gpumis.store import checkpoint, files, metadata, ownership, reader, replacement
from gpumis.store.arrays import Group, lay_out, make_room_for_replicas
from gpumis.store.checkpoint import Batch
from gpumis.store.folder import DurableStore
from gpumis.store.layout import Layout
from gpumis.store.lock import locked
from gpumis.store.metadata import Metadata, resume_command
from gpumis.store.stored_experiment import experiment_of, write_profiles
from gpumis.store.writer import Memory, Output, Sink, Stream, Writer
from gpumis.version import FORMAT_VERSION, STREAM_VERSION, __version__

_log = logging.getLogger("gpumis")


@contextmanager
def _workers(experiment: Experiment, compute: Compute) -> Iterator[Workers]:
    backend = checks.choice("backend", compute.get("backend", "auto"), ("auto", "cpu", "cuda"))
    threads = compute.get("threads")
    scheduler = compute.get("scheduler")
    if threads is not None:
        threads = checks.whole("threads", threads, 1, limits.MAX_THREADS)
    checks.switch("progress", compute.get("progress"))
    workers: Workers
    if scheduler is None:
        workers = LocalWorkers(backend, threads, experiment.points)
    elif threads is not None:
        raise InputError("`threads` cannot be combined with `scheduler`: each worker uses its own threads.")
    else:
        from gpumis.running.cluster import ClusterWorkers

        workers = ClusterWorkers(backend, scheduler, experiment)
    with closing(workers):
        yield workers


@contextmanager
def _failures_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        finished = f"For any replicas that had finished: gpumis show {shell_word(path)}"
        raise LimitError(f"{error} Resuming would end in the same way. {finished}") from error
    except (OSError, RunError) as error:
        cause = f"Cannot write to {path}: {error.strerror or error}." if isinstance(error, OSError) else error
        remedy = f" What was written is safe. Once that is put right: {resume_command(path)}"
        raise RunError(f"{cause}{remedy if os.path.isdir(path) else ''}") from error


def _drive(writer: Sink, workers: Workers, begun: list[Batch], stop: Event, compute: Compute) -> None:
    common = writer.experiment.common
    replicas = sum(map(len, writer.done))
    _log.info(workers.note)
    for note in advice(writer.experiment.points) if _log.isEnabledFor(logging.INFO) else ():
        _log.info(note)
    _log.info(f"Seed {common.seed}" + (f", writing to {writer.path}" if writer.path else ""))
    with progress_bar(bool(compute.get("progress")), writer.experiment.ensemble, replicas) as report:
        Loop(writer, workers, begun).run(stop, report)
    if writer.path is not None:
        with suppress(OSError):
            (writer.path / checkpoint.NAME).unlink()


def _lay_out(path: Path, layout: Layout, page_length: int, described: Metadata) -> Group:
    """One atomic write marks the store unfinished and names its size. The rest then follows."""
    path.mkdir(exist_ok=True)
    write_profiles(path, layout.experiment)
    metadata.write_copy(path, described)
    store = DurableStore(path)
    zarr.open_group(store, mode="a", zarr_format=3).update_attributes(described.attributes)
    store.settle()
    group = lay_out(store, layout, page_length, described.attributes)
    store.settle()
    return group


def _begin(path: Path, layout: Layout, page_length: int, attributes: dict[str, Any], replaces: bool) -> None:
    """Make an empty store, beside any that it replaces."""

    def build(draft: Path) -> None:
        _lay_out(draft, layout, page_length, Metadata.new(attributes))
        if replaces:
            replacement.mark(draft, path)

    files.put_in_place(replacement.beside(path) if replaces else path, replaces, build)


def _run_in_memory(layout: Layout, page_length: int, compute: Compute) -> xr.Dataset:
    with _workers(layout.experiment, compute) as workers:
        memory = Memory(layout, page_length)
        attributes = _attributes(layout.experiment, workers)
        _drive(memory, workers, [], Event(), compute)
    return memory.dataset(attributes)


def _attributes(experiment: Experiment, workers: Workers) -> dict[str, Any]:
    points = experiment.points
    functions = {
        each.name: each.origin for each in experiment.common.observables if isinstance(each, UserFunction)
    }
    return {
        "gpumis_version": __version__,
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "ensemble": experiment.ensemble,
        "seed": str(experiment.common.seed),
        "copies": experiment.common.copies,
        "engine": ", ".join(sorted({ENGINES[point.engine].known_as for point in points})),
        "rate_resolution": max(ENGINES[point.engine].rate_resolution(point) for point in points),
        "experiment": json.dumps(codec.encode(experiment, by_name=True)),
        **({"functions": json.dumps(functions)} if functions else {}),
        **({"tables": json.dumps(experiment.tables)} if experiment.tables else {}),
        "complete": 0,
        "backend": workers.name,
        "hardware": workers.hardware,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def stream(
    experiment: Experiment, consume: Callable[[Output], None], compute: Compute, tell: Callable[[str], None]
) -> None:
    """Hand over each output as it comes, and keep nothing. After the loss of a worker, one may come twice.

    `tell` first gets the note on where it runs.
    """
    sink = Stream(Layout(experiment), page_length_of(experiment), consume)
    replicas = sum(point.replicas for point in experiment.points)
    is_shown = bool(compute.get("progress"))
    with (
        _workers(experiment, compute) as workers,
        progress_bar(is_shown, "pilot", replicas, stays=False) as report,
    ):
        tell(workers.note)
        Loop(sink, workers, []).run(Event(), report)


def _result(path: Path, layout: Layout, compute: Compute) -> xr.Dataset:
    dataset = reader.open_as(path, layout)
    if compute.get("scheduler") is None:
        return dataset
    from gpumis.running.cluster import readable_without_workers

    return readable_without_workers(dataset, path)


def check_destination(experiment: Experiment, options: Mapping[str, Any]) -> None:
    overwrite = checks.switch("overwrite", options.get("overwrite"))
    if options.get("out") is not None:
        files.check_vacant(files.as_path("out", options["out"]), overwrite)
    elif (size := Layout(experiment).held_bytes) > limits.MAX_MEMORY_BYTES:
        text = "The result would take {:.3g} GB of memory. Give `out`, and it streams to a store."
        raise InputError(text, size / 1e9)


def run(experiment: Experiment, out: Any, overwrite: Any, compute: Compute) -> xr.Dataset:
    check_destination(experiment, {"out": out, "overwrite": overwrite})
    layout = Layout(experiment)
    page_length = page_length_of(experiment)
    if out is None:
        return _run_in_memory(layout, page_length, compute)
    path = files.as_path("out", out)
    if replaces := path.exists() and not files.is_empty(path):
        replacement.check_possible(path)
    place = replacement.beside(path) if replaces else path
    with _workers(experiment, compute) as workers:
        try:
            with caught_signals() as stop, _failures_explained(place):
                _begin(path, layout, page_length, _attributes(experiment, workers), replaces)
                with locked(place) as check_lock:
                    group = zarr.open_group(DurableStore(place), mode="r+")
                    _drive(Writer(group, layout, page_length, place, check_lock), workers, [], stop, compute)
                place = replacement.complete(place)
        except KeyboardInterrupt:
            raise Interrupted(place, metadata.functions_of(place)) from None
    return _result(place, layout, compute)


def _survivors(writer: Writer, saved: list[Batch]) -> list[Batch]:
    """The saved replicas that are neither finished nor missing an earlier page."""
    pages_written = [np.zeros(len(done), dtype=np.int32) for done in writer.done]
    for batch in saved:
        pages_written[batch.point][batch.replicas] = batch.page
    lost = writer.audit(pages_written)
    if count := sum(int(each.sum()) for each in lost):
        _log.warning(f"{count} replicas had damaged or missing data, and are computed again.")
    kept = [batch.subset(~(writer.done[batch.point] | lost[batch.point])[batch.replicas]) for batch in saved]
    return [batch for batch in kept if len(batch.replicas)]


def _reopen(
    path: Path, layout: Layout, old: Metadata, workers: Workers, check_lock: Callable[[], None]
) -> Writer:
    changes = _attributes(layout.experiment, workers) | {"created": old.attributes["created"]}
    for key in ("backend", "hardware"):  # which list all that have worked on the store
        before = old.attributes[key]
        changes[key] = before if changes[key] in before else f"{before}, {changes[key]}"
    ownership.clear_debris(path, layout)
    group = zarr.open_group(DurableStore(path), mode="a", zarr_format=3, use_consolidated=False)
    make_room_for_replicas(group, layout.experiment)
    page_length = page_length_of(layout.experiment)
    group = _lay_out(path, layout, page_length, old.updated(changes))
    return Writer(group, layout, page_length, path, check_lock)


def resume(
    path: Path, compute: Compute, adapt: Callable[[Experiment], Experiment] | None = None
) -> xr.Dataset:
    """Finish or repair the store at `path`. `adapt` may give its experiment replicas or functions."""
    metadata.readable(path)  # before a lock is left in something that is no store
    if replacement.is_waiting(path):
        waiting = replacement.beside(path)
        _log.warning(
            f"This is the old store. The run that was to overwrite it goes on with: {resume_command(waiting)}"
        )
    try:
        with locked(path) as check_lock:
            old = metadata.readable(path)  # under the lock, since another process may have added replicas
            metadata.check_stream(path, old.attributes.get("stream_version"))
            experiment = experiment_of(old.attributes, path)
            layout = Layout(experiment)
            ownership.check_resumable(path, layout)
            if adapt is not None and (adapted := adapt(experiment)) is not experiment:
                experiment = adapted
                layout = Layout(experiment)
            saved = checkpoint.load(path, experiment)
            with _workers(experiment, compute) as workers, _failures_explained(path):
                writer = _reopen(path, layout, old, workers, check_lock)
                begun = _survivors(writer, saved)
                with caught_signals() as stop:
                    _drive(writer, workers, begun, stop, compute)
        with caught_signals(), _failures_explained(path):
            path = replacement.complete(path)
    except KeyboardInterrupt:  # reading a large store back takes long, and may be cut short at any point
        raise Interrupted(path, metadata.functions_of(path)) from None
    return _result(path, layout, compute)
