"""Attachment and rules, against closed forms and against a master equation that is written out here."""

import itertools

import numpy as np
import pytest
from scipy import linalg, special
from support import K3, assert_mean, assert_same, assert_within

import gpumis
from gpumis import Misanthrope, analysis
from gpumis.exact import MasterEquation

pytestmark = pytest.mark.filterwarnings("ignore::gpumis.ResultWarning")

TASEP = Misanthrope(k=1)
SECOND_CLASS = {"10:01": 1, "20:02": 1, "12:21": 1}
FEEDING = {"left": {"0:1": 0.6, "0:2": 0.3, "2:1": 0.6}, "right": {"1:0": 0.4, "2:0": 0.8}}
ANNIHILATION = {"10:01": 1, "01:10": 1, "11:00": 2}
LONG = {"replicas": 32, "burn_in": 100, "t_max": 2e4, "blocks": 1, "seed": 1}
# Densities, and the currents of bonds 0 to 3, of the TASEP on three sites with alpha = beta = 1.
THREE_SITES = {
    (0, 0.5): ([142 / 327, 136 / 545, 244 / 1635], [0.5657492, 0.3486239, 0.2238532, 0.1492355]),
    (0.5, 0.25): ([0.6947449, 0.6042486, 0.4748629], [0.3052551, 0.2841965, 0.3310101, 0.4748629]),
}


def written_out(rules, left, right, factors, sites, states):
    """The configurations as text, and each (name of the move, site, from, to, rate)."""
    is_ring = len(factors) == sites
    texts = ["".join(digits) for digits in itertools.product("0123456789"[:states], repeat=sites)]
    places = []
    for move, rate in rules.items():
        for site in range(sites):
            if len(move) == 3:
                places.append((move, move, [site], rate))
            elif is_ring or site < sites - 1:
                places.append((move, move, [site, (site + 1) % sites], rate * factors[site + 1 - is_ring]))
    places += [(f"left {move}", move, [0], rate * factors[0]) for move, rate in left.items()]
    places += [(f"right {move}", move, [sites - 1], rate * factors[-1]) for move, rate in right.items()]
    jumps = []
    for (name, move, where, rate), text in itertools.product(places, texts):
        before, after = move.split(":")
        if "".join(text[site] for site in where) == before:
            changed = "".join(dict(zip(where, after, strict=True)).get(at, text[at]) for at in range(sites))
            jumps.append((name, where[0] + 1, texts.index(text), texts.index(changed), rate))
    return texts, jumps


def random_table(random, states, width, count):
    sides = ["".join(digits) for digits in itertools.product("0123456789"[:states], repeat=width)]
    moves = [f"{one}:{other}" for one, other in itertools.permutations(sides, 2)]
    chosen = random.choice(moves, min(count, len(moves)), replace=False)
    return {str(move): round(random.uniform(0.1, 2), 2) for move in chosen}


