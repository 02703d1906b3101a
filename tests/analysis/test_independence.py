"""An error bar counts only what is independent."""

import numpy as np
import pytest
import xarray as xr
from support import JOIN, said_by

import gpumis
from gpumis import Boundary, Misanthrope, ResultWarning, analysis

TASEP = Misanthrope(k=1)
ESTIMATES = {
    "fpt": (
        lambda seed: gpumis.first_passage(L=16, rho0=1.6, replicas=50, seed=seed),
        analysis.mean_first_passage,
    ),
    "msd": (lambda seed: gpumis.msd(L=200, rho0=1.2, replicas=30, times=[5], seed=seed), analysis.msd),
    "steady": (
        lambda seed: gpumis.steady(L=10, rho0=1.6, replicas=2, t_max=1e4, seed=seed),
        analysis.time_average,
    ),
    "current": (
        lambda seed: gpumis.integrated_current(TASEP, L=41, replicas=80, times=[9], seed=seed),
        analysis.cumulants,
    ),
}
HANDLING = {
    "as joined": lambda ds: ds,
    "shuffled": lambda ds: ds.isel(replica=np.random.default_rng(1).permutation(ds.sizes["replica"])),
    "relabelled": lambda ds: ds.assign_coords(replica=np.arange(ds.sizes["replica"])),
}


@pytest.mark.parametrize("handling", HANDLING)
@pytest.mark.parametrize("ensemble", ESTIMATES)
def test_repeated_replicas_are_noticed_wherever_they_stand(ensemble, handling):
    run, estimator = ESTIMATES[ensemble]
    runs = {seed: run(seed) for seed in (1, 2, 3)}
    for seeds in ((1, 1), (1, 2, 1, 2), (1, 2, 2), (1, 2, 3)):
        said = said_by(
            estimator, HANDLING[handling](xr.concat([runs[seed] for seed in seeds], "replica", **JOIN))
        )
        assert ("here twice" in said) == (len(set(seeds)) < len(seeds)), seeds
        assert "differ by more" not in said


def test_disordered_runs_take_their_error_from_the_scatter_between_them():
    random = np.random.default_rng(1)
    runs = [
        gpumis.steady(
            TASEP, ring=0.5, bond_rates=random.uniform(0.2, 1, 30), replicas=1, t_max=2e4, seed=seed
        )
        for seed in range(10)
    ]
    expected = np.std([run.current.mean() for run in runs], ddof=1) / np.sqrt(10)
    joined = xr.concat(runs, "replica", **JOIN)
    for handled in (joined, joined.drop_vars("bond_rate")):
        assert analysis.time_average(handled, "current").error == pytest.approx(expected)


def test_many_replicas_of_two_chains_are_two_samples():
    ends = {"rho0": 0.3, "rhoL": 0.3, "replicas": 20, "t_max": 2e3}
    runs = [gpumis.steady(TASEP, bond_rates=np.full(20, factor), seed=1, **ends) for factor in (1, 0.2)]
    half_the_gap = (runs[0].current.mean() - runs[1].current.mean()) / 2
    assert analysis.time_average(xr.concat(runs, "replica", **JOIN), "current").error == pytest.approx(
        half_the_gap
    )


def test_chains_that_no_label_tells_apart_are_noticed():
    runs = [
        gpumis.steady(
            TASEP, L=10, boundary=Boundary(alpha=[alpha, 0], beta=[0, 1]), replicas=16, t_max=1e3, seed=1
        )
        for alpha in (0.2, 0.3)
    ]
    joined = xr.concat(runs, "replica", **JOIN)
    with pytest.raises(gpumis.InputError, match="varies along replica"):
        analysis.time_average(joined)
    unlabelled = joined.drop_vars(
        [name for name in joined.coords if joined[name].dims == ("replica",) != (name,)]
    )
    assert "differ by more than chance" in said_by(analysis.time_average, unlabelled)


def test_bond_rates_of_different_lengths_are_padded():
    runs = [gpumis.steady(TASEP, ring=0.5, bond_rates=np.arange(1, L + 1), t_max=50, seed=1) for L in (6, 9)]
    found = analysis.time_average(xr.concat(runs, "L", **JOIN), "current")
    np.testing.assert_allclose(found.value, [run.current.mean() for run in runs])


def test_a_missing_error_bar_is_not_passed_over_in_a_weighted_fit():
    found = xr.Dataset({"value": ("L", [1, 4.2, 9]), "error": ("L", [0.1, np.nan, 0.1])}, {"L": [10, 20, 30]})
    for fit in (lambda: analysis.power_law(found, weighted=True), lambda: analysis.inverse_size_fit(found)):
        with pytest.warns(ResultWarning, match="no error bar"):
            fit()


@pytest.mark.parametrize("replicas", [1, 2, 3, 4, 5])
def test_a_cumulant_has_no_error_until_a_replica_is_to_spare(replicas):
    ds = gpumis.integrated_current(TASEP, L=41, times=[9], replicas=replicas, seed=1)
    assert analysis.cumulants(ds).error.notnull().squeeze().values.tolist() == [
        replicas > n for n in (1, 2, 3, 4)
    ]
