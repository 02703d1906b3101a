"""Known answers from synthetic data, and error bars that cover the truth as often as they claim."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import gpumis
from gpumis import ResultWarning, analysis, theory
from gpumis.ensembles import STEADY
from gpumis.ensembles.summary import warnings_of
from gpumis.experiments import codec
from gpumis.store.layout import Layout

TRIALS = 600
SIZES = xr.DataArray(L := np.array([50, 100, 200, 400, 800]), {"L": L})


@pytest.fixture
def random():
    return np.random.default_rng(7)


def dataset(**variables):
    ds = xr.Dataset(variables)
    count = ds.sizes["replica"]
    return ds.assign(done=("replica", np.ones(count, bool))).assign_coords(
        replica=np.arange(count), replicas=count
    )


def as_run(experiment, **variables):
    ds = dataset(**variables).assign_coords(Layout(experiment).coordinates)
    return ds.assign_attrs(ensemble=experiment.ensemble, experiment=json.dumps(codec.encode(experiment)))


def assert_covers(value, error, truth):
    inside = float((abs(value - truth) < error).mean())
    assert abs(inside - 0.683) < 4.5 * np.sqrt(0.683 * 0.317 / TRIALS)
    assert abs(float(((value - truth) / error).mean())) < 0.3


def noisy(random, truth, relative):
    error = truth * relative * (1 + SIZES / 400)
    return xr.Dataset(
        {
            "value": truth + error * xr.DataArray(random.standard_normal((TRIALS, 5)), dims=("trial", "L")),
            "error": error,
        }
    )


def test_mean_first_passage(random):
    ds = dataset(fpt=(("trial", "replica"), random.exponential(7, (TRIALS, 200)))).assign_coords(t_max=1e9)
    found = analysis.mean_first_passage(ds)
    assert_covers(found.value, found.error, 7)


def test_censored_and_unfinished_replicas_are_not_averaged_away():
    ds = dataset(fpt=("replica", [1, 3, np.inf, 5])).assign_coords(t_max=11)
    with pytest.warns(ResultWarning, match="1 replicas are censored"):
        found = analysis.mean_first_passage(ds)
    assert np.isnan(found.value)
    assert (found.lower_bound, found.censored) == (5, 1)
    ds["done"][2] = False
    with pytest.warns(ResultWarning, match="biased toward short times"):
        found = analysis.mean_first_passage(ds)
    assert (found.value, found.unfinished, found.finished) == (3, 1, 3)


def test_random_walks(random):
    steps = random.normal(0, np.sqrt(2 * 0.3 * 5), (TRIALS, 200, 21))
    ds = dataset(shock=(("trial", "replica", "time"), 40 + steps.cumsum(axis=-1))).assign_coords(
        time=5.0 * np.arange(21)
    )
    for found, truth in (
        (analysis.diffusivity(ds), 0.3),
        (analysis.msd(ds).sel(time=50), 30),
        (analysis.velocity(ds), 0),
    ):
        assert_covers(found.value, found.error, truth)


@pytest.mark.parametrize("weighted", [False, True])
def test_power_law(random, weighted):
    fit = analysis.power_law(noisy(random, 3 * SIZES**2.2, 0.01), weighted=weighted)
    assert_covers(fit.exponent, fit.exponent_error, 2.2)
    assert_covers(fit.amplitude, fit.amplitude_error, 3)
    assert abs(fit.chi2.mean() - 3) < 4.5 * np.sqrt(6 / TRIALS)


def test_sliding_exponents_follow_a_crossover():
    found = xr.Dataset({"value": SIZES * np.maximum(SIZES / 200, 1), "error": SIZES * 1e-3})
    np.testing.assert_allclose(analysis.sliding_exponents(found, ratio=2.5).exponent, [1, 1, 2, 2])
    assert analysis.power_law(found, (200, 800)).fit_min == 200


def test_root_log_and_inverse_size_fits(random):
    fit = analysis.root_log_fit(noisy(random, 0.3 * np.sqrt(np.log(SIZES) / SIZES), 0.01))
    assert_covers(fit.amplitude, fit.amplitude_error, 0.3)
    fit = analysis.root_log_fit(
        noisy(random, 0.3 * np.sqrt(np.log(SIZES / 2) / SIZES), 0.002), free_scale=True
    )
    assert_covers(fit.amplitude, fit.amplitude_error, 0.3)
    assert fit.scale.median() == pytest.approx(2, rel=0.02)
    fit = analysis.inverse_size_fit(noisy(random, 5 - 17 / SIZES, 0.001))
    assert_covers(fit.v, fit.v_error, 5)
    assert_covers(fit.w, fit.w_error, 17)
    amplitude = analysis.excess_amplitude(noisy(random, 0.3 * SIZES**-0.4, 0.01), 0.4)
    assert_covers(amplitude.value, amplitude.error, 0.3)


def test_two_replicas_of_a_correlated_series(random):
    """Blocks of 50 correlation times give honest errors. Blocks of one do not, which is the control."""
    series = signal.lfilter([1], [1, -0.8], random.standard_normal((TRIALS, 2, 4100)))[..., 100:]

    def averaged(length):
        blocks = series[..., : 16 * length].reshape(TRIALS, 2, 16, length).mean(axis=-1)
        return analysis.time_average(dataset(current=(("trial", "replica", "block"), blocks)), "current")

    assert_covers(averaged(250).value, averaged(250).error, 0)
    with pytest.raises(AssertionError):
        assert_covers(averaged(2).value, averaged(2).error, 0)


@pytest.mark.parametrize("replicas", [2, 20])
def test_a_constant_series_has_no_error(replicas):
    found = analysis.time_average(dataset(density=(("replica", "block"), np.full((replicas, 4), 2.0))))
    assert (found.value, found.error) == (2, 0)


def test_correlations(random):
    joint = np.array([[0.3, 0.1], [0.15, 0.45]])
    counts = random.multinomial(500, joint.ravel(), (TRIALS, 2, 16)).reshape(TRIALS, 2, 16, 2, 2)
    found = analysis.correlations(dataset(pair=(("trial", "replica", "block", "m", "n"), counts / 500))).isel(
        m=1, n=0
    )
    assert_covers(found.value, found.error, 0.15 - 0.6 * 0.45)


def test_shock_histograms(random):
    S = np.arange(1, 80) / 2
    law = np.where(S % 1, 0.6 * stats.norm.pdf(S, 21, 2), 0.4 * stats.norm.pdf(S, 19, 3))
    histogram = random.multinomial(300, law / law.sum(), (TRIALS, 2, 16)) / 300
    dims = ("trial", "replica", "block")
    ds = dataset(shock_histogram=((*dims, "S"), histogram), gap_histogram=((*dims, "gap"), histogram))
    ds = ds.assign_coords(S=S, gap=2 * S, L=40)
    width = np.sqrt(0.6 * 4 + 0.4 * 9 + 0.24 * 4)
    for estimator, truth in (
        (analysis.shock_position, 20.2 / 40),
        (analysis.shock_width, width),
        (analysis.mean_gap, 40.4),
    ):
        assert_covers(estimator(ds).value, estimator(ds).error, truth)
    fits = analysis.gaussian_fits(ds)
    for parity, truths in (("whole", (0.4, 19, 3)), ("half", (0.6, 21, 2))):
        for name, truth in zip(("weight", "centre", "width"), truths, strict=True):
            assert_covers(fits[name].sel(parity=parity), fits[f"{name}_error"].sel(parity=parity), truth)
    np.testing.assert_allclose(fits.curve.sum("parity").mean("trial"), law, atol=5e-4)


def test_scaling_around_the_kink(random):
    model = gpumis.Misanthrope(p10=3, q=1)
    experiment = STEADY.design(model, L=[400, 800], rho0=2, rhoL=0, replicas=2, blocks=8)
    sizes, site = np.array([[400], [800]]), np.arange(1, 800)
    u = (site / sizes - 0.25) * sizes**0.4
    excess = 0.3 * sizes**-0.4 * 2.0 ** -np.where(u > 0, u / 0.5, -u / 0.2)
    density = np.where(
        site < sizes, theory.hydrodynamic_profile(model, 2, 0, np.minimum(site / sizes, 1)) + excess, np.nan
    )
    shifts = random.normal(0, 1e-3, (200, 2, 2, 8, 1))
    ds = as_run(
        experiment, density=(("trial", "L", "replica", "block", "site"), density[:, None, None] + shifts)
    )
    fit = analysis.power_law(analysis.excess_density(ds))
    sides = analysis.rescalers(ds, 0.4, 0.3)
    for value, error, truth in (
        (fit.exponent, fit.exponent_error, -0.4),
        (sides.value, sides.error, xr.DataArray([-0.2, 0.5], dims="side")),
    ):
        assert abs(float((abs(value - truth) < error).mean()) - 0.667) < 4.5 * np.sqrt(
            0.22 / 200
        )  # Student's, 15 degrees
    curve = analysis.collapse(ds.isel(trial=0), 0.4, 0.3, sides.mean("trial"))
    assert abs(curve.value - 2.0 ** -abs(curve.u)).max() < 0.05


def test_coarse_graining():
    ds = dataset(tau=(("replica", "site"), np.array([[2, 2, 2, 1, 0, 0, -1]], dtype=np.int8)))
    np.testing.assert_allclose(
        analysis.coarse_grained(ds, 1)[0], [np.nan, 2, 5 / 3, 1, 1 / 3, np.nan, np.nan]
    )


@pytest.mark.parametrize(
    ("run", "options", "warning"),
    [
        (gpumis.steady, {"L": 200, "rho0": 1.3, "rhoL": 0.7, "t_max": 2e4}, "blocks are too short"),
        (
            gpumis.steady,
            {"initial": "0" * 60, "rho0": 1.6, "t_max": 3e3, "burn_in": 0},
            "burn-in looks too short",
        ),
        (gpumis.msd, {"L": 60, "rho0": 1.2, "t_max": 1e3}, "walls are being felt"),
        (gpumis.msd, {"L": 400, "rho0": 1.2, "rhoL": 0.6, "replicas": 20}, "drifts"),
    ],
)
def test_cautions(run, options, warning):
    with pytest.warns(ResultWarning, match=warning):
        run(**options, seed=1)


def test_sound_runs_get_no_caution():
    assert not warnings_of(gpumis.steady(L=20, rho0=1.6, seed=1))
    assert not warnings_of(gpumis.msd(L=200, rho0=1.3, seed=1))
