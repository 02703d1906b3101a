"""Workers on a Dask cluster. They compute, and the client writes."""

import logging
import time
import warnings
from concurrent.futures import Future
from typing import Any

from gpumis.errors import InputError, RunError
from gpumis.running.task import Outcome, Task, perform
from gpumis.version import release

CONNECT_SECONDS = 10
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
        raise InputError(f"`scheduler` must be an address or a distributed.Client, not {scheduler!r:.40}.")
    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"`scheduler` {scheduler} cannot be reached: {error}.") from None


def _survey(client: Any, backend: str) -> list[dict[str, str]]:
    # A nested function travels whole, so it runs on a worker that lacks gpumis too.
    def describe(requested: str, wanted: str) -> dict[str, str]:
        try:
            from gpumis import version
            from gpumis.running.backend_choice import choose_backend
        except ImportError:
            return {"fault": "gpumis is not installed there"}
        if version.release() != wanted:
            return {"fault": f"version mismatch: it has gpumis {version.release()}, and the client {wanted}"}
        try:
            chosen = choose_backend(requested)[0]
        except ValueError as error:
            return {"fault": str(error).rstrip(".")}
        return {"name": chosen.name, "hardware": chosen.hardware}

    reports = client.run(describe, backend, release(), on_error="ignore")
    for address, report in reports.items():
        if "fault" in report:
            raise InputError(f"The worker at {address} is refused: {report['fault']}.")
    return list(reports.values())


class ClusterWorkers:
    seconds = 3.0

    def __init__(self, backend: str, scheduler: Any) -> None:
        self.backend, self._client = backend, _connect(scheduler)
        self._ours = self._client is not scheduler
        self._executor = self._client.get_executor(pure=False)
        try:
            if not self._client.nthreads():
                _log.warning("Waiting for a worker to join the cluster.")
            while not (reports := _survey(self._client, backend)):
                time.sleep(0.5)
        except BaseException:
            self.close()
            raise
        self.name, self.hardware = (
            ", ".join(sorted({each[key] for each in reports})) for key in ("name", "hardware")
        )
        self.note = f"Running on {len(reports)} Dask workers ({self.name})."
        self._count, self._counted = 1, -float("inf")

    def count(self) -> int:
        """Workers come and go, as a batch system starts and ends their jobs."""
        if self._client.status != "running":
            raise RunError("The connection to the Dask scheduler is lost.")
        if time.monotonic() > self._counted + 5:
            try:
                threads = self._client.nthreads()
            except OSError as error:
                raise RunError("The connection to the Dask scheduler is lost.") from error
            self._count = max(len(threads) if self.name == "cuda" else sum(threads.values()), 1)
            self._counted = time.monotonic()
        return self._count

    def submit(self, task: Task) -> Future[Outcome]:
        with warnings.catch_warnings():
            # States travel inside the task, so that a lost worker takes no data with it.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(perform, task)

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)
        if self._ours:
            # A client that is trying to reconnect logs a traceback when it is closed.
            noisy = logging.getLogger("distributed.client")
            was_disabled, noisy.disabled = noisy.disabled, True
            self._client.close(timeout=1)
            noisy.disabled = was_disabled
