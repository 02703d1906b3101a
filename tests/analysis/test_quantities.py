"""One list of quantities gives the summary, the tests on blocks and the precision; and fits along time."""

import json

import numpy as np
import pytest
import xarray as xr
from support import assert_same, assert_within, said_by

import gpumis
from gpumis import InputError, analysis
from gpumis.analysis.quantities import of_means
from gpumis.ensembles.summary import summarise, warnings_of

RANDOM = np.random.default_rng


def test_the_jackknife_leaves_out_each_replica():
    top, bottom = RANDOM(1).uniform(1, 2, (2, 20))
    without = np.array([np.delete(top, index).sum() / np.delete(bottom, index).sum() for index in range(20)])
    parts = [xr.DataArray([*each, np.nan], dims="replica") for each in (top, bottom)]
    estimated = of_means(np.divide, *parts).estimate()
    assert estimated.value == pytest.approx(top.sum() / bottom.sum())
    assert estimated.error == pytest.approx(np.sqrt(19 * without.var()))


def test_a_result_that_rests_on_one_sample_has_no_error():
    alive = xr.DataArray([1.0, 0, 0, 0], dims="replica")
    estimated = of_means(lambda top, bottom: top / bottom.where(bottom > 1e-9), 3 * alive, alive).estimate()
    assert estimated.value == 3
    assert np.isnan(estimated.error)


def test_a_precision_for_named_quantities(command):
    line = (
        "ensemble steady -L 12 --rho0 1.7 --seed 1 --precision width=1% --precision 10% --json --out a.zarr"
    )
    summary = json.loads(command(line)[1])
    (point,) = summary["points"]
    assert 0.004 < point["width_error"] / point["width"] < 0.0125
    assert (point["precision"], summary["warnings"]) == ("0.1 width=0.01", [])
    same = gpumis.steady(L=12, rho0=1.7, seed=1, precision=["width=0.01", 0.1])
    assert_same(gpumis.open("a.zarr"), same)
    joined = same.expand_dims(run=2).assign_coords(precision=("run", ["0.1", "width=0.001"]))
    (warning,) = (text for text in warnings_of(joined) if "error of the width is" in text)
    assert warning.endswith("At run = 1.")


def test_a_precision_for_what_is_observed():
    options = {
        "k": 1,
        "L": 8,
        "ring": 0.5,
        "observe": {"pair_at_1": lambda tau: tau[:, 0] * tau[:, 1]},
        "seed": 1,
    }
    (point,) = summarise(gpumis.steady(**options, precision={"pair_at_1": 0.03}))["points"]
    assert_within(point["pair_at_1"], point["pair_at_1_error"], 4 * 3 / (8 * 7))
    assert point["pair_at_1_error"] < 1.25 * 0.03 * point["pair_at_1"]


@pytest.mark.parametrize(
    ("precision", "cause"),
    [
        ({"widht": 0.1}, "names widht, but this run measures current, density, position, width"),
        (["1%", "2%"], "two values"),
        ("width=1%,gap=1%", "once for each"),
        ({"width": 1}, "ambiguous"),
        ({}, "empty"),
    ],
)
def test_refusals(precision, cause):
    with pytest.raises(InputError, match=cause):
        gpumis.steady(L=6, rho0=1.7, precision=precision)


def test_a_plain_precision_covers_the_currents_and_skips_what_is_conserved():
    rules = {"10:01": 1, "20:02": 1, "12:21": 1, "30:03": 1}  # no site is in state 3
    ds = gpumis.steady(rules=rules, L=10, ring="0.3:0.2", correlations=True, precision=0.01, seed=1)
    summary = summarise(ds)
    (point,) = summary["points"]
    assert_within(point["current_1"], point["current_1_error"], 3 * 7 / (10 * 9))
    assert max(point[f"current_{n}_error"] / point[f"current_{n}"] for n in (1, 2)) < 0.0125
    assert not [text for text in summary["warnings"] if "share" in text]


def test_the_tests_on_blocks_cover_what_is_observed():
    ds = gpumis.steady(k=1, L=10, ring=0.5, t_max=2e3, replicas=32, seed=1)
    noise = 0 * ds.current + RANDOM(1).normal(size=ds.current.shape)
    for drift, is_warned in ((0, False), (0.2, True)):
        observed = ds.assign(clusters=noise - drift * ds.block)
        assert ("early blocks differ" in " ".join(warnings_of(observed))) == is_warned
        assert ("early blocks differ" in said_by(analysis.time_average, observed, "clusters")) == is_warned


def test_the_wall_does_not_move_with_the_blocks():
    ds = gpumis.steady(
        k=1, L=41, alpha=0.2, beta=0.3, attach=0.007, detach=0.007, blocks=64, t_max=2e3, seed=1
    )
    fine, coarse = (summarise(each)["points"][0] for each in (ds, ds.coarsen(block=16).mean()))
    assert fine["wall"] == pytest.approx(coarse["wall"])


def test_a_tracer_with_no_sample_in_the_first_half():
    times = [0, 120, 160, 200]
    ds = gpumis.trajectory(k=1, q=1, ring=0.5, L=100, observe="tracer", times=times, replicas=1000, seed=1)
    assert "does not grow linearly" in said_by(analysis.tracer_motion, ds)
    found = analysis.tracer_motion(ds)
    assert found.diffusivity == pytest.approx((found.variance[3] - found.variance[1]) / 160)


def walks(seeds, replicas, bend=0):
    """Their mean is the time, and neighbouring times err together."""
    time = np.geomspace(10, 300, 31)
    noise = RANDOM(1).normal(size=(seeds, replicas, len(time))).cumsum(axis=-1)
    values = time * (1 + 0.02 * noise + bend * np.log(time / 55) ** 2)
    return xr.Dataset({"x": (("seed", "replica", "time"), values)}, {"time": time, "seed": range(seeds)})


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("replicas", [20, 200])
def test_a_fit_along_time_has_its_true_error(replicas, weighted):
    fit = analysis.power_law(analysis.time_average(walks(200, replicas), "x"), weighted=weighted)
    assert fit.exponent.std() / fit.exponent_error.mean() == pytest.approx(1, abs=4 / np.sqrt(400))
    dof = min(31, replicas // 2) - 2
    assert (fit.dof == dof).all()
    assert_within(fit.chi2.mean(), np.sqrt(2 * dof / 200), dof)
    bent = analysis.power_law(analysis.time_average(walks(20, replicas, bend=0.1), "x"))
    assert bent.chi2.mean() > 3 * dof


def test_a_selection_keeps_the_samples_and_arithmetic_is_warned_of():
    ds = walks(2, 50)
    estimated = analysis.time_average(ds, "x")
    assert (set(estimated.variables), set(estimated.dims)) == (
        {"value", "error", "time", "seed"},
        {"time", "seed"},
    )
    part = {"seed": 1, "time": slice(20, 200)}
    expected = analysis.power_law(analysis.time_average(ds.sel(part), "x"))
    xr.testing.assert_allclose(analysis.power_law(estimated.sel(part)), expected)
    assert not said_by(analysis.power_law, estimated.sel(part))
    assert "share their replicas" in said_by(analysis.power_law, estimated * estimated.time)
