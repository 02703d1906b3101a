"""k = inf together with stores, restarts, functions, summaries and the command line."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from support import assert_mean, assert_same, said_by, small, split_finely, stop_early

import gpumis
from gpumis import InputError, RunError

RING = {"zero_range": 4, "ring": 3, "rho0": None, "rhoL": None}


@pytest.mark.parametrize("ensemble", ["steady", "trajectory", "current"])
def test_a_split_run_resumes_to_the_same_numbers(ensemble, monkeypatch, path):
    options = RING | ({} if ensemble == "current" else {"observe": ["largest", "final"]})
    stop_early(monkeypatch, ensemble, path, **options)
    whole = small(ensemble, **options)
    assert_same(gpumis.resume(path), whole)
    split_finely(monkeypatch.setattr)
    assert_same(gpumis.rerun(whole), whole)


def test_millions_on_a_site(path, tmp_path):
    start = [2**24 + 1, 0, 3 * 10**6 - 1]
    options = {"zero_range": 2, "initial": start, "ring": sum(start) / 3, "times": [0, 50], "seed": 1}
    observe = ["tau", "largest", "final", {"square": lambda tau: tau[..., 0] ** 2}]
    ds = gpumis.trajectory(**options, observe=observe, replicas=2, out=path)
    assert ds.tau.dtype == ds.final.dtype == np.int32
    assert ds.tau.sel(time=0, replica=1).values.tolist() == start
    assert (ds.tau.sum("site") == sum(start)).all()
    assert (ds.largest == ds.tau.max("site")).all()
    assert ds.square[0, 0] == start[0] ** 2
    later = gpumis.trajectory(after=path, times=[0], seed=2)
    assert (later.tau.isel(time=0) == ds.final).all()
    assert (float(later.k), float(later.zero_range)) == (math.inf, 2)
    gpumis.export(path, tmp_path / "run.nc")
    assert (xr.load_dataset(tmp_path / "run.nc").tau == ds.tau).all()


@pytest.mark.parametrize("stored", [False, True])
def test_padding_keeps_every_particle(stored, path):
    ds = gpumis.trajectory(
        zero_range=1, ring=2**24 + 1, L=[2, 3], times=[0], seed=1, out=path if stored else None
    )
    assert ds.tau.sel(L=2).values.ravel().tolist()[:2] == [2**24 + 1] * 2


def test_small_k_keeps_its_types():
    ds = gpumis.trajectory(zero_range=4, k=15, ring=2, L=5, t_max=1, seed=1, observe=["tau", "largest"])
    assert ds.tau.dtype == np.int8
    assert set(ds) == {"tau", "largest", "done"}


def test_an_overflow_ends_the_run():
    with pytest.raises(RunError, match=r"more than 1e\+09 particles"):
        gpumis.trajectory(zero_range=0, alpha=1, beta=0, initial=[10**9], t_max=1e10, seed=1)


def test_an_overflow_does_not_advise_resuming(command):
    line = "ensemble steady --zero-range 0 --alpha 1 --beta 1 --initial 999999999,0 --t-max 1e4 --seed 1"
    for each in (f"{line} --out a.zarr", "resume a.zarr"):
        status, _, err = command(each)
        assert status == 1
        assert "gpumis resume" not in err
        assert err.strip().endswith("gpumis show a.zarr")
    assert command("show a.zarr")[0] == 0


@pytest.mark.parametrize(
    ("chain", "warning"),
    [
        ({"zero_range": 4, "alpha": 1.1, "beta": 3}, "pile up without end, and"),
        ({"zero_range": 4, "alpha": 0.5, "beta": 0.5}, "pile up without end, and"),
        ({"zero_range": 4, "alpha": 0.5, "beta": 3, "slow_bond": 0.4}, "pile up without end, and"),
        ({"zero_range": 4, "rho0": 0.3, "slow_bond": 0.4}, "pile up without end, and"),
        ({"zero_range": 0, "alpha": 0.3, "beta": 1, "q": 1}, "pile up without end, and"),
        (
            {"k": math.inf, "rates": [[0, 0], [0.5, 0.1], [0.4, 0.3]], "alpha": 1, "beta": 2},
            "rises throughout",
        ),
        ({"zero_range": 4, "alpha": 0.9, "beta": 1}, None),
        ({"zero_range": 4, "rho0": 0.5, "rhoL": 0.5}, None),
        ({"zero_range": 0, "alpha": 0.05, "beta": 1, "q": 1}, None),
    ],
)
def test_piling_up_is_told(chain, warning):
    said = said_by(gpumis.steady, **chain, L=8, t_max=2e4, seed=1)
    assert warning in said if warning else "pile up" not in said


def test_wasted_attempts_are_told():
    ring = {"k": math.inf, "ring": 1, "L": 20, "t_max": 50, "seed": 1}
    assert "one attempt in 300" in said_by(gpumis.trajectory, rates=np.arange(1, 301), replicas=20, **ring)
    assert not said_by(gpumis.trajectory, rates=np.arange(1, 31), **ring)
    ds = gpumis.trajectory(rates=np.arange(1, 31), q=1, replicas=50, **ring)
    assert_mean(ds.hops_per_attempt, 1 / 30)


def test_a_tracer_moves_with_the_current():
    ds = gpumis.trajectory(
        zero_range=4, ring=1.5, L=6, times=[0, 20, 220], observe="tracer", replicas=200, seed=1
    )
    assert_mean((ds.tracer.sel(time=220) - ds.tracer.sel(time=20)) / 200, 1.4181938 / 1.5)


def test_a_step_on_a_ring_is_a_condensate():
    ds = gpumis.trajectory(zero_range=4, ring=20, L=4, initial="step", times=[0], seed=1)
    assert ds.tau.values.ravel().tolist() == [0, 80, 0, 0]


def test_going_on_with_other_rates():
    first = gpumis.trajectory(zero_range=[3, 4], alpha="0.5:0.2", beta=1, L=5, t_max=9, seed=1)
    same = gpumis.trajectory(after=first, t_max=1)
    assert same.zero_range.values.tolist() == [3, 4]
    assert (same.parameter_hash.shape, same.alpha.item()) == ((2, 1), "0.5:0.2")
    other = gpumis.trajectory(after=first.sel(zero_range=3), rates={(1, 0): 2}, t_max=1)
    assert (float(other.k), other.rates.item(), "zero_range" in other.coords) == (math.inf, "1,0=2.0", False)
    assert gpumis.trajectory(after=other, zero_range=1, t_max=1).zero_range == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rho0": 0.6}, "above the critical density 0.5"),
        ({"ring": 2, "attach": 0.1}, "need a finite `k`"),
        ({"ring": 2, "copies": 512}, "k is inf"),
        ({"rho0": 0.1, "engine": "passage"}, "k is inf"),
        ({"alpha": 1, "beta": 1, "footprint": 2}, "needs `k` 1"),
        ({"alpha": 1, "beta": 1, "correlations": True}, "need a finite `k`"),
        ({"alpha": 1, "beta": 1, "initial": "flat"}, "needs a density"),
        ({"initial": "step"}, "no site is full"),
        ({"alpha": 1, "beta": 1, "initial": "bernoulli:2"}, "above the critical density"),
        ({"alpha": 1, "beta": 1, "initial": [2 * 10**9]}, "between 0 and 1e\\+09"),
        ({"boundary": gpumis.Boundary(alpha=[1, 0], beta=[0, 1])}, "needs a finite `k`"),
        ({"ring": 2, "rules": {"10:01": 1}}, "whole model"),
        ({"ring": 2, "p10": 2}, "leave `p10` out"),
        ({"ring": 2, "observe": {"hops_per_attempt": np.sum}}, "cannot use the name"),
    ],
)
def test_pairs_that_cannot_work(options, cause):
    with pytest.raises(InputError, match=cause):
        gpumis.steady(zero_range=4, **options)


def test_a_released_function_may_still_be_called_largest():
    ds = gpumis.trajectory(rho0=1.6, L=9, t_max=1, observe={"largest": lambda tau: 7 + 0 * tau[..., 0]})
    assert (ds.largest == 7).all()


@pytest.mark.parametrize(
    "line",
    [
        "steady --zero-range 1.5,4 --ring 0.3,2 -L 20 --t-max 2e3 --observe largest",
        "steady --k inf --rate 1,0=1 --rate 1,1=0.1 --rate 2,0=2 --rate 2,1=1.1 --rho0 1 -L 20 --t-max 2e3",
        "steady --zero-range 2 --ring 2 -L 12 --disorder uniform:0.5:1 --profiles 3 --t-max 500",
        "steady --k 30 --rate 1,0=1 --alpha 0.5 --beta 0.4 --attach 0.01 --detach 0.01 -L 6 --t-max 500",
        "steady --k 40 --zero-range 0 --ring 20 -L 10 --t-max 500",
        "trajectory --zero-range 4 --ring 2 -L 700 --t-max 100 --observe tau,largest",
        "trajectory --zero-range 4 --alpha 0.5 --beta 1 --initial 400,0,30",
        "current --zero-range 4 --initial step:0.4:0 -L 41 --replicas 50",
    ],
)
def test_commands_summaries_plots_and_exports(line, command):
    status, out, err = command(f"ensemble {line} --seed 1 --out run.zarr --plot run.png --json")
    assert status == 0, err
    assert json.loads(out)["points"][0]["k"] in ("inf", 30, 40)
    for other in ("show run.zarr", "export run.zarr run.csv", "export run.zarr run.nc", "show run.nc"):
        status, _, err = command(other)
        assert status == 0, err


def test_the_summary_and_the_theory_of_a_ring(command):
    (point,) = json.loads(command("ensemble steady --zero-range 4 --ring 2 --t-max 100 --json")[1])["points"]
    expected = {"current_exact": 1.0281930, "critical_density": 0.5}
    assert {name: point[name] for name in expected} == pytest.approx(expected)
    assert point["current_theory"] == 1
    predicted = json.loads(command("theory --zero-range 4 --ring 2 -L 100 --json")[1])
    assert {name: predicted[name] for name in expected} == pytest.approx(expected)
    assert predicted["share_in_the_condensate"] == 0.75
