"""Workers on a Dask cluster. They compute, and the client writes."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import cloudpickle
import dask.config
import xarray as xr

from gpumis.backends.base import Pace
from gpumis.common import limits
from gpumis.common.errors import InputError, RunError, one_line
from gpumis.engines import engines_of
from gpumis.experiments.experiment import Experiment
from gpumis.running import remote
from gpumis.running.backend_choice import LARGE_GPU, forecast
from gpumis.running.remote import Description, Terms, Token
from gpumis.running.task import LOST, Outcome, Place, Task
from gpumis.store.checkpoint import Batch
from gpumis.version import release

SLICE_SECONDS = 3.0
CONNECT_SECONDS = 10
ALONE_SECONDS = 300.0  # for a batch system to replace the last worker
FETCH_SECONDS = 5  # for the newest states, when a run is stopped
_MOST_DEATHS = 3
_log = logging.getLogger("gpumis")


def _connect(scheduler: Any) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "`scheduler` needs Dask distributed. Install gpumis with the extra [distributed]."
        ) from None
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError("`scheduler` must be an address or a distributed.Client, not {!r:.40}.", scheduler)
    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError("`scheduler` {} cannot be reached: {}.", scheduler, error) from None


def _packed(points: Any) -> bytes:
    """Dask would lose the worker, and the task with it, if it failed to unpickle a user's function."""
    try:
        return cloudpickle.dumps(points)
    except Exception as error:
        raise InputError("A function in `observe` cannot be sent to a worker: {}.", one_line(error)) from None


def _describer() -> Callable[[str, bytes, bytes, Any], Description | str]:
    # A nested function travels whole, so it runs on a worker that lacks gpumis too.
    def describe(wanted: str, terms: bytes, point: bytes, dask_worker: Any = None) -> Any:
        """The worker's description, or why it is refused."""
        try:
            from gpumis import version

            if version.release() != wanted:
                return f"version mismatch: it has gpumis {version.release()}, the client {wanted}."
            from gpumis.running import remote
        except ImportError as error:
            return f"gpumis cannot be imported there ({error})."
        try:
            remote.unpacked(point)
            return remote.describe(remote.unpacked(terms), dask_worker)
        except ValueError as error:
            return getattr(error, "message", str(error))

    return describe


def _survey(client: Any, terms: Terms, point: bytes) -> list[Description]:
    describe = partial(_describer(), terms.release, _packed(terms), point)

    # The self-check compiles, and on the worker's own thread that would hold up its heartbeats.
    async def in_a_thread(dask_worker: Any) -> Any:
        return await asyncio.to_thread(describe, dask_worker)

    reports = {}
    try:
        if client.nthreads():
            reports = client.run(in_a_thread, on_error="return")
        # A worker that left while it was asked is no fault.
        reports = {address: each for address, each in reports.items() if not isinstance(each, OSError)}
        if not reports:
            _log.warning("Waiting for a worker to join the cluster.")
            # An adaptive cluster starts its first worker only for a task.
            reports = {"the first address": client.submit(describe, pure=False).result()}
    except Exception as error:
        raise RunError(f"The cluster failed: {type(error).__name__}: {error}") from error
    for address, report in reports.items():
        if isinstance(report, BaseException):
            raise RunError(f"The worker at {address} failed: {type(report).__name__}: {report}") from report
        if isinstance(report, str):
            raise InputError("The worker at {} is refused: {}", address, report)
    return list(reports.values())


