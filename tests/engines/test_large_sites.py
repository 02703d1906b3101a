"""k = inf and k above 15: the dynamics against closed forms and the master equation, and the theory."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_mean

import gpumis
from gpumis import InputError, Misanthrope, theory
from gpumis.ensembles.summary import summarise
from gpumis.exact import MasterEquation

ZERO_RANGE = Misanthrope(zero_range=4)
KLS = Misanthrope(k=math.inf, rates={(1, 0): 0.5, (1, 1): 0.1, (2, 0): 1.9, (2, 1): 1.5})
RUN = {"replicas": 32, "t_max": 4000, "seed": 5, "blocks": 2}


def solved(model, **chain):
    equation = MasterEquation(model, **chain)
    return equation.averages(equation.stationary())


@pytest.mark.parametrize(
    ("L", "particles", "current", "empty"),
    [(6, 9, 1.4181938, 0.5477203), (100, 200, 1.0281930, 0.7314258), (200, 400, 1.0137043, 0.7409889)],
)
def test_the_exact_ring(L, particles, current, empty):
    distribution = theory.ring_distribution(ZERO_RANGE, particles / L, L)
    assert theory.ring_current(ZERO_RANGE, particles / L, L) == pytest.approx(current, abs=1e-7)
    assert distribution[0] == pytest.approx(empty, abs=1e-7)
    assert distribution @ np.arange(particles + 1) == pytest.approx(particles / L)


@pytest.mark.parametrize(
    ("model", "L", "N", "current"), [(ZERO_RANGE, 6, 9, 1.4181938), (KLS, 5, 5, 0.2994902)]
)
def test_the_master_equation_of_a_ring(model, L, N, current):
    exact = solved(model, L=L, ring=N / L)
    assert float(exact.current) == pytest.approx(current, abs=1e-7)
    assert theory.ring_current(model, N / L, L) == pytest.approx(current, abs=1e-7)
    np.testing.assert_allclose(exact.occupation_histogram, theory.ring_distribution(model, N / L, L))


def test_the_master_equation_of_a_long_thin_ring():
    exact = solved(ZERO_RANGE, L=40, ring=0.05)  # whose configurations have no code in 63 bits
    assert float(exact.current) == pytest.approx(theory.ring_current(ZERO_RANGE, 0.05, 40))


def test_a_condensate():
    ds = gpumis.steady(
        zero_range=4, ring=2, L=100, replicas=16, t_max=6e4, burn_in=2e4, seed=1, observe="largest"
    )
    exact = theory.ring_distribution(ZERO_RANGE, 2, 100)
    assert_mean(ds.current, 1.0281930)
    assert_mean(ds.occupation_histogram.sel(n=[0, 1, 2, 5]), exact[[0, 1, 2, 5]])
    weights = np.append(1, np.cumprod(1 / (1 + 4 / np.arange(1, 201))))

    def with_no_site_above(most):
        total = np.eye(1, 201)[0]
        for _ in range(100):
            total = np.convolve(total, weights[: most + 1])[:201]
        return total[200]

    at_most = np.array([with_no_site_above(most) for most in range(201)])
    assert_mean(ds.largest, (1 - at_most / at_most[-1]).sum())


@pytest.mark.parametrize("seed", range(8))
def test_random_tables_on_rings(seed):
    rng = np.random.default_rng(seed)
    table = rng.uniform(0.2, 2, (rng.integers(2, 5), rng.integers(1, 4)))
    table[0] = 0
    rates = {"zero_range": 2.5} if seed % 4 == 3 else {"rates": table}
    model = Misanthrope(k=math.inf if seed < 6 else 16, q=0.6 * (seed % 2), **rates)
    chain = {
        "L": 3,
        "ring": 7 if seed >= 6 else 2,
        "bond_rates": rng.uniform(0.1, 3, 3) if seed % 3 else None,
    }
    exact = solved(model, **chain)
    ds = gpumis.steady(model, correlations=True, **chain, **RUN)
    assert_mean(ds.density, exact.density)
    assert_mean(ds.current, exact.current)
    for name in ("occupation_histogram", "pair"):
        assert_mean(ds[name], exact[name].to_numpy(), floor=1e-4)


@pytest.mark.parametrize("uneven", [None, [0.5, 2, 0.8]])
@pytest.mark.parametrize("sites", [{}, {"attach": 1.5, "detach": 0.1}])
def test_a_finite_k_between_boundary_rates(sites, uneven):
    model = Misanthrope(k=17, rates=[[0, 0], [1, 0.5], [2, 0.7]], q=0.4)
    chain = {"L": 3, "alpha": 1.2, "beta": 0.5, "gamma": 0.1, "delta": 0.3, "bond_rates": uneven, **sites}
    equation = MasterEquation(model, **chain)
    exact = equation.averages(equation.stationary())
    ds = gpumis.steady(model, **chain, **RUN)
    assert exact.occupation_histogram[-1] > 0.01
    assert_mean(ds.density, exact.density)
    assert_mean(ds.current, exact.current)
    counted = gpumis.integrated_current(
        model, **chain, initial=[16, 3], times=[4], bond=[0, 1, 2], replicas=2000, seed=1
    )
    expected = [equation.cumulants(equation.configuration([16, 3]), 4, bond)[0] for bond in range(3)]
    assert_mean(counted.crossings.sel(time=4), expected)


@pytest.mark.parametrize(
    "model", [Misanthrope(zero_range=1.5, q=0.5), Misanthrope(k=math.inf, rates=KLS.rates, q=0.3)]
)
def test_equal_reservoirs_keep_the_product_measure(model):
    ds = gpumis.steady(model, L=5, rho0=0.8, rhoL=0.8, initial="bernoulli:0.8", burn_in=0, **RUN)
    assert_mean(ds.density, 0.8)
    assert_mean(ds.current, theory.current(model, 0.8))
    assert_mean(ds.occupation_histogram[..., :4], model.weights(0.8)[:4])
    drawn = gpumis.trajectory(model, L=41, initial="step:2:0.5", times=[0], replicas=500, seed=1).tau
    assert_mean(drawn.isel(time=0).coarsen(site=20).mean(), [2, 0.5])


def test_an_open_zero_range_chain_has_the_fugacity_of_its_entry():
    ds = gpumis.steady(zero_range=4, L=5, alpha=0.6, beta=0.9, **RUN)
    weights = np.append(1, np.cumprod(0.6 / (1 + 4 / np.arange(1, 200))))
    bulk = weights @ np.arange(200) / weights.sum()
    assert_mean(ds.current, 0.6)
    assert_mean(ds.density, [bulk, bulk, bulk, 2])  # the last site is a queue with one server


def test_the_exact_current_between_reservoirs():
    ds = gpumis.steady(zero_range=3, q=0.7, rho0=0.5, rhoL=0.1, bond_rates=[1, 2, 0.6, 1, 3], **RUN)
    (point,) = summarise(ds)["points"]
    assert_mean(ds.current, point["current_exact"])


@pytest.mark.parametrize("B", [0, 0.5, 1, 2, 2.5, 4, 11.5, 13, 300])
def test_the_fundamental_diagram_against_its_series(B):
    model = Misanthrope(zero_range=B, q=0.25)
    n = np.arange(20000)
    for z in (0.01, 0.5, 0.93, 0.995):
        weights = np.append(1, np.cumprod(z / (1 + B / n[1:])))
        weights /= weights.sum()
        density = weights @ n
        assert theory.current(model, density) == pytest.approx(0.75 * z, rel=1e-8)
        assert theory.compressibility(model, density) == pytest.approx(weights @ (n - density) ** 2, rel=1e-6)
    assert theory.critical_density(model) == (1 / (B - 2) if B > 2 else math.inf)
    assert theory.current(model, [0, 1e9]) == pytest.approx([0, 0.75])


def test_independent_walkers_are_poisson():
    model = Misanthrope(k=math.inf, rates=np.arange(1, 61))
    assert theory.current(model, [0.5, 3]) == pytest.approx([0.5, 3])
    assert theory.compressibility(model, 3) == pytest.approx(3)
    assert model.weights(3)[2] == pytest.approx(4.5 * math.exp(-3))


def test_a_long_ring_tends_to_the_fundamental_diagram():
    assert theory.ring_current(KLS, 1.5, 4000) == pytest.approx(theory.current(KLS, 1.5), rel=1e-3)
    assert math.isnan(theory.ring_current(KLS, 1.5, 10**6))


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0.5, 1.0, 1.5]), min_size=4, max_size=4), st.sampled_from([0, 1]))
def test_a_product_measure_is_claimed_only_where_it_holds(rates, q):
    model = Misanthrope(
        k=math.inf, rates=dict(zip(itertools.product((1, 2), (0, 1)), rates, strict=True)), q=q
    )
    equation = MasterEquation(model, L=4, ring=1.5)
    ratios = model.rate(1, np.arange(6)) / model.rate(np.arange(1, 7), 0)
    product = np.append(1, ratios.cumprod())[equation.states].prod(axis=1)
    holds = np.allclose(equation.stationary(), product / product.sum())
    assert holds == (theory.critical_density(model) == math.inf)


def test_the_forms_of_a_table_are_one_model():
    assert Misanthrope(k=math.inf, rates=[[0, 0], [0.5, 0.1], [1.9, 1.5]]) == KLS
    assert Misanthrope(k="inf", rates=np.array([3, 2])) == Misanthrope(k=np.inf, rates={(1, 0): 3, (2, 0): 2})
    assert Misanthrope(k=3, rates=[3, 2]).p[1:, 2].tolist() == [3, 2, 2]
    assert Misanthrope(k=40, rates=KLS.rates).rate([40, 40, 1], [39, 40, 7]).tolist() == [1.5, 0, 0.1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": math.inf}, "needs a rate table"),
        ({"k": 256, "zero_range": 1}, "between 1 and 255, or else inf"),
        ({"rates": [1, 2]}, "Give k"),
        ({"k": 2, "rates": [1, 2, 3]}, "lists 3 occupations"),
        ({"k": math.inf, "rates": [[1, 2], [3, 4]]}, "first row"),
        ({"k": math.inf, "rates": [[0, 0], [3]]}, "rows of one length"),
        ({"k": math.inf, "rates": [1, -1]}, "negative"),
        ({"k": math.inf, "rates": {(10**6, 0): 1}}, "the limit is 65536"),
        ({"rates": {(300, 0): 1}}, "give k inf"),
        ({"zero_range": 4, "p10": 2}, "leave p10 out"),
        ({"zero_range": 4, "rates": {(1, 0): 1}}, "leave rates out"),
    ],
)
def test_bad_tables(options, cause):
    with pytest.raises(InputError) as refusal:
        Misanthrope(**options)
    assert cause in str(refusal.value).replace("`", "")


@pytest.mark.parametrize("function", [theory.phase, theory.predictions, theory.stationary_current])
def test_theory_that_needs_a_finite_k_says_so(function):
    with pytest.raises(InputError, match="finite"):
        function(KLS, 1.0, 0.5)