@pytest.mark.parametrize("seed", range(12))
def test_random_tables(seed):
    """With few moves the CPU's fast path serves, and with many it cannot."""
    random = np.random.default_rng(seed)
    is_ring, states, sites = seed % 2, 2 + seed % 3, int(random.integers(2, 5))
    rules = random_table(random, states, 2, (3, 25)[seed // 6]) | random_table(random, states, 1, 2)
    rules[f"0:{states - 1}"] = 0.3
    ends = {side: {} if is_ring else random_table(random, states, 1, 2) for side in ("left", "right")}
    L = sites + 1 - is_ring
    factors = np.ones(L)
    chain = {"rules": rules, "L": L, **({"ring": 0.5} if is_ring else ends)}
    if seed % 4 >= 2:  # a closed bond and a very fast one, whose sites change at their own rates
        chain["bond_rates"] = factors = random.permutation([0, 6, 0.3, 1, 0.5][:L])
    texts, jumps = written_out(rules, *ends.values(), factors, sites, states)
    generator = np.zeros((len(texts),) * 2)
    for _, _, source, result, rate in jumps:
        generator[source, result] += rate
        generator[source, source] -= rate
    start = ("1" * int(sites / 2 + 0.5)).ljust(sites, "0")
    first = np.eye(len(texts))[texts.index(start)]
    holds = np.array([list(map(int, text)) for text in texts])[..., None] == np.arange(states)

    equation = MasterEquation(**chain)
    exact = equation.averages(equation.evolve(equation.configuration(start), 0.7))
    expected = np.tensordot(first @ linalg.expm(0.7 * generator), holds, 1)
    np.testing.assert_allclose(exact.occupation, expected, atol=1e-9)

    # The mean over the times 0 to 3, from the exponential of a larger matrix.
    larger = np.block([[generator, np.eye(len(texts))], [np.zeros((len(texts), 2 * len(texts)))]])
    mean = first @ linalg.expm(3 * larger)[: len(texts), len(texts) :] / 3
    ds = gpumis.steady(
        **chain, initial=start, replicas=4000, burn_in=0, t_max=3, blocks=1, correlations=True, seed=seed
    )
    assert_mean(ds.occupation, np.tensordot(mean, holds, 1), floor=3e-4)
    made = {}
    for name, site, source, _, rate in jumps:
        made[name, site] = made.get((name, site), 0) + mean[source] * rate
    found = analysis.move_frequencies(ds).to_dataframe(dim_order=["move", "site"]).dropna(subset="value")
    assert set(found.index) == set(made)
    assert_within(found["value"], found["error"], [made[key] for key in found.index], floor=2e-3)


@pytest.mark.parametrize(("attach", "detach"), THREE_SITES)
def test_attachment_on_three_sites(attach, detach):
    densities, currents = THREE_SITES[attach, detach]
    chain = {"L": 4, "alpha": 1, "beta": 1, "attach": attach, "detach": detach}
    equation = MasterEquation(TASEP, **chain)
    stationary = equation.stationary()
    np.testing.assert_allclose(equation.averages(stationary).density, densities, atol=1e-7)
    np.testing.assert_allclose(
        [equation.cumulants(stationary, 1, x)[0] for x in range(4)], currents, atol=1e-7
    )
    ds = gpumis.steady(TASEP, **chain, **LONG, correlations=True)
    assert_mean(ds.density, densities)
    assert_mean(ds.current, np.mean(currents))
    carried = analysis.state_currents(ds).sel(n=1)
    assert_within(carried.value, carried.error, currents)
    counts = gpumis.integrated_current(
        TASEP, **chain, bond=range(4), burn_in=50, times=[2e4], replicas=32, seed=1
    )
    assert_mean(counts.crossings.isel(time=-1) / 2e4, currents)


@pytest.mark.parametrize("ends", [{"ring": 1.0}, {"rho0": 2.5, "rhoL": 0.4}])
@pytest.mark.parametrize("uneven", [{}, {"bond_rates": [0.5, 0, 3, 1]}])
def test_crossings_with_attachment_to_deep_sites(ends, uneven):
    chain = {"L": 4, "attach": 0.7, "detach": 0.4, **ends, **uneven}
    start = "3001" if "ring" in ends else "302"
    equation = MasterEquation(K3, **chain)
    bonds = [1, 3, 4] if "ring" in ends else [0, 1, 3]
    ds = gpumis.integrated_current(K3, **chain, initial=start, bond=bonds, times=[2], replicas=20000, seed=1)
    found = analysis.cumulants(ds).sel(order=[1, 2], time=2).transpose("bond", "order")
    expected = [equation.cumulants(equation.configuration(start), 2, bond)[:2] for bond in bonds]
    assert_within(found.value, found.error, np.array(expected))


@pytest.mark.parametrize("k", [3, 15])
def test_each_particle_detaches_by_itself(k):
    """With no hops, a site is Erlang's queue."""
    ds = gpumis.steady(rates={(k, 0): 0}, ring=0, L=5, attach=2, detach=0.25, **LONG)
    weights = 8.0 ** np.arange(k + 1) / special.factorial(np.arange(k + 1))
    assert_mean(ds.occupation.mean("site"), weights / weights.sum(), floor=1e-4)


def test_sites_are_independent_where_the_ends_agree_with_the_bulk():
    ds = gpumis.steady(
        TASEP,
        L=[30, 1100],
        alpha=0.3,
        beta=0.7,
        attach=3e-3,
        detach=7e-3,
        **LONG | {"burn_in": 2e3, "t_max": 5e3},
    )
    assert_mean(ds.density.mean("site"), 0.3)
    assert_mean(ds.current, 0.21)


def test_second_class_particles():
    equation = MasterEquation(L=4, rules=SECOND_CLASS, **FEEDING)
    expected = np.array([[0.6] * 3, [0.1145476, 0.0582251, 0.0211340]]).T
    np.testing.assert_allclose(
        equation.averages(equation.stationary()).occupation[:, 1:], expected, atol=1e-7
    )
    assert_mean(gpumis.steady(L=4, rules=SECOND_CLASS, **FEEDING, **LONG).occupation[..., 1:], expected)
    # On a ring, one has the speed (L - 1 - 2 N) / (L - 1).
    ring = {"L": 6, "rules": SECOND_CLASS, "ring": f"{2 / 6}:{1 / 6}"}
    equation = MasterEquation(**ring)
    pair = equation.averages(equation.stationary()).pair.sum("bond")
    assert float(pair.sel(m=2, n=0) - pair.sel(m=1, n=2)) == pytest.approx(1 / 5)
    currents = analysis.state_currents(gpumis.steady(**ring, **LONG, correlations=True)).sel(n=[1, 2])
    assert_within(currents.value, currents.error, np.array([[2 * 4 / 30], [1 / 5 / 6]]))
    counts = gpumis.integrated_current(**ring, burn_in=50, times=[1e4], replicas=32, seed=1)
    assert_mean(counts.crossings.isel(time=-1) / 1e4, 3 * 3 / 30)


def test_annihilation():
    equation = MasterEquation(L=10, ring=1, rules=ANNIHILATION)
    later = equation.averages(equation.evolve(equation.configuration("1" * 10), 0.5))
    np.testing.assert_allclose(later.occupation.sel(n=1), special.i0e(2), atol=1e-6)
    ds = gpumis.trajectory(L=2000, ring=1, rules=ANNIHILATION, times=[0.1, 1, 30], replicas=32, seed=1)
    assert_mean(ds.tau.mean("site"), special.i0e(4 * ds.time))


def test_the_misanthrope_as_rules():
    rules = {f"{m}{n}:{m - 1}{n + 1}": rate for (m, n), rate in K3.rates.items()}
    rules |= {f"{n}{m}:{n + 1}{m - 1}": K3.q * rate for (m, n), rate in K3.rates.items()}
    ends = {"left": {"0:1": 2, "1:2": 2, "2:3": 2}, "right": {"1:0": 1, "2:1": 1, "3:2": 1}}
    equation = MasterEquation(K3, 5, alpha=2, beta=1)
    exact = equation.averages(equation.stationary())
    assert_mean(
        gpumis.steady(L=5, rules=rules, **ends, **LONG, correlations=True).pair, exact.pair, floor=1e-4
    )
    counts = gpumis.integrated_current(L=5, rules=rules, **ends, burn_in=50, times=[1e3], replicas=64, seed=1)
    assert_mean(counts.crossings.isel(time=-1) / 1e3, exact.current)


def test_a_lattice_that_cannot_move_ends_at_once():
    """Every attempt of this run would take years."""
    dying = {
        "L": 1000,
        "ring": 1,
        "rules": {"10:11": 0.5, "01:11": 0.5, "1:0": 1},
        "replicas": 200,
        "seed": 1,
    }
    ds = gpumis.trajectory(**dying, times=[1, 1e10], observe="particles")
    assert (ds.particles[:, 0] > 0).all()
    assert (ds.particles[:, 1] == 0).all()
    assert (gpumis.steady(**dying, t_max=1e10, blocks=2).occupation.sel(n=0) == 1).all()


def test_what_changes_no_rate_changes_no_number():
    run = {"L": 9, "ring": "0.3:0.2", "t_max": 9, "seed": 1}
    named = gpumis.trajectory(
        **run, rules={"12:21": "b", "20:02": "b", "10:01": 1 + 2e-16}, parameters={"b": [1, 2]}
    )
    np.testing.assert_array_equal(named.tau.sel(b=1), gpumis.trajectory(**run, rules=SECOND_CLASS).tau)
    run = {"L": 9, "rho0": 1.6, "t_max": 9, "seed": 1}
    idle = gpumis.trajectory(**run, attach=[0, 1]).sel(attach=0)
    assert_same(idle.tau.variable, gpumis.trajectory(**run).tau.variable)
