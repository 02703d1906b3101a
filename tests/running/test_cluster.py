"""A real scheduler and worker processes, on loopback."""

import importlib
import json
import os
import pickle
import signal
import socket
import sys

import distributed
import numpy as np
import pytest
from support import LOOPBACK, SMALL, assert_same, small, wait_until

import gpumis
from gpumis.engines import layout
from gpumis.running import cluster, loop, remote
from gpumis.store import checkpoint

pytestmark = pytest.mark.xdist_group("cluster")
JOINED_LATER = remote.Description("cpu", "one that joined later", slots=1, room=0)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, **LOOPBACK}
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
    victim, submit, sent, flying = min(client.run(os.getpid).values()), cluster.ClusterWorkers.submit, [], []

    def watched(outcome):
        flying.append(len(sent) - len(flying))
        if len(flying) == 2:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(loop, "after_slice", watched)
    monkeypatch.setattr(cluster.ClusterWorkers, "submit", lambda *given: sent.append(1) or submit(*given))
    assert_same(small("fpt", L=200, replicas=300, scheduler=client), expected)
    assert len(flying) > 4 >= max(flying)
    client.wait_for_workers(2)


def test_a_version_mismatch_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumis.version.__version__", "0.0.0")
    with pytest.raises(gpumis.InputError, match="version mismatch"):
        small("fpt", scheduler=client, out=tmp_path / "run.zarr")
    assert not list(tmp_path.iterdir())


def test_a_mismatched_worker_that_joins_later_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "release", lambda: "0.0.0")
    monkeypatch.setattr(cluster, "_survey", lambda *_: [JOINED_LATER])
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
        def fail(*_, **__):
            raise ZeroDivisionError("the cause")

        module = importlib.import_module(module)
        setattr(module, f"kept_{name}", getattr(module, name))
        setattr(module, name, fail)

    def mend(module, name):
        module = importlib.import_module(module)
        setattr(module, name, getattr(module, f"kept_{name}"))

    for place in (("gpumis.running.remote", "available"), ("gpumis.running.holding", "page_of")):
        client.run(spoil, *place)
        with pytest.raises(gpumis.RunError, match="ZeroDivisionError: the cause"):
            small("fpt", scheduler=client)
        client.run(mend, *place)


LONG = {"L": 2000, "replicas": 2, "t_max": 4e5}


@pytest.fixture
def outcomes(monkeypatch):
    """Of every slice, which here makes only one call of the kernel."""
    seen = []
    monkeypatch.setattr(cluster, "SLICE_SECONDS", 0)
    monkeypatch.setattr(loop, "after_slice", seen.append)
    return seen


def test_states_stay_on_their_workers(client, outcomes):
    found = small("msd", **LONG, scheduler=client)
    assert sum(outcome.place is not None for outcome in outcomes) > 8
    assert sum(len(pickle.dumps(outcome)) > 2000 for outcome in outcomes) <= 2
    assert not any(client.run(lambda: len(importlib.import_module("gpumis.running.remote")._kept)).values())
    assert_same(found, small("msd", **LONG))


def test_lost_states_are_computed_again(client, outcomes, monkeypatch):
    submit = cluster.ClusterWorkers.submit

    def forgetful(self, task, token):
        if token and len(outcomes) in (4, 5):
            client.run(remote.hand_over, [token])
        return submit(self, task, token)

    monkeypatch.setattr(cluster.ClusterWorkers, "submit", forgetful)
    monkeypatch.setattr("gpumis.running.sizes.PAGE_BYTES", 100)
    found = small("msd", **LONG, scheduler=client)
    assert any(outcome.lost for outcome in outcomes)
    assert_same(found, small("msd", **LONG))


def test_a_stop_fetches_the_held_states(client, outcomes, monkeypatch, tmp_path):
    def stopping(outcome):
        outcomes.append(outcome)
        if len(outcomes) == 6:
            raise gpumis.RunError("stopped")

    monkeypatch.setattr(loop, "after_slice", stopping)
    with pytest.raises(gpumis.RunError, match="stopped"):
        small("msd", **LONG, scheduler=client, out=tmp_path / "run.zarr")
    assert np.load(tmp_path / "run.zarr" / "checkpoint.npz")["states0"][0, 2] > 0
    assert_same(gpumis.resume(tmp_path / "run.zarr"), small("msd", **LONG))


def test_a_checkpoint_has_fresh_copies_of_the_held_states(client, outcomes, monkeypatch, path):
    steps, save = [], checkpoint.save

    def watched(path, experiment, batches):
        begun = [batch.states[0, layout.STATE_STEP] for batch in batches if batch.states is not None]
        steps.append(sum(begun))
        save(path, experiment, batches)

    monkeypatch.setattr(checkpoint, "save", watched)
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    options = LONG | {"replicas": 1}
    found = small("msd", **options, scheduler=client, out=path)
    assert len(set(steps) - {0}) >= 2
    assert not any(outcome.batches and outcome.place is None for outcome in outcomes)
    assert_same(found, small("msd", **options))


def threaded_cluster(workers):
    quiet = {**LOOPBACK, "processes": False, "threads_per_worker": 1}
    return distributed.LocalCluster(n_workers=workers, **quiet)


