"""Options from a file mean what their flags mean, and flags win."""

import sys
from pathlib import Path

import numpy as np
import pytest

import gpumis


@pytest.fixture
def run(command):
    def with_file(text, flags="", file="run.toml"):
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text(text)
        status, _, err = command(
            f"ensemble trajectory --config {file} --seed 1 --out run.zarr --overwrite {flags}"
        )
        assert status == 0, err
        return gpumis.open("run.zarr"), err

    return with_file


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("rho0 = 1.6\ntimes = [0, 5, 10]", "--t-max 100", {"t_max": 100}),
        ("rho0 = 1.6\nt_max = 5\nsamples = 3", "--times 0,9", {"t_max": 9}),
        ("rho0 = 1.6\nrhoL = 0.3", "--alpha 0.4", {"alpha": 0.4, "rhoL": 0.3}),
        ("alpha = 1\nbeta = 1", "--ring 0.5", {"ring": 0.5}),
        ("rho0 = 1.6\nstart = 0.2", "--initial step", {"initial": "step"}),
        ("rho0 = 0.6\np21 = 2", "--k 1", {"k": 1}),
    ],
)
def test_a_flag_wins(text, flags, expected, run):
    ds, _ = run(f"L = 10\n{text}", flags)
    assert {name: ds[name].item() for name in expected} == expected


def test_files_are_sought_here_and_then_beside_it(run):
    text = 'k = 1\nalpha = 1\nsite_rates = "rates.dat"'
    Path("project").mkdir()
    Path("project/rates.dat").write_text("1\n2\n")
    ds, err = run(text, file="project/run.toml")
    assert (ds.L, "Warning" in err) == (3, False)
    Path("rates.dat").write_text("1\n2\n0.5\n")
    ds, err = run(text, file="project/run.toml")
    assert (ds.L, "though there is one in project too" in err) == (4, True)
    assert "Warning" not in run(text)[1]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ('site_rates = "*.dat"', ""),
        ('site_rates = ["a*.dat", "b.dat"]', ""),
        ("", "--site-rates=a.dat b.dat"),
    ],
)
def test_several_files(text, flags, run):
    for name in "ab":
        Path(f"{name}.dat").write_text("1\n0.5\n")
    assert run(f"k = 1\nalpha = 1\n{text}", flags)[0].profile.values.tolist() == ["a", "b"]


def test_names_and_functions_together(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("project").mkdir()
    Path("project/beside_the_file.py").write_text("def f(tau):\n    return 2 * tau.sum(-1)\n")
    text = 'rho0 = 1.6\nL = 9\nobserve = ["particles", {g = "beside_the_file:f"}]'
    ds, _ = run(text, file="project/run.toml")
    np.testing.assert_array_equal(ds.g, 2 * ds.particles)


@pytest.mark.parametrize("flag", ["--site-rates", "--initial"])
@pytest.mark.parametrize("shape", [(10**9,), (10**5, 10**4)])
def test_a_huge_array_is_refused_from_its_header(flag, shape, command):
    np.lib.format.open_memmap("huge.npy", "w+", np.uint8, shape)  # sparse, so it takes no room
    status, _, err = command(f"ensemble steady --k 1 --alpha 1 --beta 1 {flag} huge.npy")
    assert (status, "limit" in err) == (2, True)
