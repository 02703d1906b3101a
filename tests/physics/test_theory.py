import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import K3, UNEQUAL

from gpumis import InputError, Misanthrope, theory

EXTREME, RHO = Misanthrope(), np.linspace(0, 2, 41)
RATES = st.floats(0.01, 100)


@given(RATES, RATES, RATES)
def test_the_papers_formulas(p10, p21, p11):
    model, rho = Misanthrope(p10=p10, p21=p21, p11=p11), RHO[1:-1]
    a, b = p11 / (p10 + p21), (p10 + p21) / p10
    R = np.sqrt(1 - (1 - 4 * a) * (2 - rho) * rho)
    fugacity = 2 * rho / (1 - rho + R)
    weights = np.stack([np.ones_like(rho), fugacity, a * fugacity**2], axis=-1)
    np.testing.assert_allclose(model.weights(rho), weights / weights.sum(axis=-1, keepdims=True), atol=1e-9)
    bracket = 1 - rho + b * (rho + R - 1) / 2
    np.testing.assert_allclose(
        theory.current(model, rho), p10 * rho * (2 - rho) * bracket / (1 + R), rtol=1e-7
    )
    np.testing.assert_allclose(theory.h(model, rho), p10 * rho * (bracket + 1) / (1 + R), rtol=1e-7)
    np.testing.assert_allclose(theory.diffusivity(model, rho), p10 * bracket / R, rtol=1e-7)


@pytest.mark.parametrize(
    "model", [EXTREME, UNEQUAL, Misanthrope(p11=1), Misanthrope(k=1), K3, Misanthrope(p10=0)]
)
def test_finite_at_the_edges(model):
    edges = np.arange(model.k + 1)
    for function in (theory.current, theory.h, theory.diffusivity, theory.compressibility):
        assert np.isfinite(function(model, edges)).all()
    assert np.isfinite(theory.stationary_current(model, edges[:, None], edges)).all()
    np.testing.assert_allclose(model.weights(edges) @ edges, edges, atol=1e-12)


def test_two_parabolas():
    expected = np.where(RHO < 1, 1.7 * RHO * (1 - RHO), 0.6 * (RHO - 1) * (2 - RHO))
    np.testing.assert_allclose(theory.current(UNEQUAL, RHO), expected, atol=1e-12)
    assert theory.diffusivity(UNEQUAL, [0.4, 1.6]) == pytest.approx([1.7, 0.6])


def test_binomial_weights_for_any_k():
    np.testing.assert_allclose(K3.weights(1.2), stats.binom.pmf(range(4), 3, 0.4))


def test_a_table_with_no_product_measure_names_the_condition():
    with pytest.raises(InputError, match=r"p\[2,1\] - p\[1,2\] = 2 must equal p\[2,0\] - p\[1,0\]"):
        Misanthrope(rates={(1, 0): 1, (2, 0): 1, (2, 1): 2}).boundary(1.5, 0.5)


def test_hydrodynamic_profile():
    model = Misanthrope(p10=3, q=1)
    assert theory.x_star(model, 2, 0) == 0.25
    assert theory.hydrodynamic_profile(model, 2, 0, [0, 0.125, 0.25, 0.625, 1]) == pytest.approx(
        [2, 1.5, 1, 0.5, 0]
    )
    assert np.isnan(theory.x_star(model, 0.9, 0))
    smooth, x = Misanthrope(p10=3, p11=1, q=1), np.linspace(0, 1, 9)
    levels = theory.h(smooth, theory.hydrodynamic_profile(smooth, 1.8, 0.1, x))
    np.testing.assert_allclose(levels, np.linspace(*theory.h(smooth, [1.8, 0.1]), 9))


@pytest.mark.parametrize("model", [UNEQUAL, Misanthrope(p21=0.7, p11=0.017), Misanthrope(p11=0.02, q=3), K3])
def test_extremal_current_against_a_search(model):
    rho0, rhoL = np.random.default_rng(1).uniform(0, model.k, (2, 30))
    currents = theory.current(model, np.linspace(rho0, rhoL, 1001))
    expected = np.where(rho0 > rhoL, currents.max(axis=0), currents.min(axis=0))
    np.testing.assert_allclose(theory.stationary_current(model, rho0, rhoL), expected, atol=2e-3)


def test_phases_of_the_tasep():
    found = theory.phase(Misanthrope(k=1), [0.2, 0.7, 0.9, 0.3], [0.1, 0.9, 0.1, 0.7])
    assert found.tolist() == ["left-reservoir", "right-reservoir", "maximal-current", "coexistence"]


@pytest.mark.parametrize(
    ("rho0", "rhoL", "position"),
    [
        (1.4, 0.2, 0),
        (1.5, 0.2, 0.25),
        (1.6, 0.2, 0.5),
        (1.5, 0.5, 0.5),
        (1.7, 0.5, 0.75),
        (1.4, 0.5, 0),
        (1.6, 0.7, 1),
        (1.3, 0.7, np.nan),
    ],
)
def test_stable_position(rho0, rhoL, position):
    np.testing.assert_equal(theory.stable_position(EXTREME, rho0, rhoL), position)


def test_shock_velocity_and_diffusivity():
    # The tangent from J(1.4) to the lower hump.
    assert theory.shock_velocity(EXTREME, 1.4, 0.2) == pytest.approx(2 * 0.8**0.5 - 1.8)
    rho0 = np.linspace(1.05, 1.5, 10)
    guess = (2 - rho0) * (3 - 2 * rho0) / (4 * (rho0 - 1))
    np.testing.assert_allclose(theory.shock_diffusivity(EXTREME, rho0, 2 - rho0), guess, atol=1e-12)


@given(st.floats(1.001, 2), st.floats(0, 0.999), RATES, RATES)
def test_particle_hole_symmetry(rho0, rhoL, p10, p21):
    one = theory.shock_velocity(Misanthrope(p10=p10, p21=p21), rho0, rhoL)
    other = theory.shock_velocity(Misanthrope(p10=p21, p21=p10), 2 - rhoL, 2 - rho0)
    assert one == pytest.approx(-other, abs=1e-7)
