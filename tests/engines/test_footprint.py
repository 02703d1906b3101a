"""Particles that cover several sites."""

import numpy as np
import pytest
from support import UNEVEN, assert_mean, assert_same, small, split_finely, stop_early

import gpumis
from gpumis import InputError, Misanthrope
from gpumis.ensembles.summary import summarise
from gpumis.exact import MasterEquation

TASEP = Misanthrope(k=1)
LONG = {"rho0": None, "rhoL": None, "alpha": 0.8, "beta": 0.6, "footprint": 3}


@pytest.mark.parametrize(
    ("sites", "footprint"), [(1, 2), (4, 10), (10, 10), (11, 10), (12, 2), (24, 5), (34, 10)]
)
def test_the_stationary_state(sites, footprint):
    chain = {"site_rates": UNEVEN[:sites], "alpha": 0.7, "footprint": footprint}
    equation = MasterEquation(TASEP, sites + 1, **chain)
    exact = equation.averages(equation.stationary())
    ds = gpumis.steady(**chain, replicas=64, t_max=2e4, correlations=True, seed=1)
    for name in ("density", "current", "occupation", "pair")[: 3 + (sites > 1)]:
        assert_mean(ds[name], exact[name])


def test_a_chain_shorter_than_a_particle_holds_one_at_a_time():
    equation = MasterEquation(TASEP, 5, site_rates=(rates := UNEVEN[:4]), alpha=0.7, footprint=10)
    cycle = 1 / 0.7 + sum(1 / rate for rate in rates)
    assert equation.averages(equation.stationary()).current == pytest.approx(1 / cycle)


@pytest.mark.parametrize(("alpha", "beta"), [(0.8, 0.6), (0, 0.6), (0.8, 0), (0, 0)])
@pytest.mark.parametrize("initial", ["step", "flat", "1000100100001"])
def test_a_short_window(alpha, beta, initial):
    chain = {"alpha": alpha, "beta": beta, "footprint": 3}
    equation = MasterEquation(TASEP, 14, **chain)
    start, run = equation.configuration(initial), {"L": 14, "initial": initial, "replicas": 4000, "seed": 1}
    tau = gpumis.trajectory(**chain, **run, times=[4]).tau.isel(time=0)
    assert_mean(tau, equation.averages(equation.evolve(start, 4)).density, floor=3e-4)
    counts = gpumis.integrated_current(**chain, **run, times=[4]).crossings.squeeze()
    assert_mean(counts, equation.cumulants(start, 4)[0], floor=3e-4)


def test_the_maximal_current_of_a_long_chain():
    """The excess falls as 1 / L, so two sizes give the limit."""
    ds = gpumis.steady(L=[500, 1000], alpha=1, beta=1, footprint=10, replicas=32, t_max=4e5, seed=1)
    assert_mean(2 * ds.current.sel(L=1000) - ds.current.sel(L=500), 1 / (1 + np.sqrt(10)) ** 2)


def test_a_footprint_of_1_is_a_point_particle():
    chain = {"L": 9, "alpha": 0.3, "beta": 0.9, "t_max": 50, "seed": 1}
    swept, plain = gpumis.steady(**chain, footprint=[1, 4]), gpumis.steady(**chain, k=1)
    np.testing.assert_array_equal(swept.density.sel(footprint=1), plain.density)
    point, long = summarise(swept)["points"]
    assert point["current_exact"] > 0
    assert long["current_theory"] is long["current_exact"] is long["phase"] is None


@pytest.mark.parametrize("ensemble", ["steady", "trajectory", "current"])
def test_splitting_and_resuming_change_nothing(ensemble, path, monkeypatch):
    options = {**LONG, "initial": "flat"}
    expected = small(ensemble, **options)
    stop_early(monkeypatch, ensemble, path, after=3, **options)
    split_finely(monkeypatch.setattr)
    assert_same(gpumis.resume(path), expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 2}, "needs `k` 1"),
        ({"q": 0.1}, "needs `q` = 0"),
        ({"gamma": 0.1}, "no leftward hops"),
        ({"alpha": None, "beta": None, "ring": 0.1}, "open chain"),
        ({"alpha": None, "rho0": 0.1}, "needs `alpha` and `beta`"),
        ({"engine": "sequential"}, "no `footprint`"),
        ({"copies": 512}, "needs `copies` 1"),
        ({"slow_bond": 0}, "nonzero rate at every bond"),
        ({"initial": "bernoulli"}, "cannot be independent"),
        ({"initial": "flat:0.5"}, "no density above"),
        ({"initial": "10100000"}, "2 apart"),
        ({"footprint": 0}, "footprint"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        gpumis.steady(**{**LONG, "L": 9, **options})
