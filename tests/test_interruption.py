import signal
import subprocess
import sys

import pytest
from support import ROOT, assert_same, environment, python, small, wait_until

import gpumis
from gpumis.store import checkpoint


@pytest.mark.parametrize(
    ("ensemble", "engine"),
    [("fpt", "passage"), ("msd", "sequential"), ("steady", "sequential"), ("trajectory", "passage")],
)
def test_sigkill_at_many_points(ensemble, engine, tmp_path):
    kills = int(python(ROOT / "tests" / "kill_and_resume.py", ensemble, engine, tmp_path / "run.zarr"))
    assert kills >= 5
    assert_same(gpumis.open(tmp_path / "run.zarr"), small(ensemble, engine=engine))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_single_long_replica(number, tmp_path):
    store = tmp_path / "long run.zarr"
    script = (
        "from gpumis.running import loop; loop.CHECKPOINT_SECONDS = 0.1; from gpumis.cli import main; main()"
    )
    options = [
        "--rho0",
        "1.7",
        "-L",
        "1000",
        "--t-max",
        "4e6",
        "--replicas",
        "1",
        "--seed",
        "3",
        "--backend",
        "cpu",
    ]
    command = [sys.executable, "-c", script, "ensemble", "steady", *options, "--out", store]
    with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE, text=True) as process:
        wait_until((store / checkpoint.NAME).exists)
        process.send_signal(signal.SIGSTOP)
        try:
            assert not gpumis.open(store, partial=True).done.any()
            with pytest.raises(gpumis.InputError, match="another process"):
                gpumis.resume(store)
            (store / checkpoint.NAME).unlink()
            process.send_signal(number)
        finally:
            process.send_signal(signal.SIGCONT)
        said = process.stderr.read()
    assert process.returncode == 130
    assert f"gpumis resume '{store}'" in said
    assert "Traceback" not in said
    assert (store / checkpoint.NAME).exists()
    resumed = gpumis.resume(store)
    assert_same(resumed, gpumis.rerun(resumed))
