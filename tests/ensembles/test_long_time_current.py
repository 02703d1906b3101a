"""The current of a finite chain after a burn-in, and the rates at which its cumulants grow."""

import warnings

import numpy as np
import pytest
from support import ENGINES, assert_same, assert_within, small, split_finely

import gpumis
from gpumis import analysis

OPEN = {"k": 1, "L": 11, "alpha": 1, "beta": 1, "burn_in": 100}
EXACT = [2 / 7, 0.0439738, -0.00204421]  # Derrida, Evans and Mallick; Lazarescu and Mallick


@pytest.mark.parametrize("engine", ENGINES)
def test_crossings_count_from_the_end_of_the_burn_in(engine, monkeypatch):
    options = {"engine": engine, "samples": None, "t_max": None}
    plain = small("current", **options, times=np.arange(5, 45, 4)).crossings
    split_finely(monkeypatch.setattr)
    later = small("current", **options, times=np.arange(0, 40, 4), burn_in=5).crossings
    np.testing.assert_array_equal(later, plain - plain.isel(time=0))


def test_the_errors_of_the_rates_cover_the_exact_values_as_often_as_they_should():
    runs = 60
    ds = gpumis.integrated_current(**OPEN, replicas=200 * runs, seed=1)
    misses = []
    for first in range(runs):
        found = (
            analysis.cumulant_rates(ds.isel(replica=slice(first, None, runs))).squeeze().sel(order=[1, 2, 3])
        )
        misses.append((found.value - EXACT) / found.error)
    assert_within(np.mean(np.abs(misses) < 1, axis=0), np.sqrt(0.683 * 0.317 / runs), 0.683)
    assert_within(np.std(misses, axis=0), np.sqrt(0.5 / runs), 1)
    whole = analysis.cumulant_rates(ds).squeeze().sel(order=[1, 2, 3])
    assert_within(whole.value, whole.error, np.array(EXACT))


def test_a_ring_that_is_finite_on_purpose_is_not_told_to_grow(command):
    status, out, err = command("ensemble current --k 1 --ring 0.5 -L 10 --burn-in 100 --seed 1 --out a.zarr")
    assert (status, "Warning" in err, "rate of cumulant 2" in out) == (0, False, True)
    with warnings.catch_warnings(action="error"):
        found = analysis.cumulant_rates(gpumis.open("a.zarr")).sel(order=2)
    assert_within(found.value, found.error, 0.04253)
    assert_same(gpumis.rerun(gpumis.open("a.zarr")), gpumis.open("a.zarr"))


def test_a_short_run_says_that_its_rates_are_not_final():
    with pytest.warns(gpumis.ResultWarning, match="too short for these rates"):
        analysis.cumulant_rates(gpumis.integrated_current(**OPEN, t_max=20, replicas=9))


def test_a_power_law_in_time():
    """One site with a fast exit passes on a Poisson stream, whose variance is its time."""
    ds = gpumis.integrated_current(
        k=1, L=[2, 3], p10=1e3, alpha=1, beta=1e3, burn_in=1, t_max=20, samples=5, replicas=400, seed=1
    )
    variance = analysis.cumulants(ds).sel(order=2, bond=1)
    fits = analysis.power_law(variance, along="time")
    assert_within(fits.exponent, fits.exponent_error, 1)
    assert analysis.power_law(variance.sel(L=3)).exponent == fits.exponent.sel(L=3)
