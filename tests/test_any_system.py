"""Each command once, as a real process. These tests need no compiler, and are for every system."""

import json
import os
import subprocess
import sys
import threading

import pytest
from support import assert_same, small, wait_until

import gpumis
from gpumis.store.metadata import resume_command

GPUMIS = [sys.executable, "-m", "gpumis"]


def run(line, folder):
    done = subprocess.run([*GPUMIS, *line.split()], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--help", "reproduce"),
        ("ensemble msd --rho0 1.3 -L 100 --replicas 20", "diffusivity"),
        ("ensemble steady --k 1 --alpha 0.3 --beta 0.8 -L 20 --t-max 1e4", "low-density"),
        ("ensemble trajectory --rho0 1.4 -L 30", "final density"),
        ("ensemble current --k 1 -L 41 --replicas 50", "skewness"),
        ("theory --rho0 1.4", "maximal-current"),
        ("reproduce fundamental", "Figures and table"),
        ("doctor", "self-check passed"),
    ],
)
def test_a_command(line, expected, tmp_path):
    assert expected in run(line, tmp_path)


def test_the_life_of_a_store(tmp_path):
    assert "z = 2." in run("ensemble fpt --rho0 1.6 -L 20,40 --seed 1 --out a.zarr", tmp_path)
    run("resume a.zarr --replicas 6000", tmp_path)
    assert json.loads(run("show a.zarr --json", tmp_path))["points"][0]["finished"] == 6000
    run("plot a.zarr", tmp_path)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    run("export a.zarr a.csv --variable fpt", tmp_path)
    assert (tmp_path / "a.csv").read_text().startswith("L,value,error\n20,")
    run("export a.zarr a.nc", tmp_path)
    assert (tmp_path / "a.nc").read_bytes().startswith(b"CDF")
    expected = gpumis.first_passage(rho0=1.6, L=[20, 40], seed=1, replicas=6000)
    assert_same(gpumis.open(tmp_path / "a.zarr"), expected)


def test_a_killed_run_resumes_at_once_by_the_printed_command(tmp_path):
    store = tmp_path / "my runs" / "a.zarr"
    line = "ensemble steady --rho0 1.7 -L 1000 --t-max 3e6 --replicas 1 --seed 3 --backend cpu --out"
    with subprocess.Popen([*GPUMIS, *line.split(), store]) as process:
        wait_until(lambda: (store / "writer.json").exists() and (store / "writer.json").stat().st_size)
        process.kill()
    subprocess.run(f'"{sys.executable}" -m {resume_command(store)}', shell=True, check=True)
    assert gpumis.open(store).done.all()


def test_a_run_waits_for_a_reader(path):
    expected = small("fpt", replicas=9)
    small("fpt", out=path)
    with (path / "zarr.json").open() as reader:
        threading.Timer(1, reader.close).start()
        assert_same(gpumis.resume(path, replicas=9), expected)


def test_overwriting_a_store_that_is_open_leaves_nothing_behind(path, monkeypatch):
    monkeypatch.setattr("gpumis.store.system.BUSY_SECONDS", 0.1)
    small("fpt", out=path)
    with (path / "zarr.json").open():
        if os.name == "nt":
            with pytest.raises(gpumis.InputError, match="another program has"):
                small("msd", out=path, overwrite=True)
        else:
            small("msd", out=path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]
