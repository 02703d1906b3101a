"""What one slice of a Dask worker costs the client, which sets how many workers it can feed."""

import pickle
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any
from unittest import mock

import gpumis
from gpumis.running import cluster, loop


def _measure(client: Any, keep: bool) -> dict[str, float]:
    """The GPU's share of the headline msd: 500 lattices of L = 4000 in each task, here in tiny slices."""
    sizes, clock, collect = [], [], loop.Loop._collect

    def watched(self: loop.Loop, future: Future[Any]) -> None:
        before = time.process_time()
        sizes.append(len(pickle.dumps((self._pending[future].batches, future.result()))))
        clock.append((before, time.process_time() - before))
        collect(self, future)
        if len(sizes) == 25:
            raise gpumis.RunError("enough")

    with (
        mock.patch.object(loop.Loop, "_collect", watched),
        mock.patch.object(loop, "CHECKPOINT_SECONDS", 1e9),
        mock.patch.object(cluster.ClusterWorkers, "seconds", 0),
        mock.patch("gpumis.running.backlog.BATCH_BYTES", 2**28),
        mock.patch("gpumis.running.backlog._BATCHES_PER_WORKER", 1),
        mock.patch.object(loop.Loop, "_send", _sender(keep)),
        suppress(gpumis.RunError),
    ):
        gpumis.msd(rho0=1.3, t_max=1e7, seed=1, scheduler=client, backend="cpu")
    seconds = (clock[-1][0] - clock[4][0] - sum(own for _, own in clock[4:-1])) / 20
    return {"bytes": sum(sizes[5:]) / 20, "client_seconds": seconds}


def _sender(keep: bool) -> Any:
    send = loop.Loop._send
    return lambda self, pending, **_: send(self, pending, keep)


def feeding() -> dict[str, Any]:
    import distributed

    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        held, sent = _measure(client, keep=True), _measure(client, keep=False)
    # The states come back and go out again once for each checkpoint.
    load = (
        held["client_seconds"] / cluster.ClusterWorkers.seconds
        + sent["client_seconds"] / loop.CHECKPOINT_SECONDS
    )
    return {"held on the worker": held, "sent both ways": sent, "workers that one client can feed": 1 / load}
