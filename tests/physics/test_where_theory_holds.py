"""Whatever is shown as theory holds for the chain beside which it stands."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support import K3, said_by

import gpumis
from gpumis import InputError, Misanthrope
from gpumis.exact import MasterEquation
from gpumis.model.hop_chain import HopChain
from gpumis.theory import of_chain
from gpumis.theory.open_zero_range import may_pile_up, open_current, piles_up

FALLING = Misanthrope(zero_range=10, q=1)
RISING = Misanthrope(k=math.inf, rates=[0.1, 1], q=1)


def test_an_exact_current_is_that_of_the_master_equation():
    models = [{"k": 1, "p10": 2}, {"p10": 3}, {"p11": 0.4}, {"rates": K3.rates}, {"zero_range": 3, "k": 16}]
    ends = [
        {"rho0": 0.7, "rhoL": 0.2},
        {"rho0": 0.7, "beta": 0.3},
        {"ring": 0.5},
        {"alpha": 0.4, "beta": 0.3},
    ]
    ends.append({"alpha": 0.4, "beta": 0.3, "gamma": 0.2, "delta": 0.1})
    features = [{}, {"slow_bond": 0.5}, {"attach": 0.1, "detach": 0.1}, {"footprint": 2}]
    compared = 0
    for rates, q, end, feature in itertools.product(models, (0, 0.5, 1, 2), ends, features):
        model = Misanthrope(**rates, q=q)
        try:
            chain = HopChain.of(model, 4, **end, **feature)
        except InputError:
            continue
        if not math.isnan(current := of_chain.exact_current(chain)):
            equation = MasterEquation(model, 4, **end, **feature)
            expected = float(equation.averages(equation.stationary()).current)
            assert current == pytest.approx(expected, abs=1e-9)
            compared += 1
    assert compared > 15


def truncated(chain, most):
    """The current, and the probability that a site is at the cut, with the moves written out here."""
    ends = chain.boundary
    states = np.array(list(itertools.product(range(most + 1), repeat=chain.sites)))
    steps = np.eye(chain.sites, dtype=int)

    def at(rates, site):
        return np.array(rates)[np.minimum(states[:, site], len(rates) - 1)]

    moves = [(steps[0], at(ends.alpha, 0)), (-steps[0], at(ends.gamma, 0))]
    moves += [(steps[-1], at(ends.delta, -1)), (-steps[-1], at(ends.beta, -1))]
    for i in range(chain.sites - 1):
        moves.append((steps[i + 1] - steps[i], chain.model.rate(states[:, i], 0)))
        moves.append((steps[i] - steps[i + 1], chain.q * chain.model.rate(states[:, i + 1], 0)))
    flows = sparse.csr_array((len(states),) * 2)
    for step, rates in moves:
        (rows,) = np.nonzero(((states + step >= 0) & (states + step <= most)).all(axis=1))
        columns = np.ravel_multi_index((states + step)[rows].T, [most + 1] * chain.sites)
        flows += sparse.csr_array((rates[rows], (columns, rows)), flows.shape)
    balance = (flows - sparse.diags_array(flows.sum(axis=0))).tocsc()
    weights = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    weights /= weights.sum()
    return weights @ (moves[0][1] - moves[1][1]), weights @ (states.max(axis=1) == most)


@pytest.mark.parametrize(
    ("model", "ends"),
    [
        (Misanthrope(zero_range=1, q=1), {"beta": 1}),
        (RISING, {"beta": 1}),
        (RISING, {"beta": (2, 0.5), "gamma": 0.2, "delta": (0.3, 0.1)}),
        (Misanthrope(k=math.inf, rates=[2, 1], q=0.5), {"beta": 0.8, "gamma": (0.1, 0.3)}),
    ],
)
def test_two_sites_pile_up_where_the_master_equation_does(model, ends):
    alphas = np.arange(0.05, 2, 0.01)
    threshold = next(alpha for alpha in alphas if piles_up(HopChain.of(model, 3, alpha=alpha, **ends)))
    below = HopChain.of(model, 3, alpha=0.75 * threshold, **ends)
    above = HopChain.of(model, 3, alpha=1.1 * threshold, **ends)
    assert not may_pile_up(below)
    assert truncated(below, 80)[1] < 1e-3
    assert truncated(above, 80)[1] > 1e-2


def test_piling_up_is_decided_by_the_rates_of_the_small_sites_too():
    assert not piles_up(HopChain.of(FALLING, 3, alpha=0.0893, beta=1))
    assert piles_up(HopChain.of(FALLING, 3, alpha=0.0895, beta=1))
    assert not may_pile_up(HopChain.of(RISING, 3, alpha=0.55, beta=1))
    assert not may_pile_up(
        HopChain.of(Misanthrope(zero_range=4), 8, alpha=1, beta=3)
    )  # at the critical density
    with pytest.raises(InputError, match="pile up"):
        gpumis.steady(FALLING, alpha=0.1, beta=1, L=3, precision=0.05, seed=1)
    assert "may have no stationary" in said_by(
        gpumis.steady, FALLING, alpha=0.1, beta=1, L=4, t_max=99, seed=1
    )


@pytest.mark.parametrize(
    ("q", "ends", "is_known"),
    [
        (0.5, {"alpha": 0.2, "beta": (1.5, 3), "gamma": (0.1, 0.2), "delta": 0.1}, True),
        (0, {"alpha": 0.2, "beta": 1, "delta": 0.1}, True),
        (0.5, {"alpha": 0.2, "beta": 1}, True),
        (0.5, {"alpha": 0.2, "beta": 1, "gamma": 0.1}, False),
        (0, {"alpha": (0.3, 0.1), "beta": 1}, False),
    ],
)
def test_the_current_of_an_open_zero_range_chain(q, ends, is_known):
    chain = HopChain.of(Misanthrope(k=math.inf, rates=[0.5, 1], q=q), 4, **ends)
    expected = truncated(chain, 14)[0] if is_known else math.nan
    assert open_current(chain) == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_uneven_bonds_have_no_critical_density():
    model = Misanthrope(zero_range=4)
    assert of_chain.critical_density_of(HopChain.of(model, 200, ring=0.4)) == 0.5
    assert math.isnan(of_chain.critical_density_of(HopChain.of(model, 200, ring=0.4, slow_bond=0.5)))


@pytest.mark.parametrize("rate", [0.2, 1e-9, 1e-12, 1e-25])
def test_the_phase_of_exclusion_holds_at_any_rates(rate):
    for ratio, phase in {1: "coexistence", 1.001: "low-density", 0.999: "high-density"}.items():
        chain = HopChain.of(Misanthrope(k=1), 3, alpha=rate, beta=ratio * rate)
        slower = min(ratio, 1) * rate
        assert of_chain.exclusion_phase(chain) == phase
        assert of_chain.limiting_current(chain) == pytest.approx(slower * (1 - slower), abs=0)


@pytest.mark.parametrize("q", [0, 0.5, 2])
def test_the_bulk_of_exclusion_follows_the_extremal_current(q):
    for alpha, beta, gamma, delta in itertools.product((0, 0.1, 0.9), repeat=4):
        chain = HopChain.of(Misanthrope(k=1, q=q), 3, alpha=alpha, beta=beta, gamma=gamma, delta=delta)
        theory = of_chain.theory_for(chain)
        expected = pytest.approx((theory.current, theory.bulk_density), abs=1e-7, nan_ok=True)
        assert of_chain.exclusion_bulk(chain)[1:] == expected