def readable_without_workers(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    """Dask's default client has its workers read a lazy Dataset. So load one that they cannot see."""
    if not dataset.chunks or dask.config.get("scheduler", None) != "dask.distributed":
        return dataset
    import distributed

    sees = distributed.get_client().run(os.path.isdir, str(path.resolve()), on_error="ignore")
    if (sees and all(sees.values())) or dataset.nbytes > limits.MAX_MEMORY_BYTES:
        return dataset
    return dataset.load(scheduler="threads")


class ClusterWorkers:
    grows = True

    def __init__(self, backend: str, scheduler: Any, experiment: Experiment) -> None:
        packed = _packed(experiment.common)
        self._client = _connect(scheduler)
        self._ours = self._client is not scheduler
        self._sent: dict[Any, str | None] = {}  # Dask's futures, each with any worker that it is bound to
        self._deaths = 0  # in a row, of workers with a task, while no slice has ended
        self._counted = -float("inf")
        self._alone_since: float | None = None
        self.slots: dict[Hashable, int] = {}
        try:
            reason = self._why_cores(experiment) if backend == "auto" else None
            engines = tuple(engine.name for engine in engines_of(experiment.points))
            self._terms = Terms(release(), "cpu" if reason else backend, engines)
            described = _survey(self._client, self._terms, packed)
        except BaseException:
            self.close()
            raise
        self.name = ", ".join(sorted({each.name for each in described}))
        self.hardware = ", ".join(sorted({each.hardware for each in described}))
        self.pace = Pace(SLICE_SECONDS, min(each.room for each in described), keeps_states=True)
        self._most_slots = min(each.slots for each in described) if self.pace.room else None
        self.note = (
            f"Running on {len(described)} Dask worker{'s' if len(described) > 1 else ''} ({self.name})"
        )
        self.note += f": {reason}." if reason else "."

    def _why_cores(self, experiment: Experiment) -> str | None:
        """Even if each worker had a large GPU."""
        threads = list(self._threads().values()) or [1]
        return forecast(experiment.points, sum(threads), LARGE_GPU * len(threads), False).why_cores()

    def _threads(self) -> dict[str, int]:
        try:
            return self._client.nthreads()
        except OSError as error:
            raise RunError("The connection to the Dask scheduler is lost.") from error

    def count(self) -> int:
        """Workers come and go, as a batch system starts and ends their jobs."""
        if self._client.status != "running":
            raise RunError("The connection to the Dask scheduler is lost.")
        if time.monotonic() > self._counted + 1:
            threads = self._threads()
            self.slots = {worker: min(count, self._most_slots or count) for worker, count in threads.items()}
            self._counted = time.monotonic()
            for sent, worker in self._sent.copy().items():
                if worker is not None and worker not in threads:  # Dask would wait for it for ever
                    sent.cancel()
            self._notice_if_alone()
        return max(sum(self.slots.values()), 1)

    def _notice_if_alone(self) -> None:
        if self.slots:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = time.monotonic()
            _log.warning(f"The cluster has no worker left. Waiting up to {ALONE_SECONDS:g} s for another.")
        elif time.monotonic() > self._alone_since + ALONE_SECONDS:
            raise RunError(f"Every worker has left the cluster, and none came within {ALONE_SECONDS:g} s.")

    def submit(self, task: Task, place: Place | None) -> Future[Outcome]:
        token = cast(Token | None, place)
        worker = None if token is None else token.worker
        arguments = self._terms, token, task._replace(points={}), _packed(task.points)
        # Not through Dask's executor, which garbles a result or hangs if its worker leaves during the fetch.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):  # states are large
            sent = self._client.submit(remote.perform, *arguments, pure=False, workers=worker and [worker])
        self._sent[sent] = worker
        outcome: Future[Outcome] = Future()
        # All callbacks share one thread, and a result that is lost keeps us until it is computed again.
        fetching = threading.Thread(target=self._pass_on, args=(sent, outcome, self._deaths), daemon=True)
        sent.add_done_callback(lambda _: fetching.start())
        return outcome

    def _pass_on(self, sent: Any, outcome: Future[Outcome], deaths: int) -> None:
        """A task whose worker has gone is lost, which is no failure unless the tasks are what kills them."""
        from distributed import KilledWorker

        result: Outcome | BaseException
        try:
            result = LOST if sent.cancelled() else sent.result()
        except BaseException as error:
            result = error
        worker = self._sent.pop(sent)
        if sent.cancelled() and worker is not None and worker not in self.slots:
            outcome.set_result(LOST)
        elif sent.cancelled():
            outcome.set_exception(RunError("The Dask scheduler is lost, or has cancelled the work."))
        elif isinstance(result, Outcome):
            self._deaths = 0
            outcome.set_result(result)
        elif isinstance(result, KilledWorker) and deaths < _MOST_DEATHS:
            self._deaths = deaths + 1  # the tasks that were under way together count once
            outcome.set_result(LOST)
        else:
            outcome.set_exception(result)

    def fetch(self, places: list[Place]) -> list[list[Batch] | None]:
        tokens = cast(list[Token], places)
        held: dict[str, list[Batch] | None] = {}

        def ask() -> None:
            with suppress(Exception):  # the client has older copies, whatever went wrong
                for answer in self._client.run(remote.hand_over, tokens, on_error="ignore").values():
                    held.update(answer)

        if tokens and self._client.status == "running":
            asking = threading.Thread(target=ask, daemon=True)
            asking.start()
            asking.join(FETCH_SECONDS)
        return [held.get(token.secret) for token in tokens]

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel(list(self._sent))
        if self._ours:
            # A client that is trying to reconnect logs a traceback when it is closed.
            noisy = logging.getLogger("distributed.client")
            was_disabled = noisy.disabled
            noisy.disabled = True
            self._client.close(timeout=1)
            noisy.disabled = was_disabled
