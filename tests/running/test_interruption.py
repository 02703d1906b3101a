import os
import shutil
import signal
import subprocess
import sys
from contextlib import nullcontext

import pytest
from support import ROOT, assert_same, environment, python, small, stop_early, wait_until

import gpumis
from gpumis.engines import layout
from gpumis.running import runner
from gpumis.store import checkpoint, metadata
from gpumis.store.stored_experiment import experiment_of


@pytest.mark.parametrize(
    ("ensemble", "engine"),
    [
        ("fpt", "passage"),
        ("msd", "sequential"),
        ("steady", "sequential"),
        ("trajectory", "passage"),
        ("steady", "bundle"),
        ("current", "passage"),
    ],
)
def test_sigkill_at_many_points(ensemble, engine, tmp_path):
    kills = int(python(ROOT / "tests" / "kill_and_resume.py", ensemble, engine, tmp_path / "run.zarr"))
    assert kills >= 5
    assert_same(gpumis.open(tmp_path / "run.zarr"), small(ensemble, engine=engine))


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU]
)
def test_a_signal_saves_a_single_long_replica(number, tmp_path):
    store = tmp_path / "long run.zarr"
    # With no periodic checkpoint, only the signal can write one. It comes once a slice has been made.
    script = (
        "from gpumis.running import loop; from gpumis.cli import main;"
        "loop.after_slice = lambda _: open('begun', 'w').close(); main()"
    )
    options = [
        "--rho0",
        "1.7",
        "-L",
        "1000",
        "--t-max",
        "3e6",
        "--replicas",
        "1",
        "--seed",
        "3",
        "--backend",
        "cpu",
    ]
    command = [sys.executable, "-c", script, "ensemble", "steady", *options, "--out", store]
    with subprocess.Popen(
        command, env=environment(), stderr=subprocess.PIPE, text=True, cwd=tmp_path
    ) as process:
        wait_until((tmp_path / "begun").exists)
        process.send_signal(signal.SIGSTOP)
        try:
            assert not gpumis.open(store, partial=True).done.any()
            with pytest.raises(gpumis.InputError, match="another process"):
                gpumis.resume(store)
            assert not (store / checkpoint.NAME).exists()
            process.send_signal(number)
        finally:
            process.send_signal(signal.SIGCONT)
        said = process.stderr.read()
    assert process.returncode == 130
    assert f"gpumis resume '{store}'" in said
    assert "Traceback" not in said
    (saved,) = checkpoint.load(store, experiment_of(metadata.read(store).attributes, store))
    assert saved.states[0, layout.STATE_STEP] > 0
    resumed = gpumis.resume(store)
    assert_same(resumed, gpumis.rerun(resumed))


def launch(store, *more, **options):
    line = (
        "-m gpumis ensemble steady --rho0 1.7 -L 1000 --t-max 3e6 --replicas 1 --seed 3 --backend cpu --out"
    )
    return subprocess.Popen([sys.executable, *line.split(), store, *more], env=environment(), **options)


def test_an_ignored_signal_stays_ignored(tmp_path):
    store = tmp_path / "run.zarr"
    with launch(store, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as process:
        wait_until(store.exists)
        process.send_signal(signal.SIGHUP)
    assert (process.returncode, gpumis.open(store).done.all()) == (0, True)


@pytest.mark.parametrize("how", ["pipe", "terminal", "closed"])
def test_a_lost_reader_costs_neither_result_nor_plot(how, tmp_path):
    store, plot = tmp_path / "run.zarr", tmp_path / "plot.png"
    ours, theirs = os.openpty() if how == "terminal" else os.pipe()
    closing = {"preexec_fn": lambda: os.closerange(1, 3)} if how == "closed" else {}
    with launch(store, "--plot", plot, stdout=theirs, stderr=theirs, **closing) as process:
        os.close(theirs)
        wait_until(store.exists)
        os.close(ours)
    assert (process.returncode, gpumis.open(store).done.all(), plot.exists()) == (0, True, True)


def test_overwriting_keeps_the_old_store_until_the_new_is_complete(tmp_path, command):
    store, new = tmp_path / "run.zarr", tmp_path / "run.zarr.new"
    old = small("fpt", out=store)
    with launch(store, "--overwrite", stderr=subprocess.PIPE, text=True) as process:
        wait_until(new.exists)
        process.send_signal(signal.SIGINT)
        assert f"gpumis resume {new}" in process.stderr.read()
    assert_same(gpumis.open(store), old)
    assert "This is the old store" in command(["resume", str(store)])[2]
    status, out, _ = command(["resume", str(new)])
    assert (status, out.split()[-1]) == (0, str(store))
    assert "density" in gpumis.open(store)
    assert [each.name for each in tmp_path.iterdir()] == [store.name]


def test_a_replacement_spares_a_store_that_came_after_it(tmp_path, monkeypatch):
    store = tmp_path / "run.zarr"
    small("fpt", out=store)
    stop_early(monkeypatch, "msd", store, overwrite=True)
    shutil.rmtree(store)
    later = small("steady", out=store)
    with pytest.raises(gpumis.RunError, match="no longer the store"):
        gpumis.resume(tmp_path / "run.zarr.new")
    assert_same(gpumis.open(store), later)
    assert_same(gpumis.open(tmp_path / "run.zarr.new"), small("msd"))


def test_progress_goes_on_from_where_it_stopped(monkeypatch, tmp_path):
    fractions = []
    monkeypatch.setattr(
        runner, "progress_bar", lambda *_: nullcontext(lambda done, _: fractions.append(done))
    )
    stop_early(monkeypatch, "steady", tmp_path / "run.zarr", after=2, L=40, replicas=1)
    reached = fractions[-1]
    fractions.clear()
    gpumis.resume(tmp_path / "run.zarr")
    assert 0 < reached < 1
    assert fractions[0] == pytest.approx(reached)
