"""What rules conserve, and the density and the current of that."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumis
from gpumis import analysis
from gpumis.exact import MasterEquation
from gpumis.model.amounts import kept_by
from gpumis.model.rules import Rules

LANES = dict.fromkeys(["10:01", "12:03", "30:21", "32:23", "20:02", "21:03", "30:12", "31:13"], 1)
HOPS = {"10:01": 1, "20:11": 2, "21:12": 1, "11:02": 1}
CHARGES = {"10:01": 1, "02:20": 0.5, "12:00": 1, "00:21": 0.3, "21:12": 1}


@pytest.mark.parametrize(
    ("rules", "kept"),
    [
        (HOPS, [(0, 1, 2)]),
        ({"10:01": 1, "20:02": 1, "12:21": 1}, [(0, 1, 0), (0, 0, 1)]),
        (LANES, [(0, 1, 0, 1), (0, 0, 1, 1)]),
        ({"10:01": 1, "11:00": 1}, []),
        (CHARGES, [(0, 1, -1)]),
        ({"22:10": 1}, [(0, 2, 1)]),
    ],
)
def test_what_is_kept(rules, kept):
    assert kept_by(Rules.of({"rules": rules})) == kept


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"rules": LANES, "amounts": "0:1:1:1"}, "12:03 does not keep .* keep 0:1:0:1 and 0:0:1:1"),
        ({"rules": {"11:00": 1}, "amounts": [0, 1]}, "keep nothing"),
        ({"rules": LANES, "amounts": "0:1:1"}, "one for each state from 0 to 3"),
        ({"rules": HOPS, "amounts": "0:0.5:1"}, "whole"),
        ({"rules": HOPS, "amounts": "0:0:0"}, "the same for all"),
        ({"rules": HOPS, "amounts": 62}, "a number for each state"),
        ({"amounts": "0:1:2"}, "needs `rules`"),
    ],
)
def test_refusals(options, refusal):
    with pytest.raises(gpumis.InputError, match=refusal):
        gpumis.steady(**options, ring=0.5)


def assert_near(estimate, exact):
    assert (abs(estimate["value"] - exact) <= 4.5 * estimate["error"] + 1e-12).all()


def test_two_lanes_carry_the_current_of_two_taseps():
    lanes = {"rules": LANES, "ring": "0.25:0.25:0.25", "L": 20, "seed": 1, "replicas": 32, "t_max": 500}
    exact = 2 * 10 * 10 / (20 * 19)
    ds = gpumis.steady(**lanes, amounts="0:1:1:2", observe="particles")
    assert_near(analysis.time_average(ds, "current"), exact)
    assert (ds.particles == 20).all()
    np.testing.assert_allclose(ds.density.mean("site"), 1)
    xr.testing.assert_equal(ds.occupation.variable, gpumis.steady(**lanes).occupation.variable)

    def crossings(**amounts):
        return gpumis.integrated_current(**lanes, **amounts, burn_in=100).crossings.isel(time=-1)

    first, second = crossings(amounts="0:1:0:1"), crossings(amounts=[0, 0, 1, 1])
    np.testing.assert_array_equal(crossings(amounts="0:1:1:2"), first + second)
    with pytest.warns(gpumis.ResultWarning, match=r"\(0:1:2:3\), but .* 0:1:0:1 and 0:0:1:1"):
        np.testing.assert_array_equal(crossings(), first + 2 * second)


def test_hops_that_are_written_as_rules_give_the_same():
    ends = {"left": {"0:1": 0.9, "1:2": 0.4}, "right": {"1:0": 0.3, "2:1": 1.1}}
    chain = {"L": 5, "bond_rates": [1, 2, 0.5, 1, 3]}
    hops = MasterEquation(gpumis.Misanthrope(p11=1), alpha=[0.9, 0.4], beta=[0.3, 1.1], **chain)
    rules = MasterEquation(rules=HOPS, **ends, **chain)
    ds = gpumis.steady(rules=HOPS, **ends, **chain, seed=1, replicas=32, t_max=3000)
    for name in ("density", "current"):
        exact = hops.averages(hops.stationary())[name]
        np.testing.assert_allclose(rules.averages(rules.stationary())[name], exact)
        assert_near(analysis.time_average(ds, name), exact)


def test_charges_against_the_master_equation():
    chain = {"rules": CHARGES, "ring": "0.4:0.2", "L": 5}
    equation = MasterEquation(**chain)
    exact = equation.averages(equation.stationary())
    ds = gpumis.steady(**chain, seed=1, replicas=32, t_max=3000)
    assert ds.amounts == "0:1:-1"
    assert_near(analysis.time_average(ds, "current"), exact.current)
    assert_near(analysis.time_average(ds, "density"), 0.2)


def test_a_store_and_a_later_run_keep_the_amounts(path):
    options = {"t_max": 5, "observe": ["particles", "final"]}
    ds = gpumis.trajectory(rules=LANES, amounts="0:1:1:2", ring="0.2:0.2:0.2", L=10, out=path, **options)
    assert (gpumis.resume(path, replicas=3).particles == 8).all()
    assert (gpumis.trajectory(after=ds, **options).particles == 8).all()
    assert (gpumis.trajectory(after=ds, amounts="0:1:0:1", **options).particles == 4).all()
    by_default = gpumis.trajectory(rules={"10:01": 1}, ring=0.5, L=10, **options)
    assert "amounts" not in gpumis.trajectory(after=by_default, rules={"11:00": 1}, **options).coords


def test_a_hole_that_rounding_leaves():
    with pytest.raises(gpumis.InputError, match="leaves 1 of the 100 sites in state 0"):
        gpumis.steady(rules={"12:21": 1, "13:31": 1, "23:32": 1}, ring="1/3:1/3:1/3", L=100)
    with pytest.warns(gpumis.ResultWarning, match="leaves 1 of the 100 sites in state 0"):
        gpumis.trajectory(rules=LANES, ring="1/3:1/3:1/3", L=100, t_max=1)


def test_the_summary_and_the_picture_have_the_current_of_particles(command):
    rules = " ".join(f"--rule {move}={rate}" for move, rate in HOPS.items())
    steady = f"ensemble steady {rules} --ring 0.5:0.25 -L 8 --precision 1% --seed 1 --plot run.png --json"
    (point,) = json.loads(command(steady)[1])["points"]
    equation = MasterEquation(gpumis.Misanthrope(p11=1), L=8, ring=1)
    assert (
        abs(point["current"] - equation.averages(equation.stationary()).current) < 4 * point["current_error"]
    )
    assert point["current_error"] < 0.0125 * point["current"]
    assert (point["amounts"], point["density"]) == ("0:1:2", pytest.approx(1))
    assert "share_2" in point


def test_an_export_of_states_has_their_shares(tmp_path):
    ds = gpumis.trajectory(rules={"0:2": 1, "2:0": 1}, initial="02", times=[0, 10], replicas=500, seed=1)
    gpumis.export(ds, tmp_path / "tau.csv", variable="tau")
    last = pd.read_csv(tmp_path / "tau.csv").query("time == 10")
    assert (abs(last["value"] - np.array([0.5, 0, 0.5])[last["n"]]) <= 4 * last["error"]).all()
    with pytest.warns(gpumis.ResultWarning, match="average tau == n"):
        analysis.time_average(ds, "tau")
