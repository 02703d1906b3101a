"""Workers on a Dask cluster. They compute, and the client writes."""

import logging
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import cloudpickle

from gpumis.common.errors import InputError, RunError, one_line
from gpumis.experiments.point import Point
from gpumis.running.task import Outcome, StateHandle, Task, hand_over, perform_and_hold
from gpumis.store.checkpoint import Batch
from gpumis.version import release

CONNECT_SECONDS = 10
ALONE_SECONDS = 300.0  # for a batch system to replace the last worker
FETCH_SECONDS = 5  # for the newest states, when a run is stopped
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


def _describer() -> Callable[[str, str, bytes], dict[str, str]]:
    # A nested function travels whole, so it runs on a worker that lacks gpumis too.
    def describe(requested: str, wanted: str, point: bytes) -> dict[str, str]:
        try:
            from gpumis import version
            from gpumis.running.backend_choice import choose_backend
            from gpumis.running.task import unpacked
        except ImportError as error:
            return {"fault": f"gpumis cannot be imported there ({error})."}
        if version.release() != wanted:
            return {"fault": f"version mismatch: it has gpumis {version.release()}, the client {wanted}."}
        try:
            unpacked(point)
            chosen = choose_backend(requested)[0]
        except ValueError as error:
            return {"fault": getattr(error, "message", str(error))}
        return {"name": chosen.name, "hardware": chosen.hardware, "free_bytes": str(chosen.free_bytes())}

    return describe


def _survey(client: Any, backend: str, point: bytes) -> list[dict[str, str]]:
    reports = {}
    try:
        if client.nthreads():
            reports = client.run(_describer(), backend, release(), point, on_error="return")
        # A worker that left while it was asked is no fault.
        reports = {address: each for address, each in reports.items() if not isinstance(each, OSError)}
        if not reports:
            _log.warning("Waiting for a worker to join the cluster.")
            # An adaptive cluster starts its first worker only for a task.
            first = client.submit(_describer(), backend, release(), point, pure=False)
            reports = {"the first address": first.result()}
    except Exception as error:
        raise RunError(f"The cluster failed: {type(error).__name__}: {error}") from error
    for address, report in reports.items():
        if isinstance(report, BaseException):
            raise RunError(f"The worker at {address} failed: {type(report).__name__}: {report}") from report
        if "fault" in report:
            raise InputError("The worker at {} is refused: {}", address, report["fault"])
    return list(reports.values())


class ClusterWorkers:
    seconds = 3.0
    grows = True

    def __init__(self, backend: str, scheduler: Any, point: Point) -> None:
        packed = _packed(point)
        self.backend = backend
        self._client = _connect(scheduler)
        self._ours = self._client is not scheduler
        self._executors: dict[str | None, Any] = {}  # by the worker that they prefer
        try:
            reports = _survey(self._client, backend, packed)
        except BaseException:
            self.close()
            raise
        self.name = ", ".join(sorted({each["name"] for each in reports}))
        self.hardware = ", ".join(sorted({each["hardware"] for each in reports}))
        self.free_bytes = min(int(each["free_bytes"]) for each in reports)
        self.note = f"Running on {len(reports)} Dask worker{'s' if len(reports) > 1 else ''} ({self.name})."
        self.slots: dict[str, int] = {}
        self._counted = -float("inf")
        self._alone_since: float | None = None

    def count(self) -> int:
        """Workers come and go, as a batch system starts and ends their jobs."""
        if self._client.status != "running":
            raise RunError("The connection to the Dask scheduler is lost.")
        if time.monotonic() > self._counted + 1:
            try:
                threads = self._client.nthreads()
            except OSError as error:
                raise RunError("The connection to the Dask scheduler is lost.") from error
            self.slots = dict.fromkeys(threads, 1) if self.name == "cuda" else threads
            self._counted = time.monotonic()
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

    def submit(self, task: Task) -> Future[Outcome]:
        if (worker := task.held and task.held.worker) not in self._executors:
            # If that worker has gone, another takes the task and reports the states lost.
            preferred = {"workers": [worker], "allow_other_workers": True} if worker else {}
            self._executors[worker] = self._client.get_executor(pure=False, **preferred)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # as after a checkpoint
            return self._executors[worker].submit(
                perform_and_hold, task._replace(points={}), _packed(task.points)
            )

    def fetch(self, places: list[StateHandle]) -> dict[str, list[Batch]]:
        held: dict[str, list[Batch]] = {}

        def ask() -> None:
            with suppress(Exception):  # the client has older copies, whatever went wrong
                tokens = [place.token for place in places]
                for answer in self._client.run(hand_over, tokens, on_error="ignore").values():
                    held.update(answer)

        if places and self._client.status == "running":
            (asking := threading.Thread(target=ask, daemon=True)).start()
            asking.join(FETCH_SECONDS)
        return dict(held)

    def close(self) -> None:
        if self._client.status == "running":
            for executor in self._executors.values():
                executor.shutdown(wait=False)
        if self._ours:
            # A client that is trying to reconnect logs a traceback when it is closed.
            noisy = logging.getLogger("distributed.client")
            was_disabled = noisy.disabled
            noisy.disabled = True
            self._client.close(timeout=1)
            noisy.disabled = was_disabled