def test_nothing_is_lost_when_the_cluster_grows(outcomes, monkeypatch):
    """Two lots share the first worker, so a new one could steal the task of either."""
    options = LONG | {"replicas": 4}
    with threaded_cluster(1) as own, distributed.Client(own, set_as_default=False) as growing:

        def grow(outcome):
            outcomes.append(outcome)
            if len(outcomes) == 2:
                own.scale(3)
                growing.wait_for_workers(3)

        monkeypatch.setattr(loop, "after_slice", grow)
        submit, restrictions = cluster.ClusterWorkers.submit, []
        monkeypatch.setattr(
            cluster.ClusterWorkers,
            "submit",
            lambda *given: restrictions.append(loose(growing)) or submit(*given),
        )
        found = small("msd", **options, scheduler=growing)
    assert not any(restrictions)
    assert not any(outcome.lost for outcome in outcomes)
    assert_same(found, small("msd", **options))


@pytest.mark.parametrize("mishap", ["lost", "killed"])
def test_a_worker_may_leave_while_its_result_is_fetched(mishap, monkeypatch):
    """Dask then marks the result as lost, or computes it again and may give up."""
    gather, struck = distributed.Client._gather, []

    async def unlucky(self, futures, *rest, **named):
        results = await gather(self, futures, *rest, **named)
        if not struck:
            struck.append(True)
            if mishap == "killed":
                raise distributed.KilledWorker(futures[0].key, None, 0)
            futures[0]._state.lose()
        return results

    monkeypatch.setattr(distributed.Client, "_gather", unlucky)
    with threaded_cluster(1) as own, distributed.Client(own, set_as_default=False) as fetching:
        found = small("fpt", scheduler=fetching)
    assert struck
    assert_same(found, small("fpt"))


def loose(client):
    """Whether any task that names its worker may go to another."""
    return client.run_on_scheduler(
        lambda dask_scheduler: any(task.loose_restrictions for task in dask_scheduler.tasks.values())
    )


@pytest.fixture
def fragile():
    """A cluster on which one death of a worker is enough for Dask to give a task up."""
    options = {"n_workers": 2, "threads_per_worker": 1, **LOOPBACK}
    with (
        distributed.LocalCluster(**options, scheduler_kwargs={"allowed_failures": 0}) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


def test_a_run_outlives_all_its_workers(fragile, outcomes, monkeypatch):
    victims = fragile.run(os.getpid).values()

    def kill(outcome):
        outcomes.append(outcome)
        for victim in victims if len(outcomes) == 1 else ():
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(loop, "after_slice", kill)
    assert_same(small("msd", **LONG, scheduler=fragile), small("msd", **LONG))
    assert sum(outcome.lost for outcome in outcomes) >= 2


def test_a_task_that_kills_every_worker_ends_the_run(fragile, monkeypatch):
    here = os.getpid()

    def deadly(tau):
        return tau.sum(-1) if os.getpid() == here else os._exit(1)

    monkeypatch.setattr(cluster, "_MOST_DEATHS", 1)
    with pytest.raises(gpumis.RunError, match="KilledWorker"):
        small("steady", L=9, replicas=1, observe={"deadly": deadly}, scheduler=fragile)


def test_the_self_check_does_not_hold_up_the_worker(monkeypatch):
    """The worker must answer a question while it is still describing itself."""
    with threaded_cluster(1) as own, distributed.Client(own, set_as_default=False) as asking:
        describe, answers = remote.describe, []

        def slow(*given):
            answers.extend(asking.run(os.getpid).values())
            return describe(*given)

        monkeypatch.setattr(remote, "describe", slow)
        small("fpt", scheduler=asking)
    assert answers == [os.getpid()]


def test_a_large_store_needs_no_shared_file_system(path, monkeypatch):
    """The workers get another folder for the store's, and are Dask's default for reading."""

    def hide(seen, hidden):
        from gpumis.store.folder import GuardedStore

        isdir = os.path.isdir
        sys.modules[isdir.__module__].isdir = lambda folder: folder != seen and isdir(folder)
        GuardedStore.__setstate__ = lambda store, state: vars(store).update(state, root=hidden)

    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    with distributed.LocalCluster(n_workers=1, **LOOPBACK) as own, distributed.Client(own) as default:
        assert small("steady", scheduler=default, out=path).density.chunks
        default.run(hide, str(path), path / "elsewhere")
        found = small("steady", scheduler=default, out=path, overwrite=True)
        assert_same(found, small("steady"))
        with pytest.raises(gpumis.RunError, match="a Dask worker, cannot see"):
            gpumis.open(path).density.load()


def test_an_adaptive_cluster_grows_from_nothing():
    options = {"n_workers": 0, "threads_per_worker": 1, **LOOPBACK}
    with distributed.LocalCluster(**options) as local, distributed.Client(local, set_as_default=False) as own:
        local.adapt(minimum=0, maximum=2, interval="100ms")
        assert_same(small("fpt", scheduler=own), small("fpt"))


def test_a_function_that_a_worker_cannot_import_is_refused(client, tmp_path, monkeypatch):
    (tmp_path / "only_on_the_client.py").write_text("def f(tau):\n    return tau.sum(-1)\n")
    monkeypatch.syspath_prepend(tmp_path)
    observe = {"f": importlib.import_module("only_on_the_client").f}
    with pytest.raises(gpumis.InputError, match="No module named 'only_on_the_client'"):
        small("steady", observe=observe, scheduler=client)
    monkeypatch.setattr(cluster, "_survey", lambda *_: [JOINED_LATER])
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
    quiet = {**LOOPBACK, "processes": False, "n_workers": 1, "threads_per_worker": 1}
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
