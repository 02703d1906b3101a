"""The master equation itself, against closed forms and values from other programs."""

import numpy as np
import pytest
from support import K3

from gpumis import Boundary, InputError, Misanthrope, theory
from gpumis.exact import MasterEquation


def stationary(model, L, **ends):
    equation = MasterEquation(model, L, **ends)
    return equation.averages(equation.stationary())


def test_symmetric_chain_reference():
    expected = [1.52695799, 1.14697439, 0.87600623, 0.67475962, 0.50085641, 0.33336848, 0.16666679]
    np.testing.assert_allclose(
        stationary(Misanthrope(p10=3, q=1), 8, rho0=2, rhoL=0).density, expected, atol=1e-8
    )


@pytest.mark.parametrize("N", [1, 2, 7])
def test_tasep_current(N):
    found = stationary(Misanthrope(k=1), N + 1, boundary=Boundary(alpha=[1, 0], beta=[0, 1]))
    assert found.current == pytest.approx((N + 2) / (2 * (2 * N + 1)))


def test_tasep_ring():
    assert stationary(Misanthrope(k=1), 7, ring=3 / 7).current == pytest.approx(3 * 4 / (7 * 6))


def test_symmetric_exclusion():
    found = stationary(Misanthrope(k=1, q=1), 7, rho0=0.9, rhoL=0.2)
    density = found.density.to_numpy()
    np.testing.assert_allclose(density, theory.sep_profile(0.9, 0.2, 7, found.site))
    covariance = found.pair.sel(m=1, n=1) - density[:-1] * density[1:]
    np.testing.assert_allclose(covariance, theory.sep_correlation(0.9, 0.2, 7, found.bond))


@pytest.mark.parametrize("L", [2, 3, 6])
def test_symmetric_current_at_every_size(L):
    model = Misanthrope(p10=2, p21=0.7, p11=0.9, q=1)
    assert stationary(model, L, rho0=1.7, rhoL=0.4).current == pytest.approx(
        theory.symmetric_current(model, 1.7, 0.4, L)
    )


@pytest.mark.parametrize("model", [Misanthrope(p10=2, p11=0.4, q=0.3), Misanthrope(), K3])
def test_equal_reservoirs_give_the_product_measure(model):
    found, weights = stationary(model, 5, rho0=1.3, rhoL=1.3), model.weights(1.3)
    np.testing.assert_allclose(
        found.pair, np.broadcast_to(np.outer(weights, weights), found.pair.shape), atol=1e-10
    )
    assert found.current == pytest.approx(theory.current(model, 1.3))


def test_one_site_relaxes_and_empties_exponentially():
    equation = MasterEquation(Misanthrope(k=1), 2, boundary=Boundary(alpha=[2, 0], beta=[0, 3]))
    assert equation.evolve(equation.configuration("0"), 0.1)[1] == pytest.approx(0.4 * (1 - np.exp(-0.5)))
    # From one 2, the shock moves when the site gives a particle away: at 2 X0 + X1 = 1.8.
    equation = MasterEquation(Misanthrope(), 2, rho0=2, rhoL=0.2)
    start = equation.configuration("2")
    assert equation.first_passage_moments(start, 0.5, 3) == pytest.approx([1 / 1.8, 2 / 1.8**2, 6 / 1.8**3])
    assert equation.survival(start, 0.5, [0, 2]) == pytest.approx([1, np.exp(-3.6)])


def test_unreachable_target_takes_forever():
    equation = MasterEquation(Misanthrope(), 5, rho0=1, rhoL=0.2)
    assert np.isinf(equation.first_passage_moments(equation.shock_at(0.4), 1)).all()


def test_several_stationary_states_need_a_start():
    equation = MasterEquation(Misanthrope(k=1), 4, boundary=Boundary(alpha=[0, 0], beta=[0, 0]))
    with pytest.raises(InputError, match="4 stationary states"):
        equation.stationary()
    np.testing.assert_allclose(
        equation.stationary(equation.configuration("100")), equation.configuration("001")
    )


def test_long_chain_is_refused():
    with pytest.raises(InputError, match="configurations"):
        MasterEquation(Misanthrope(), 10**6, rho0=1, rhoL=0)
