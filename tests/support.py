"""What several test files use."""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpumis
from gpumis import Misanthrope, RunError
from gpumis.backends import cpu, cuda
from gpumis.running import backlog, loop, sizes

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
ENGINES = ("passage", "sequential")  # those that serve every ensemble
ALL_ENGINES = (*ENGINES, "bundle")
UNEQUAL = Misanthrope(p10=1.7, p21=0.6)
K3 = Misanthrope(rates={(m, n): m * (3 - n) for m in (1, 2, 3) for n in (0, 1, 2)}, q=0.4)
UNEVEN = [0.2 + (7 * bond % 11) / 5 for bond in range(40)]  # bond rates
JOIN = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}  # for xarray.concat
SIGMAS = 4.5  # a true value falls outside once in 10^5, or in 10^4 with an error from 32 replicas

LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

# A short sweep of each ensemble, with sizes on both sides of a SIMD chunk.
SMALL = {
    "fpt": (gpumis.first_passage, {"L": [9, 40], "replicas": [7, 5]}),
    "msd": (gpumis.msd, {"L": [9, 40], "replicas": 3, "t_max": 60, "samples": 12, "burn_in": 5}),
    "steady": (gpumis.steady, {"L": [9, 40], "replicas": 3, "t_max": 90, "blocks": 4}),
    "trajectory": (gpumis.trajectory, {"L": [9, 40], "replicas": [3, 2], "t_max": 40, "samples": 12}),
    "current": (gpumis.integrated_current, {"L": [9, 40], "replicas": [7, 2], "t_max": 40, "samples": 12}),
}
RELEASED = ("fpt", "msd", "steady", "trajectory")
RUNS = [*((ensemble, engine) for ensemble in SMALL for engine in ENGINES), ("steady", "bundle")]


def left_end(tau):
    """An observable of a user's own."""
    return tau[..., :3].sum(axis=-1)


def small(ensemble, **changes):
    run, options = SMALL[ensemble]
    return run(**{"rho0": 1.6, "rhoL": 0.3, "seed": 11, "backend": "cpu", **options, **changes})


def split_finely(set_attribute):
    """Tiny slices, batches and pages, with a checkpoint after every slice."""
    set_attribute(cpu, "BUDGET", 2500)
    set_attribute(cpu, "SLICE_SECONDS", 0)
    set_attribute(cuda, "SLICE_SECONDS", 0)
    set_attribute(backlog, "BATCH_BYTES", 4000)
    set_attribute(backlog, "SMALL_WORK", 0)
    set_attribute(sizes, "PAGE_BYTES", 150)
    set_attribute(loop, "CHECKPOINT_SECONDS", 0)


def stop_early(monkeypatch, ensemble, path, after=5, **changes):
    """Leave an unfinished store, with replicas in flight."""
    with monkeypatch.context() as patch:
        split_finely(patch.setattr)
        seen = []

        def failing(outcome):
            seen.append(outcome)
            if len(seen) == after:
                raise RunError("stopped")

        patch.setattr(loop, "after_slice", failing)
        with pytest.raises(RunError, match="stopped"):
            small(ensemble, out=path, threads=1, **changes)


def assert_within(value, error, expected, floor=1e-9):
    misses = np.abs(np.asarray(value) - expected) / np.hypot(error, floor)
    assert misses.size
    assert (misses < SIGMAS).all(), (
        f"{np.max(misses):.1f} standard errors off: {np.asarray(value)} for {expected}"
    )


def assert_mean(samples, expected, reference_error=0.0, floor=1e-9):
    """The mean over replicas, with an error worked out here and not by gpumis.analysis."""
    samples = (
        (samples.mean("block") if "block" in samples.dims else samples).transpose("replica", ...).to_numpy()
    )
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert_within(samples.mean(axis=0), np.hypot(error, reference_error), np.asarray(expected), floor)


def assert_same(one, other):
    xr.testing.assert_equal(one, other)


def environment(**changes):
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]), **changes}


def python(*arguments, cwd=None, interpreter=sys.executable, **variables):
    done = subprocess.run(
        [interpreter, *arguments], env=environment(**variables), cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def said_by(function, *arguments, **keywords):
    """The ResultWarnings of a call, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    return " ".join(str(each.message) for each in caught if each.category is gpumis.ResultWarning)
