"""Closed forms, the two engines against each other, and values from independent programs."""

import numpy as np
import pytest
from scipy import stats
from support import ENGINES, UNEQUAL, assert_mean, assert_within

import gpumis
from gpumis import Boundary, Misanthrope, analysis, theory

FIRST_PASSAGE = {
    48: ([1234, 1413, 476.0], [3, 4, 0.7]),
    100: ([3863, 7455, 2739], [36, 107, 8]),
    400: ([22400, 1.60e5, 7.3e4], [200, 4e3, 2e3]),
}


@pytest.mark.parametrize(
    ("engine", "L", "replicas"),
    [("passage", 48, 8000), ("passage", 100, 1500), ("passage", 400, 60), ("sequential", 48, 1000)],
)
def test_first_passage_table(engine, L, replicas):
    found = gpumis.first_passage(L=L, rho0=[1.4, 1.5, 1.6], replicas=replicas, engine=engine, seed=1)
    assert found.target.to_numpy().tolist() == [0, 0.25, 0.5]
    assert_mean(found.fpt, *FIRST_PASSAGE[L])


def test_stationary_shock_table():
    found = gpumis.steady(L=[100, 200], rho0=1.7, t_max=6e5, burn_in=1e5, blocks=1, replicas=32, seed=1)
    # The reference ran for 3e8, and is rounded.
    for estimator, expected, rounding in (
        (analysis.shock_position, [0.488, 0.493], 5e-4),
        (analysis.shock_width, [7.93, 12.99], 5e-3),
        (analysis.mean_gap, [4.962, 5.052], 5e-4),
    ):
        estimate = estimator(found)
        assert_within(estimate.value, estimate.error * np.sqrt(1 + 32 * 5e5 / 3e8), expected, floor=rounding)


def test_symmetric_chain_table_and_current():
    model = Misanthrope(p10=3, q=1)
    found = gpumis.steady(
        model, L=[20, 40, 80], rho0=2, rhoL=0, t_max=4e4, burn_in=4e3, blocks=1, replicas=32, seed=1
    )
    expected = np.array([0.104, 0.0792, 0.0603])
    assert_mean(found.density.sel(site=found.L // 4) - 1, expected, 0.01 * expected)
    assert_mean(found.current, 4 / found.L)


def test_symmetric_exclusion():
    found = gpumis.steady(
        Misanthrope(k=1, q=1), L=12, rho0=1, rhoL=0.1, t_max=5e5, correlations=True, replicas=32, seed=1
    )
    assert_mean(found.density, theory.sep_profile(1, 0.1, 12, found.site))
    covariance = analysis.correlations(found).sel(m=1, n=1)
    assert_within(covariance.value, covariance.error, theory.sep_correlation(1, 0.1, 12, found.bond))
    assert (covariance.value < -5 * covariance.error).any()


@pytest.mark.parametrize("engine", ENGINES)
def test_tasep_current(engine):
    ends = Boundary(alpha=[1, 0], beta=[0, 1])
    found = gpumis.steady(
        Misanthrope(k=1), L=71, boundary=ends, engine=engine, t_max=4e4, replicas=32, seed=1
    )
    assert_mean(found.current, 72 / (2 * 141))


@pytest.mark.parametrize(
    ("model", "density", "rate"), [(Misanthrope(k=1), 0.3, 1), (UNEQUAL, 0.3, 1.7), (UNEQUAL, 1.3, 0.6)]
)
def test_rings_are_simple_exclusion(model, density, rate):
    found = gpumis.steady(model, L=30, ring=density, t_max=1e4, replicas=32, seed=1)
    assert_mean(found.current, rate * 9 * 21 / (30 * 29))
    np.testing.assert_allclose(found.density.mean("site"), density)


def test_attempts_of_two_words():
    found = gpumis.steady(
        Misanthrope(k=1), L=1500, ring=0.4, t_max=1e3, burn_in=0, blocks=1, replicas=32, seed=1
    )
    assert_mean(found.current, 600 * 900 / (1500 * 1499))
    assert found.attrs["rate_resolution"] < 1e-6


def test_engines_agree_at_a_few_hundred_sites():
    options = {"L": 300, "rho0": 1.7, "rhoL": 0.35, "start": 0.7, "replicas": 300}
    one, other = (
        gpumis.steady(UNEQUAL, **options, t_max=600, burn_in=100, blocks=1, engine=engine, seed=1).isel(
            site=slice(None, None, 10)
        )
        for engine in ENGINES
    )
    for name in ("density", "current"):
        assert_mean(one[name] - other[name], 0)
    times = [
        gpumis.first_passage(UNEQUAL, **options, target=0.3, engine=engine, seed=1).fpt for engine in ENGINES
    ]
    assert stats.ks_2samp(*times).pvalue > 1e-4


def test_shock_velocity_and_diffusivity():
    drifting = gpumis.msd(
        L=2000, rho0=1.2, rhoL=0.6, t_max=2000, samples=2, burn_in=100, replicas=100, seed=1
    )
    assert_mean(drifting.shock.diff("time") / 2000, (0.16 - 0.24) / 0.6)
    # The shock's own jitter adds a constant to the MSD, which the difference of two times removes.
    resting = gpumis.msd(L=1000, rho0=1.2, times=[1000, 5000], replicas=1000, seed=1)
    squares = (resting.shock - resting.shock.isel(time=0)) ** 2
    assert_mean((squares.sel(time=5000) - squares.sel(time=1000)) / 8000, 0.6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rate", [1e-6, 1e6])
def test_scale_of_the_rates(engine, rate):
    found = gpumis.first_passage(p10=rate, p21=rate, L=48, rho0=1.6, engine=engine, replicas=1000, seed=1)
    assert_mean(found.fpt * rate, 476.0, 0.7)
