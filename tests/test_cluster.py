"""A real scheduler and worker processes, on loopback."""

import json
import os
import signal
import socket

import distributed
import pytest
from support import SMALL, assert_same, small

import gpumis
from gpumis.running import cluster, loop

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**options) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.parametrize("ensemble", SMALL)
def test_same_data_from_a_client(ensemble, client):
    assert_same(small(ensemble, scheduler=client), small(ensemble))
    assert client.status == "running"


def test_same_data_from_an_address(client, command):
    line = "ensemble fpt --rho0 1.6 -L 20 --replicas 50 --seed 1 --json --out a.zarr"
    status, out, err = command(f"{line} --scheduler {client.scheduler.address}")
    assert (status, json.loads(out)["complete"]) == (0, True)
    assert "2 Dask workers" in err
    assert_same(gpumis.open("a.zarr"), gpumis.first_passage(L=20, rho0=1.6, replicas=50, seed=1))


def test_a_killed_worker_changes_nothing_and_work_in_flight_is_bounded(client, monkeypatch):
    expected = small("fpt", L=200, replicas=300)
    victim, collect, flying = min(client.run(os.getpid).values()), loop.Loop._collect, []

    def watched(self, future):
        flying.append(len(self._flying))
        if len(flying) == 2:
            os.kill(victim, signal.SIGKILL)
        collect(self, future)

    monkeypatch.setattr(loop.Loop, "_collect", watched)
    assert_same(small("fpt", L=200, replicas=300, scheduler=client), expected)
    assert len(flying) > 4 >= max(flying)
    client.wait_for_workers(2)


def test_a_version_mismatch_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumis.version.__version__", "0.0.0")
    with pytest.raises(gpumis.InputError, match="version mismatch"):
        small("fpt", scheduler=client, out=tmp_path / "run.zarr")
    assert not list(tmp_path.iterdir())


def test_a_mismatched_worker_that_joins_later_is_refused(client, monkeypatch):
    monkeypatch.setattr(loop, "release", lambda: "0.0.0")
    with pytest.raises(gpumis.RunError, match="Version mismatch"):
        small("fpt", scheduler=client)


def test_no_scheduler_there(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(gpumis.InputError, match="cannot be reached"):
            small("fpt", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
