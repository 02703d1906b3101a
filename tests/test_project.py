"""The package as a whole: its wheel and the paper's figures."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, python

import gpumis
from gpumis.paper import FIGURES
from gpumis.running.backend_choice import Forecast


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


def test_reproduce_draws_every_figure_and_keeps_its_stores(command, monkeypatch):
    # The quick scale, with the runs that `fraction` leaves alone cut down too.
    cheaper = {1000: 100, 4000: 400, 1e5: 1e3, 3e6: 1e4, 2 * 10**4: 1600}
    monkeypatch.setattr(
        "gpumis.paper.runs.Scale.pick",
        lambda _, quick, paper: cheaper.get(quick, quick) if np.isscalar(quick) else quick,
    )
    shortened = dict.fromkeys((12, 20, 28, 40, 60, 100, 140, 200), (2, 1, 64))
    monkeypatch.setattr("gpumis.paper.runs._EXPONENT", shortened)
    monkeypatch.setattr("gpumis.paper.allowed_cores", lambda: 2)
    monkeypatch.setattr("gpumis.paper.forecast", lambda *_, **__: Forecast(1800, 0, 0))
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
