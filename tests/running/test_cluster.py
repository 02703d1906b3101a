"""A real scheduler and worker processes, on loopback."""

import importlib
import json
import os
import pickle
import signal
import socket

import distributed
import numpy as np
import pytest
from support import SMALL, assert_same, small, wait_until

import gpumis
from gpumis.running import cluster, loop
from gpumis.running.task import hand_over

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


def test_functions_and_listed_starts_reach_the_workers(client):
    options = {
        "rho0": 1.6,
        "initial": np.random.default_rng(1).integers(3, size=(20, 9)),
        "observe": [{"left": lambda tau: tau[..., :5].sum(axis=-1)}, "tagged", "final"],
        "seed": 1,
    }
    assert_same(gpumis.trajectory(**options, scheduler=client), gpumis.trajectory(**options))


def test_profiles_and_long_particles_reach_the_workers(client):
    options = {
        "disorder": "uniform:0.2:1",
        "profiles": 12,
        "footprint": 3,
        "alpha": 1,
        "beta": 1,
        "t_max": 99,
    }
    assert_same(gpumis.steady(**options, seed=1, scheduler=client), gpumis.steady(**options, seed=1))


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
        flying.append(len(self._pending))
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


def test_an_error_on_a_worker_reaches_the_user(client):
    def spoil(module, name):
        def fail(*_):
            raise ZeroDivisionError("the cause")

        module = importlib.import_module(module)
        setattr(module, f"kept_{name}", getattr(module, name))
        setattr(module, name, fail)

    def mend(module, name):
        module = importlib.import_module(module)
        setattr(module, name, getattr(module, f"kept_{name}"))

    for place in (("gpumis.running.backend_choice", "choose_backend"), ("gpumis.running.task", "page_of")):
        client.run(lambda: importlib.import_module("gpumis.running.task") and None)
        client.run(spoil, *place)
        with pytest.raises(gpumis.RunError, match="ZeroDivisionError: the cause"):
            small("fpt", scheduler=client)
        client.run(mend, *place)


LONG = {"L": 2000, "replicas": 2, "t_max": 4e5}


@pytest.fixture
def outcomes(monkeypatch):
    """Of every slice, which here makes only one call of the kernel."""
    collect, seen = loop.Loop._collect, []

    def watched(self, future):
        seen.append(future.result())
        collect(self, future)

    monkeypatch.setattr(cluster.ClusterWorkers, "seconds", 0)
    monkeypatch.setattr(loop.Loop, "_collect", watched)
    return seen


def test_states_stay_on_their_workers(client, outcomes):
    found = small("msd", **LONG, scheduler=client)
    assert sum(outcome.held is not None for outcome in outcomes) > 8
    assert sum(len(pickle.dumps(outcome)) > 2000 for outcome in outcomes) <= 2
    assert not any(
        client.run(lambda: len(importlib.import_module("gpumis.running.task")._on_this_worker._held)).values()
    )
    assert_same(found, small("msd", **LONG))


def test_lost_states_are_computed_again(client, outcomes, monkeypatch):
    submit = cluster.ClusterWorkers.submit

    def forgetful(self, task):
        if task.held and len(outcomes) in (4, 5):
            client.run(hand_over, [task.held.token])
        return submit(self, task)

    monkeypatch.setattr(cluster.ClusterWorkers, "submit", forgetful)
    monkeypatch.setattr("gpumis.running.sizes.PAGE_BYTES", 100)
    found = small("msd", **LONG, scheduler=client)
    assert any(outcome.lost for outcome in outcomes)
    assert_same(found, small("msd", **LONG))


def test_a_stop_fetches_the_held_states(client, outcomes, monkeypatch, tmp_path):
    collect = loop.Loop._collect

    def stopping(self, future):
        collect(self, future)
        if len(outcomes) == 6:
            raise gpumis.RunError("stopped")

    monkeypatch.setattr(loop.Loop, "_collect", stopping)
    with pytest.raises(gpumis.RunError, match="stopped"):
        small("msd", **LONG, scheduler=client, out=tmp_path / "run.zarr")
    assert np.load(tmp_path / "run.zarr" / "checkpoint.npz")["states0"][0, 2] > 0
    assert_same(gpumis.resume(tmp_path / "run.zarr"), small("msd", **LONG))


def test_an_adaptive_cluster_grows_from_nothing():
    options = {
        "n_workers": 0,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as local, distributed.Client(local, set_as_default=False) as own:
        local.adapt(minimum=0, maximum=2, interval="100ms")
        assert_same(small("fpt", scheduler=own), small("fpt"))


def test_a_function_that_a_worker_cannot_import_is_refused(client, tmp_path, monkeypatch):
    (tmp_path / "only_on_the_client.py").write_text("def f(tau):\n    return tau.sum(-1)\n")
    monkeypatch.syspath_prepend(tmp_path)
    observe = {"f": importlib.import_module("only_on_the_client").f}
    with pytest.raises(gpumis.InputError, match="No module named 'only_on_the_client'"):
        small("steady", observe=observe, scheduler=client)
    monkeypatch.setattr(
        cluster, "_survey", lambda *_: [{"name": "cpu", "hardware": "one that joined later", "free_bytes": 0}]
    )
    with pytest.raises(gpumis.RunError, match="No module named 'only_on_the_client'"):
        small("steady", observe=observe, scheduler=client)


def test_a_tracer_and_a_restart_on_a_cluster(client):
    genes = {
        "site_rates": {"a": [1, 0.5] * 6, "b": [2, 1] * 9},
        "alpha": {"a": 0.2, "b": 0.6},
        "footprint": 2,
    }
    before = gpumis.steady(**genes, t_max=99, observe="final", seed=1, scheduler=client)
    options = {"after": before, "t_max": 9, "observe": "tracer", "seed": 2}
    assert_same(gpumis.trajectory(**options, scheduler=client), gpumis.trajectory(**options))


def test_a_run_ends_when_its_last_worker_has_gone(path, monkeypatch):
    import distributed

    monkeypatch.setattr(cluster, "ALONE_SECONDS", 1)
    quiet = {"processes": False, "dashboard_address": None, "n_workers": 1, "threads_per_worker": 1}
    with distributed.LocalCluster(**quiet) as own, distributed.Client(own, set_as_default=False) as lonely:
        run = loop.Loop.run
        monkeypatch.setattr(
            loop.Loop,
            "run",
            lambda *given: (own.scale(0), wait_until(lambda: not lonely.nthreads()), run(*given)),
        )
        with pytest.raises(gpumis.RunError, match=r"Every worker has left.*gpumis resume"):
            small("fpt", scheduler=lonely, out=path)
    monkeypatch.undo()
    assert_same(gpumis.resume(path), small("fpt"))
