"""Every closed form against simulation, over seeded random models and densities."""

import numpy as np
import pytest
from support import SIGMAS, assert_mean

import gpumis
from gpumis import InputError, Misanthrope, theory
from gpumis.exact import MasterEquation


def random_model(random, q):
    """Simple exclusion, the k = 2 family with and without p11, or partial exclusion with k = 3."""
    p10, p21, p11 = random.uniform(0.5, 2, 3).round(2)
    return [
        Misanthrope(k=1, p10=p10, q=q),
        Misanthrope(p10=p10, p21=p21, q=q),
        Misanthrope(p10=p10, p21=p21, p11=p11 / 4, q=q),
        Misanthrope(rates={(m, n): p10 * m * (3 - n) / 4 for m in (1, 2, 3) for n in (0, 1, 2)}, q=q),
    ][random.integers(4)]


@pytest.mark.parametrize("seed", range(8))
def test_equal_reservoirs_have_the_product_measure(seed):
    random = np.random.default_rng([1, seed])
    model = random_model(random, random.choice([0, 0.4, 1, 2.5]))
    rho = round(random.uniform(0, model.k), 2)
    ds = gpumis.steady(model, L=6, rho0=rho, rhoL=rho, t_max=3000, replicas=32, correlations=True, seed=seed)
    assert_mean(ds.current, theory.current(model, rho))
    assert_mean(ds.occupation.mean("site"), model.weights(rho), floor=1e-5)
    assert_mean((ds.occupation * (ds.n - rho) ** 2).sum("n").mean("site"), theory.compressibility(model, rho))


@pytest.mark.parametrize("seed", range(12))
def test_the_current_and_the_bulk_of_a_long_chain(seed):
    random = np.random.default_rng([2, seed])
    model = random_model(random, random.choice([0, 0.3, 3]))
    rho0, rhoL = random.uniform(0, model.k, 2).round(2)
    ds = gpumis.steady(model, L=300, rho0=rho0, rhoL=rhoL, t_max=1.6e4, burn_in=8e3, replicas=8, seed=seed)
    # An extremal current is off by about the hop rate over L, and its density by L^(-1/2).
    slack = (1 + model.q) * model.p.max() / 300 / SIGMAS
    assert_mean(ds.current, theory.stationary_current(model, rho0, rhoL), slack)
    if np.isfinite(bulk := theory.bulk_density(model, rho0, rhoL)):
        assert_mean(ds.density.sel(site=slice(140, 160)).mean("site"), bulk, 300**-0.5 / SIGMAS)


@pytest.mark.parametrize("seed", range(6))
def test_the_symmetric_chain(seed):
    random = np.random.default_rng([3, seed])
    model = random_model(random, 1)
    rho0, rhoL = random.uniform(0, model.k, 2).round(2)
    ds = gpumis.steady(
        model, L=24, rho0=rho0, rhoL=rhoL, t_max=2e4, replicas=32, correlations=True, seed=seed
    )
    assert_mean(ds.current, theory.symmetric_current(model, rho0, rhoL, 24))
    profile = theory.hydrodynamic_profile(model, rho0, rhoL, ds.site / 24)
    assert_mean((ds.occupation * model.p[:, 0]).sum("n"), theory.h(model, profile))
    slope = np.diff(theory.h(model, [0.3 - 1e-5, 0.3 + 1e-5]))[0] / 2e-5
    assert theory.diffusivity(model, 0.3) == pytest.approx(slope, rel=1e-6)


FRONTS = [
    (1, 1.2, 0.2, -0.1351),
    (1, 1.1, 0.2, -0.3056),
    (1, 1.02, 0.2, -0.640),
    (1, 1.6, 0.9, 0.3056),
    (5, 1.6, 0.2, -1.056),
]


@pytest.mark.parametrize(("p10", "rho0", "rhoL", "velocity"), FRONTS)
def test_the_shock_obeys_the_entropy_condition(p10, rho0, rhoL, velocity):
    assert theory.shock_velocity(Misanthrope(p10=p10), rho0, rhoL) == pytest.approx(velocity, rel=5e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_speed_of_the_shock(seed):
    random = np.random.default_rng([4, seed])
    model = Misanthrope(p10=round(random.uniform(0.4, 3), 2), q=0.3 * (seed % 4 == 0))
    rho0, rhoL = round(random.uniform(1.05, 1.7), 2), round(random.uniform(0.3, 0.95), 2)
    ds = gpumis.msd(model, L=16_000, rho0=rho0, rhoL=rhoL, times=[1000, 2000], replicas=16, seed=seed)
    # A front that borders a fan lags by about t^(1/3) sites.
    speed = (ds.shock.sel(time=2000) - ds.shock.sel(time=1000)) / 1000
    assert_mean(speed, theory.shock_velocity(model, rho0, rhoL), 2000 ** (1 / 3) / 1000 / SIGMAS)


@pytest.mark.parametrize(("p21", "rho0"), [(2, 1.1), (0.6, 1.25)])
def test_msd_finds_the_coexistence_line_and_its_diffusivity(p21, rho0):
    model = Misanthrope(p21=p21)
    ds = gpumis.msd(model, L=2000, rho0=rho0, times=[1e4], replicas=300, seed=1)
    assert theory.current(model, float(ds.rhoL)) == pytest.approx(theory.current(model, rho0))
    moved = ds.shock.sel(time=1e4) - ds.shock.sel(time=0)
    assert_mean(moved**2 / 2e4, theory.shock_diffusivity(model, rho0, float(ds.rhoL)))


def test_a_leftward_drift_is_the_mirror_image():
    grid = np.linspace(0.05, 1.95, 12)
    forward, mirrored = Misanthrope(q=0.5), Misanthrope(q=2)
    rho0, rhoL = np.meshgrid(grid, grid + 0.01)
    names = {"left-reservoir": "right-reservoir", "right-reservoir": "left-reservoir"}
    expected = [names.get(name, name) for name in theory.phase(forward, rho0, rhoL).ravel()]
    assert theory.phase(mirrored, rhoL, rho0).ravel().tolist() == expected
    np.testing.assert_allclose(
        theory.stationary_current(mirrored, rhoL, rho0), -2 * theory.stationary_current(forward, rho0, rhoL)
    )


@pytest.mark.parametrize(
    ("model", "rho0", "rhoL"),
    [
        (Misanthrope(rates=dict.fromkeys([(1, 0), (2, 0), (1, 1), (2, 1)], 1), q=1), 1.5, 0.5),
        (Misanthrope(rates={(1, 0): 1, (2, 0): 3, (2, 1): 0.4, (3, 0): 1, (3, 2): 5}), 0.8, 0.3),
    ],
)
def test_valid_tables_have_reservoirs(model, rho0, rhoL):
    equation = MasterEquation(model, 4, rho0=rho0, rhoL=rho0)
    product = model.weights(rho0)[equation.states].prod(axis=1)
    np.testing.assert_allclose(product @ equation.generator, 0, atol=1e-12)
    assert gpumis.steady(model, L=10, rho0=rho0, rhoL=rhoL, t_max=100).done.all()


def test_no_stable_position_has_its_true_reason():
    with pytest.raises(InputError, match="just the maximal current"):
        gpumis.first_passage(p10=0.96, rho0=1.4)
