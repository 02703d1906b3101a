"""What one slice of a Dask worker costs the client, which sets how many workers it can feed."""

import pickle
import time
from contextlib import suppress
from statistics import median
from typing import Any
from unittest import mock

import gpumis
from gpumis.running import cluster, loop
from gpumis.running.task import Outcome


def _measure(client: Any, checkpoint_seconds: float) -> dict[str, float]:
    """The GPU's share of the headline msd: 500 lattices of L = 4000 in each task, here in tiny slices."""
    sizes = []
    costs = []
    began = time.process_time()

    def watched(outcome: Outcome) -> None:
        nonlocal began
        # Only every other slice is asked for copies, even with no time between the checkpoints.
        if bool(outcome.batches) == (checkpoint_seconds == 0):
            costs.append(time.process_time() - began)
            sizes.append(len(pickle.dumps(outcome)))
        if len(sizes) == 21:
            raise gpumis.RunError("enough")
        began = time.process_time()

    with (
        mock.patch.object(loop, "after_slice", watched),
        mock.patch.object(loop, "CHECKPOINT_SECONDS", checkpoint_seconds),
        mock.patch.object(cluster, "SLICE_SECONDS", 0),
        mock.patch("gpumis.running.backlog.BATCH_BYTES", 2**28),
        mock.patch("gpumis.running.backlog._BATCHES_PER_WORKER", 1),
        suppress(gpumis.RunError),
    ):
        gpumis.msd(rho0=1.3, t_max=1e7, seed=1, scheduler=client, backend="cpu")
    return {"bytes": median(sizes), "client_seconds": median(costs)}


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
        held = _measure(client, checkpoint_seconds=1e9)
        copied = _measure(client, checkpoint_seconds=0)
    load = held["client_seconds"] / cluster.SLICE_SECONDS + copied["client_seconds"] / loop.CHECKPOINT_SECONDS
    return {"held on the worker": held, "with copies": copied, "workers that one client can feed": 1 / load}
