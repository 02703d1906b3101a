"""The theories of the slow shock and of the kink, against the master equation, limits and simulation."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigvals, null_space
from support import SIGMAS

import gpumis
from gpumis import InputError, Misanthrope, analysis, theory
from gpumis.exact import MasterEquation
from gpumis.theory.kink import front_spread

PAPER = Misanthrope()
IN_A_WELL = (
    theory.shock_width,
    theory.mean_shock_position,
    theory.shock_relaxation_time,
    theory.mean_first_passage,
)


def exact_variance_rate(alpha, beta, L):
    """Second-order perturbation of the generator, whose entries of a particle are counted."""
    equation = MasterEquation(Misanthrope(k=1), L, alpha=alpha, beta=beta)
    generator, particles = equation.generator.toarray(), equation.states.sum(axis=1, dtype=int)
    entries = generator * (particles[None] == particles[:, None] + 1)
    stationary = null_space(generator.T)[:, 0]
    stationary /= stationary.sum()
    current = stationary @ entries.sum(axis=1)
    lead = np.linalg.solve(stationary - generator, entries.sum(axis=1) - current)
    return current + 2 * stationary @ entries @ lead


# Every phase, and each line on which poles meet: alpha = beta, alpha + beta = 1, and a rate of 1/2.
RATES = [(1, 1), (0.5, 0.5), (0.5, 3), (0.3, 0.3), (0.3, 0.7), (0.25, 0.75), (0.3, 0.5), (0.3, 0.3 + 1e-8)]
RATES += [(0.3, 0.7 - 1e-7), (0.5 - 1e-9, 0.5), (0.5 - 1e-5, 0.5 - 1e-6), (1e-4, 1), (1e-3, 2e-3), (1e3, 0.2)]
RATES += [tuple(rates) for rates in 10 ** np.random.default_rng(22).uniform(-1.5, 0.5, (20, 2))]


@pytest.mark.parametrize("L", [2, 3, 8])
def test_the_variance_rate_is_that_of_the_master_equation(L):
    expected = [exact_variance_rate(alpha, beta, L) for alpha, beta in RATES]
    alpha, beta = np.transpose(RATES)
    np.testing.assert_allclose(theory.tasep_variance_rate(alpha, beta, L), expected, rtol=1e-7)
    np.testing.assert_allclose(theory.tasep_variance_rate(beta, alpha, L), expected, rtol=1e-7)


def test_the_variance_rate_of_a_long_chain_in_each_phase():
    L = 10**7
    low = 0.3 * 0.7 * 0.4  # alpha (1 - alpha) (1 - 2 alpha), and two thirds of it on the coexistence line
    root = np.sqrt(2 * np.pi / L)
    found = theory.tasep_variance_rate([0.3, 0.3, 0.3, 0.3, 1, 0.5], [1, 0.7, 0.4, 0.3, 1, 1], L)
    np.testing.assert_allclose(found, [low, low, low, 2 * low / 3, 3 * root / 64, root / 16], rtol=1e-5)
    assert theory.tasep_variance_rate(0, 1, 10) == 0
    with pytest.raises(InputError, match="alpha"):
        theory.tasep_variance_rate(-1, 1, 10)


@pytest.mark.parametrize(
    ("rho0", "rhoL", "position", "time", "variance"),
    [
        (1.7, 0.2, 1 / 2, 1 / 3, np.sqrt(np.pi) / 32),
        (1.5, 0.2, 1 / 4, 3 / 8, 3 / 16 * np.sqrt(2 * np.pi) * (1 / 8 + np.sqrt(3) / 32)),
        (1.7, 0.5, 3 / 4, 3 / 8, 3 / 16 * np.sqrt(2 * np.pi) * (1 / 8 + np.sqrt(3) / 32)),
        (1.5, 0.5, 1 / 2, 1, np.sqrt(np.pi) / 8),
    ],
)
def test_a_long_chain_has_a_harmonic_well(rho0, rhoL, position, time, variance):
    L = 10**6
    assert theory.mean_shock_position(PAPER, rho0, rhoL, L) == pytest.approx(position, rel=3e-3)
    assert theory.shock_relaxation_time(PAPER, rho0, rhoL, L) == pytest.approx(time * L**2, rel=5e-3)
    assert theory.shock_width(PAPER, rho0, rhoL, L) ** 2 == pytest.approx(variance * L**1.5, rel=5e-3)
    sizes = np.array([L / 10, L])
    slope = np.diff(theory.mean_first_passage(PAPER, rho0, rhoL, sizes, start=0.05) / sizes**2) / np.log(10)
    assert slope == pytest.approx(time / 4, rel=0.03)  # the logarithm of distance over width


def test_the_well_is_made_of_the_exact_cumulants():
    """The same equation, solved on the sites by plain sums, from the public functions."""
    L, rho0, rhoL = 400, 1.5, 0.3
    S = np.arange(1, L)
    drift = theory.tasep_current(rho0 - 1, 1, S + 1) - theory.tasep_current(1 - rhoL, 1, L - S + 1)
    noise = theory.tasep_variance_rate(rho0 - 1, 1, S + 1) + theory.tasep_variance_rate(
        1 - rhoL, 1, L - S + 1
    )
    weights = np.exp(cumulative_trapezoid(2 * drift / noise, initial=0)) / noise
    mean = np.average(S, weights=weights)
    assert theory.mean_shock_position(PAPER, rho0, rhoL, L) == pytest.approx(mean / L, rel=1e-4)
    width = np.average((S - mean) ** 2, weights=weights) ** 0.5
    assert theory.shock_width(PAPER, rho0, rhoL, L) == pytest.approx(width, rel=1e-4)

    inner = slice(10, -30)  # where central differences give positive rates
    right, left = (noise + drift)[inner] / 2, (noise - drift)[inner] / 2
    generator = np.diag(right[:-1], 1) + np.diag(left[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    balanced = np.sqrt(generator * generator.T) + 2 * np.diag(np.diag(generator))
    gap = -np.sort(eigvals(balanced).real)[-2]
    assert theory.shock_relaxation_time(PAPER, rho0, rhoL, L) == pytest.approx(1 / gap, rel=2e-3)
    for start, target in ((300, 100), (40, 100), (100, 140), (300, 200)):
        short = S[inner] > target if start > target else S[inner] < target
        times = np.linalg.solve(-generator[np.ix_(short, short)], np.ones(short.sum()))
        found = theory.mean_first_passage(PAPER, rho0, rhoL, L, start / L, target / L)
        assert found == pytest.approx(times[S[inner][short] == start].item(), rel=3e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_well_has_the_symmetries_of_the_model(seed):
    random = np.random.default_rng([22, seed])
    rho0, rhoL, rate = random.choice([1.5, 1.6, 2]), random.choice([0, 0.45, 0.5]), random.uniform(0.1, 9)
    L, (start, target) = int(random.integers(2, 300)), random.random(2)
    width, position, relaxation = (quantity(PAPER, rho0, rhoL, L) for quantity in IN_A_WELL[:3])
    passage = theory.mean_first_passage(PAPER, rho0, rhoL, L, start, target)
    mirrored = Misanthrope(p10=rate, p21=rate), 2 - rhoL, 2 - rho0, L  # and faster
    assert theory.shock_width(*mirrored) == pytest.approx(width)
    assert theory.mean_shock_position(*mirrored) == pytest.approx(1 - position)
    assert theory.shock_relaxation_time(*mirrored) == pytest.approx(relaxation / rate)
    assert theory.mean_first_passage(*mirrored, 1 - start, 1 - target) == pytest.approx(passage / rate)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("quantity", IN_A_WELL)
def test_there_is_no_well_outside_its_phase(quantity):
    found = quantity(PAPER, [[1.49], [1.5], [1.5000000000000002], [2]], [0, 0.5, 0.51, 1.8], 100)
    assert np.isfinite(found).tolist() == [[False] * 4] + [[True, True, False, False]] * 3
    assert (found[1, :2] == found[2, :2]).all()
    for changes in ({"q": 0.3}, {"q": 1}, {"q": 2}, {"p11": 0.1}, {"p10": 1.1}):
        assert np.isnan(quantity(Misanthrope(**changes), 1.7, 0.2, 100))
    assert np.isnan(quantity(Misanthrope(k=1), 0.9, 0.2, 100))
    assert quantity(PAPER, 1.7, 0.2, []).shape == (0,)
    with pytest.raises(InputError, match="L"):
        quantity(PAPER, 1.7, 0.2, 100.5)


def test_passages_of_no_length_and_of_no_end():
    assert theory.mean_first_passage(PAPER, 1.7, 0.2, 100, 0.5) == 0
    assert theory.mean_first_passage(PAPER, 1.7, 0.2, 10**6, 0.5, 1) == np.inf
    with pytest.raises(InputError, match="target"):
        theory.mean_first_passage(PAPER, 1.7, 0.2, 100, 0.5, 75)


@pytest.mark.parametrize(("rho0", "rhoL"), [(1.7, 0.2), (1.5, 0.2), (1.5, 0.5)])
def test_the_width_against_simulation(rho0, rhoL):
    """The theory leaves out a share of the order of L^-1/2."""
    L, model = 100, Misanthrope(p10=2, p21=2)
    ds = gpumis.steady(model, L=L, rho0=rho0, rhoL=rhoL, t_max=3e5, replicas=32, seed=22)
    found, expected = analysis.shock_width(ds), theory.shock_width(model, rho0, rhoL, L)
    assert abs(found.value - expected) < SIGMAS * found.error + expected / 2 / np.sqrt(L)


def test_the_amplitude_of_the_kink():
    found = [theory.kink_amplitude(Misanthrope(p10=p10, q=1), 2, 0) for p10 in (1, 2, 3, 6, 9)]
    assert found == pytest.approx([0, 0.1615, 0.2691, 0.4984, 0.6711], abs=1e-4)
    model = Misanthrope(p10=3, p21=0.7, q=1)
    amplitude = theory.kink_amplitude(model, 1.6, 0.1)
    assert theory.kink_amplitude(model, 0.1, 1.6) == pytest.approx(amplitude)
    assert theory.kink_amplitude(Misanthrope(p10=30, p21=7, q=1), 1.6, 0.1) == pytest.approx(amplitude)
    assert theory.kink_amplitude(Misanthrope(p10=0.7, p21=3, q=1), 1.9, 0.4) == pytest.approx(-amplitude)
    assert np.isnan(theory.kink_amplitude(model, [1, 0.9, 1.5, 1.5], [0, 0.1, 1, 1.2])).all()
    for other in (PAPER, Misanthrope(p11=0.1, q=1), Misanthrope(p10=3, q=0.9)):
        assert np.isnan(theory.kink_amplitude(other, 2, 0))


def test_the_spread_of_the_front_against_linear_hydrodynamics():
    """By the Lyapunov equation of a lattice, L times the variance of h at the kink grows as ln L."""
    model = Misanthrope(p10=3, q=1)

    def variance(L):
        h = 4 * (1 - (np.arange(L) + 0.5) / L)  # on the bonds
        roots = np.sqrt(np.where(np.arange(1, L) < L / 4 + 0.5, 1, 3))  # of the diffusivity on the sites
        gradient = np.diff(np.eye(L + 1), axis=0)[:, 1:-1] * roots
        rates, modes = np.linalg.eigh(gradient.T @ gradient)
        forcing = gradient @ modes
        # The noise near the kink is 2 |h - h(1)|. Further away its form changes only a constant.
        covariance = (forcing.T * 2 * abs(h - 3)) @ forcing / np.add.outer(rates, rates)
        at_kink = roots[L // 4] * modes[L // 4]
        return at_kink @ covariance @ at_kink

    # The fixed lattice cuts the logarithm off at one site and not at sqrt(L), which doubles it.
    gain = (800 * variance(800) - 400 * variance(400)) / np.log(2) / 2
    assert gain == pytest.approx((4 * front_spread(model, 2, 0)) ** 2, rel=0.01)
