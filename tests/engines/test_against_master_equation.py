import numpy as np
import pytest
from support import ENGINES, K3, UNEQUAL, assert_mean, assert_within

import gpumis
from gpumis import Boundary, Misanthrope
from gpumis.exact import MasterEquation

BOTH_ENGINES = [
    (UNEQUAL, 2, {"rho0": 1.6, "rhoL": 0.3}),
    (UNEQUAL, 3, {"rho0": 2, "rhoL": 0}),
    (UNEQUAL, 7, {"rho0": 1.6, "rhoL": 0.3}),
    (UNEQUAL, 5, {"rho0": 1.8, "rhoL": 1.3}),
    (UNEQUAL, 5, {"rho0": 0.7, "rhoL": 0.4}),
    (UNEQUAL, 5, {"boundary": Boundary(alpha=[0.9, 0.5, 0], beta=[0, 0.3, 1.4])}),
    (Misanthrope(k=1, p10=1.3), 6, {"rho0": 0.8, "rhoL": 0.45}),
]
ONLY_SEQUENTIAL = [
    (Misanthrope(p10=1.2, p21=0.5, p11=0.8), 5, {"rho0": 1.4, "rhoL": 0.9}),
    (Misanthrope(p10=1.7, p21=0.6, q=0.4), 6, {"rho0": 1.5, "rhoL": 0.2}),
    (Misanthrope(p11=0.3, q=0.6), 2, {"rho0": 0.3, "rhoL": 1.9}),
    (Misanthrope(k=1, q=0.5), 3, {"rho0": 0.2, "rhoL": 0.9}),
    (K3, 4, {"rho0": 2.4, "rhoL": 0.5}),
    (K3, 2, {"ring": 1.5}),
    (Misanthrope(rates={(1, 0): 1, (2, 0): 0.3, (2, 1): 2, (1, 1): 0.7}, q=0.2), 5, {"ring": 1.2}),
    (
        Misanthrope(q=1),
        4,
        {"boundary": Boundary(alpha=[1, 2, 0], beta=[0, 1, 1], gamma=[0, 0.5, 0], delta=[0, 0.7, 0])},
    ),
]
CASES = [(engine, *case) for engine in ENGINES for case in BOTH_ENGINES] + [
    ("sequential", *case) for case in ONLY_SEQUENTIAL
]


@pytest.mark.parametrize(("engine", "model", "L", "ends"), CASES)
def test_stationary_state(engine, model, L, ends):
    correlations = engine == "sequential"
    found = gpumis.steady(
        model, L=L, **ends, engine=engine, correlations=correlations, t_max=2e4, blocks=2, replicas=64, seed=1
    )
    equation = MasterEquation(model, L, **ends)
    exact = equation.averages(equation.stationary())
    names = set(found) - {"done"}
    assert names >= {"density", "current"} | ({"pair", "occupation"} if correlations else set())
    for name in names:
        if found[name].size:
            # The floor is for states so rare that no replica saw one.
            assert_mean(found[name], exact[name], floor=2e-5)


@pytest.mark.parametrize(("engine", "model", "L", "ends"), CASES)
def test_state_at_short_times(engine, model, L, ends):
    equation, times, count = MasterEquation(model, L, **ends), [0, 0.05, 0.4, 2], 40_000
    initial = equation.states[0] if "ring" in ends else np.minimum([2, 1, 2, 0, 1, 0][: L - 1], model.k)
    found = gpumis.trajectory(
        model, L=L, **ends, engine=engine, initial=initial, times=times, replicas=count, seed=2
    )
    places = (model.k + 1) ** np.arange(len(initial))
    for t in times:
        exact = equation.evolve(equation.configuration(initial), t).clip(0, 1)
        seen = np.bincount(found.tau.sel(time=t).to_numpy() @ places, minlength=places[-1] * (model.k + 1))
        assert_within(
            seen[equation.states @ places] / count,
            np.sqrt(exact * (1 - exact) / count),
            exact,
            floor=2 / count,
        )


PASSAGES = [
    (UNEQUAL, 8, 0.75, 0.3),
    (UNEQUAL, 8, 0.2, 0.55),
    (UNEQUAL, 2, 1, 0),
    (UNEQUAL, 3, 0, 1),
    (Misanthrope(), 7, 0.5, 0),
]


@pytest.mark.parametrize(
    ("engine", "model", "L", "start", "target"),
    [(engine, *case) for engine in ENGINES for case in PASSAGES]
    + [
        ("sequential", Misanthrope(p10=1.7, p21=0.6, q=q), 7, *way)
        for q in (0.4, 1)
        for way in ((0.7, 0.2), (0.2, 0.6))
    ],
)
def test_first_passage(engine, model, L, start, target):
    ends, count = {"rho0": 1.7, "rhoL": 0.35}, 40_000
    times = gpumis.first_passage(
        model, L=L, **ends, engine=engine, start=start, target=target, replicas=count, seed=3
    ).fpt
    equation = MasterEquation(model, L, **ends)
    first, second = equation.first_passage_moments(equation.shock_at(start), target)
    assert_mean(times, first)
    assert_mean(times**2, second)
    grid = first * np.array([0.02, 0.2, 0.5, 1, 2, 4])
    surviving = equation.survival(equation.shock_at(start), target, grid)
    assert_within(
        (times.to_numpy()[:, None] > grid).mean(axis=0),
        np.sqrt(surviving * (1 - surviving) / count),
        surviving,
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_shock_in_time_and_after_a_burn_in(engine):
    ends = {"rho0": 1.3, "rhoL": 0.6}
    found = gpumis.msd(
        UNEQUAL, L=8, **ends, engine=engine, times=[0.3, 3], burn_in=0.5, replicas=40_000, seed=4
    )
    equation = MasterEquation(UNEQUAL, 8, **ends)
    assert found.time.to_numpy().tolist() == [0, 0.3, 3]
    for t in found.time.to_numpy():
        exact = equation.averages(equation.evolve(equation.shock_at(0.5), 0.5 + t)).shock_histogram
        assert_mean(found.shock.sel(time=t) == exact.S, exact, floor=5e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_averages_over_a_short_window(engine):
    ends = {"rho0": 1.6, "rhoL": 0.3}
    found = gpumis.steady(
        UNEQUAL,
        **ends,
        initial="2210",
        engine=engine,
        burn_in=0.1,
        t_max=0.7,
        blocks=1,
        replicas=40_000,
        seed=5,
    )
    equation = MasterEquation(UNEQUAL, 5, **ends)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    mixture = sum(
        w / 2 * equation.evolve(equation.configuration("2210"), 0.4 + 0.3 * x)
        for x, w in zip(nodes, weights, strict=True)
    )
    for name in ("density", "current", "shock_histogram", "gap_histogram"):
        assert_mean(found[name], equation.averages(mixture)[name], floor=2e-5)
