"""The package as a whole: its wheel, its manual and the paper's figures."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import i0e
from support import ROOT, assert_mean, assert_within, python

import gpumis
from gpumis.paper import FIGURES


@pytest.mark.parametrize("route", ["wheel", "sdist", "git"])
def test_installed_outside_the_checkout(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("gpumis", "kernels"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route != "git":
        python("-m", "build", "--no-isolation", "--outdir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl" if route == "wheel" else "*.tar.gz")
    else:
        identity = [
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.invalid",
            "-c",
            "commit.gpgsign=false",
        ]
        for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Everything"]):
            subprocess.run(["git", *step], cwd=source, check=True)
        package = f"git+{source.as_uri()}"
    python(
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        site,
        package,
    )
    shutil.rmtree(source)
    assert (site / "gpumis" / "kernels" / "passage" / "kernel.cu").exists()
    job = ["ensemble", "fpt", "--rho0", "1.6", "-L", "20,40", "--backend", "cpu"]
    # The same sources have the same machine code, which spares each route a compilation.
    gpumis.first_passage(L=20, rho0=1.6, backend="cpu")
    assert "z = 2." in python(site / "bin" / "gpumis", *job, cwd=tmp_path, PYTHONPATH=str(site))
    script = "from gpumis.backends.cuda.source import kernel_directory; print(kernel_directory())"
    assert python("-c", script, cwd=tmp_path, PYTHONPATH=str(site)).startswith(str(site))


def test_the_worked_examples_run(command):
    names, page = {}, (ROOT / "docs" / "examples.md").read_text()
    for kind, block in re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL):
        if kind == "python":
            exec(block, names)
        for line in block.splitlines() if kind == "sh" else ():
            status, _, err = command(line.removeprefix("gpumis "))
            assert (status, err.count("Warning")) == (0, 0), err
    assert len(list(Path().glob("*.png"))) == 14
    assert (names["protein"].diff("profile") < 0).all()
    assert_within(names["moved"].variance, names["moved"].variance_error, 70)
    assert (names["jammed"].value.diff("alpha") > 0).all()
    particles = np.loadtxt("particles.csv", delimiter=",", skiprows=1, usecols=1)
    assert particles[0] < 35 < 85 < particles[-1]  # the two phases have the densities 0.3 and 0.9
    assert_within(names["found"].skewness, names["found"].skewness_error, -0.2241)
    assert_mean(names["in_a_shock"].sel(time=200) - names["in_a_shock"].sel(time=100), 30)
    assert_mean(names["in_a_fan"] > 0.5, 0.25)
    assert_within(
        names["annihilated"].value, names["annihilated"].error, i0e(4 * names["annihilated"].time.values)
    )
    late = names["critical"].isel(time=[5, -1])
    span = np.log(late.time[1] / late.time[0])
    error = np.hypot(*(late.error / late.value)) / span
    assert_within(np.log(late.value[0] / late.value[1]) / span, error, 0.1595)


def test_the_walk_through_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "analysis.md").read_text(), re.DOTALL):
        exec(block, names)
    assert (names["fit"].exponent > 2).all()
    assert Path("fpt.png").exists()


def test_reproduce_draws_every_figure_and_keeps_its_stores(command, monkeypatch):
    # The quick scale, with the runs that `fraction` leaves alone cut down too.
    cheaper = {1000: 100, 4000: 400, 1e5: 1e3, 3e6: 1e4, 2 * 10**4: 1600}
    monkeypatch.setattr(
        "gpumis.paper.runs.Scale.pick",
        lambda _, quick, paper: cheaper.get(quick, quick) if np.isscalar(quick) else quick,
    )
    shortened = dict.fromkeys((12, 20, 28, 40, 60, 100, 140, 200), (2, 1, 64))
    monkeypatch.setattr("gpumis.paper.runs._EXPONENT", shortened)
    monkeypatch.setattr("gpumis.paper.stores.core_seconds", lambda runs: 3600.0 * len(runs))
    assert "28 core-hours" in command("reproduce --estimate")[1]
    assert not Path("figures").exists()
    status, out, err = command("reproduce --fraction 0.01 --backend cpu")
    assert status == 0
    assert err.startswith("Estimated cost")
    assert "exponent.png" not in os.listdir("figures")
    assert "local slope" in command("reproduce exponent --fraction 0.1")[1]
    effort = dict.fromkeys((100, 200, 400), (1, 16))
    monkeypatch.setattr("gpumis.paper.well_runs._EFFORT", {0: effort, 0.5: effort})
    monkeypatch.setattr("gpumis.paper.runs._KINK", dict.fromkeys((100, 140, 200), (1, 1, 16)))
    assert "width over theory, rho0 = 1.7" in command("reproduce slow-shock --fraction 0.1")[1]
    assert {file.stem for file in Path("figures").glob("*.png")} == set(FIGURES)
    table = Path("figures/table.md").read_text(encoding="utf-8")
    for quantity, paper in (
        ("d, all four p10", 0.411),
        ("z, rho0 = 1.5", 2.14),
        ("z, rho0 = 1.6", 2.21),
        ("e, rho0 = 1.7", 0.74),
    ):
        assert f"| {quantity} | {paper} |" in table
        assert quantity in out
    monkeypatch.setattr("gpumis.running.loop.Loop.run", lambda *_: sys.exit("simulated again"))
    again = gpumis.reproduce("diffusion", fraction=0.01)
    assert again.sel(quantity="D_S, rho0 = 1.2").paper == pytest.approx(0.6)
    assert Path("figures/table.md").read_text(encoding="utf-8") == table
