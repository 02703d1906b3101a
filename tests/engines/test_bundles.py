"""Each copy of a bundle is exactly the process, and the bundle is one replica."""

import numpy as np
import pytest
from scipy import stats
from support import UNEQUAL, assert_mean, assert_within

import gpumis
from gpumis import Boundary, InputError, Misanthrope, analysis
from gpumis.engines import advice
from gpumis.engines.bundle import layout, page
from gpumis.ensembles import STEADY
from gpumis.exact import MasterEquation

NOT_MONOTONE = {(1, 0): 1, (2, 0): 0.3, (2, 1): 2, (1, 1): 0.7}
EXPLICIT = Boundary(alpha=[0.2, 2, 0], beta=[0, 1.4, 0.3], gamma=[0, 0.5, 0.1], delta=[0.9, 0.7, 0])
CASES = [
    (UNEQUAL, 6, {"rho0": 1.6, "rhoL": 0.3}),
    (Misanthrope(p10=1.4, p21=0.5, p11=0.9, q=0.37), 7, {"rho0": 1.45, "rhoL": 0.3}),
    (Misanthrope(p10=3, q=1), 8, {"rho0": 2, "rhoL": 0}),
    (Misanthrope(p11=0.3, q=2.5), 2, {"rho0": 0.3, "rhoL": 1.9}),
    (Misanthrope(rates=NOT_MONOTONE, q=1.6), 5, {"boundary": EXPLICIT}),
    (Misanthrope(rates=NOT_MONOTONE, q=0.37), 5, {"ring": 1.2}),
    (Misanthrope(p11=2), 2, {"ring": 1}),
    (Misanthrope(k=1, q=0.37), 6, {"ring": 0.5}),
    (Misanthrope(k=1, q=1), 5, {"alpha": 1.7, "beta": 0.2, "gamma": 0.3, "delta": 0.6}),
]
NAMES = ("density", "current", "occupation", "pair")


@pytest.mark.parametrize(("model", "L", "ends"), CASES)
def test_stationary_state(model, L, ends):
    found = gpumis.steady(
        model, L=L, **ends, copies=512, correlations=True, t_max=2e3, blocks=2, replicas=64, seed=1
    )
    equation = MasterEquation(model, L, **ends)
    exact = equation.averages(equation.stationary())
    for name in (name for name in NAMES if found[name].size):
        assert_mean(found[name], exact[name], floor=2e-6)


@pytest.mark.parametrize("correlations", [False, True])
@pytest.mark.parametrize(("model", "L", "ends"), CASES)
def test_a_short_window_from_a_given_start(model, L, ends, correlations):
    equation = MasterEquation(model, L, **ends)
    initial = equation.states[0] if "ring" in ends else np.minimum([2, 2, 1, 0, 1, 0, 0][: L - 1], model.k)
    window = {"burn_in": 0.1, "t_max": 0.7, "blocks": 1, "correlations": correlations}
    found = gpumis.steady(model, L=L, **ends, initial=initial, copies=512, replicas=2000, seed=2, **window)
    mixture = sum(
        weight / 2 * equation.evolve(equation.configuration(initial), 0.4 + 0.3 * node)
        for node, weight in zip(*np.polynomial.legendre.leggauss(10), strict=True)
    )
    for name in (name for name in NAMES if name in found and found[name].size):
        assert_mean(found[name], equation.averages(mixture)[name], floor=1e-4)


def test_copies_start_independently_on_the_profile():
    options = {"L": 10, "rho0": 1, "rhoL": 0, "t_max": 1e-3, "burn_in": 0, "blocks": 1, "replicas": 400}
    density = gpumis.steady(Misanthrope(k=1, q=1), copies=512, seed=3, **options).density
    profile = 1 - density.site / 10
    assert_mean(density, profile)
    assert_mean((density - profile) ** 2, profile * (1 - profile) / 512)


def test_coins_are_fair_and_pairwise_independent():
    patterns, signs = np.split(page._coin_tables(), [64])
    toss = np.arange(2**layout.COIN_BITS)
    words = patterns[toss % 64, None] ^ signs.reshape(16, -1)[toss // 64]
    coins = 2.0 * np.unpackbits(words.view(np.uint8), axis=1) - 1
    assert not coins.sum(axis=0).any()
    np.testing.assert_array_equal(coins.T @ coins, len(toss) * np.eye(layout.COPIES))


@pytest.mark.parametrize(("replicas", "samples"), [(2, 32), (16, 16)])
def test_error_bars_cover_the_exact_value(replicas, samples):
    """Errors from blocks, and from replicas, in 300 independent runs."""
    model, chain = Misanthrope(p10=3, q=1), {"L": 8, "rho0": 2, "rhoL": 0}
    times = {"burn_in": 40, "t_max": 40 + 3200 / replicas}
    ds = gpumis.steady(model, **chain, **times, copies=512, replicas=300 * replicas, seed=4).sel(site=2)
    runs = ds[["density"]].coarsen(replica=replicas).construct(replica=("run", "within")).drop_vars("replica")
    found = analysis.time_average(runs.rename(within="replica").reset_coords(drop=True))
    for sigmas in (1, 2):
        rate = 2 * stats.t.cdf(sigmas, samples - 1) - 1
        covered = float((abs(found.value - 1.14697439) < sigmas * found.error).mean())
        assert_within(covered, np.sqrt(rate * (1 - rate) / 300), rate)


def test_a_longer_chain_against_an_independent_program():
    ds = gpumis.steady(p10=3, q=1, rho0=2, rhoL=0, L=40, t_max=1e4, replicas=32, copies=512, seed=5)
    assert (ds.attrs["copies"], ds.attrs["engine"], ds.density.dims) == (
        512,
        "bundle",
        ("replica", "block", "site"),
    )
    assert_mean(ds.density.sel(site=10), 1.0785, reference_error=2e-4)
    assert_mean(ds.current, 4 / 40)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fpt --rho0 1.6 --copies 512", "only the time averages"),
        ("current --engine bundle", "only the time averages"),
        ("steady --rho0 1.6 --copies 64", "1 or 512"),
        ("steady --ring 1 --rate 3,0=1 --copies 512", "k = 1 or 2"),
        ("steady --rho0 1.6 --copies 512 --engine passage", "needs --copies 1"),
        ("steady --rho0 1.6 --copies 512 -L 2e5", "up to 100000"),
    ],
)
def test_refusals(line, cause, command, tmp_path):
    status, _, err = command(f"ensemble {line}")
    assert (status, cause in err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_flag_is_suggested_only_where_it_pays():
    def said(**options):
        return advice(STEADY.design(**{"rho0": 2, "rhoL": 0, "L": 100, **options}, t_max=1e7).points)

    assert "`copies` 512" in said(q=1)[0]
    assert not said(q=0) + said(q=1, copies=512) + said(q=1, L=5000)
    with pytest.raises(InputError, match="whole number"):
        said(copies=1.5)
