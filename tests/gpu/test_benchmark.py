"""The benchmark of the GPU against the CPU works. No test here looks at a time."""

import sys

import numpy as np
import pytest

from benchmarks.gpu import cases, launches, report, runs
from benchmarks.gpu.__main__ import benchmark
from benchmarks.gpu.budget import Budget
from benchmarks.gpu.yardsticks import Textbook
from gpu import host
from gpu.rehearsal import tiny_scope
from gpumis.backends.cuda import tuning

TASEP = {"p10": 1, "p21": 0, "p11": 0, "q": 0, "rho0": 1, "rhoL": 0}


@pytest.mark.parametrize(
    ("chain", "exact"),
    [
        (TASEP, 9 / 30),  # (N + 2) / (4 N + 2) on N = 7 sites
        (TASEP | {"q": 1, "rho0": 0.8, "rhoL": 0.2}, 0.6 / 8),
        (TASEP | {"q": 0.3, "rho0": 0.8, "rhoL": 0.8}, 0.7 * 0.8 * 0.2),
        (TASEP | {"p21": 2, "rho0": 1.6, "rhoL": 1.6}, 2 * 0.6 * 0.4),
        (TASEP | {"p21": 1, "p11": 2, "rho0": 1, "rhoL": 1}, 6 / 9),  # where 0, 1 and 2 are equally likely
    ],
)
def test_the_textbook_kernel_has_the_exact_current(library, chain, exact):
    textbook = Textbook(host.HostDevice(library), chain, np.zeros((50, 7)))
    textbook.advance(10_000)
    before = textbook.hops()
    textbook.advance(attempts := 100_000)
    currents = (textbook.hops() - before) * textbook.attempt_rate / attempts
    error = currents.std(ddof=1) / np.sqrt(len(currents))
    assert abs(currents.mean() - exact) < 4 * error < 0.02 * exact


def test_every_cell_is_filled_on_the_emulator(gpu, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(launches, "_TUNING_LAUNCHES", 1)
    monkeypatch.setattr(tuning, "_FIRST_WORK", 2**18)
    scope = tiny_scope(cases.COMMANDS[-1:], (sys.executable, "-c", ""))  # a new process has no emulator
    results = benchmark(scope._replace(runs=scope.runs[::10]), tmp_path)
    assert (results.gpu, results.notes, report.failures(results)) == ("emulator", [], [])
    assert all(
        times.first.seconds and times.gpu.seconds and times.cores.seconds for times in results.commands
    )
    assert all(times.gpu.in_launches and times.cores.seconds for times in results.runs)
    for speeds in results.speeds:
        assert min(speeds.gpu, speeds.cores, speeds.c_loop, results.words, results.variates) > 0
        assert (speeds.textbook is None) == (speeds.kernel.chain is None)
    assert (tmp_path / "gpu.md").read_text() in capsys.readouterr().out
    assert (tmp_path / "gpu.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_gpu_it_says_why_and_times_the_cores(plug_in, tmp_path):
    plug_in(RuntimeError("no driver"))
    scope = tiny_scope(commands=[])
    results = benchmark(scope._replace(kernels=scope.kernels[:1], runs=scope.runs[:1]), tmp_path)
    assert "no driver" in (tmp_path / "gpu.md").read_text()
    assert (results.speeds[0].gpu, results.runs[0].gpu.seconds) == (None, None)
    assert min(results.speeds[0].cores, results.runs[0].cores.seconds) > 0


def test_what_would_never_end_is_stopped():
    endless = "steady --rho0 1.6 -L 100 --replicas 1 --t-max 1e10"
    assert runs.run(endless, None, Budget(0.2)).was_stopped
    assert runs.command(cases.Scope().gpumis, endless, "cpu", Budget(0.2)).was_stopped
    assert runs.run(endless, None, Budget(0)).seconds is None
    assert "--rho0" in runs.run("steady --rho0 9", None, Budget(100)).error
