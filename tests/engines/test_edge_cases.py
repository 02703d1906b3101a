import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ENGINES, assert_mean

import gpumis
from gpumis import Boundary, Misanthrope, engines
from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.engines import layout, open_page
from gpumis.engines.sequential import rate_resolution
from gpumis.ensembles import STEADY, TRAJECTORY


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("rho0", "rhoL", "final"), [(0, 0, 0), (2, 2, 2), (1, 1, 1), (2, 1.999, None)])
def test_jams_fill_every_sample(engine, rho0, rhoL, final):
    options = {"rho0": rho0, "rhoL": rhoL, "initial": "2121100", "engine": engine, "seed": 1, "replicas": 2}
    t_max = 1e3 if final is None else 1e10
    assert ((tau := gpumis.trajectory(**options, t_max=t_max, samples=5).tau) >= 0).all()
    averages = gpumis.steady(**options, t_max=t_max)
    assert all(variable.notnull().all() for variable in averages.values())
    if final is not None:
        assert (tau.isel(time=slice(1, None)) == final).all()
        assert (averages.density == final).all()
        assert (averages.current == 0).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rates", [{"p10": 0}, {"p21": 0}])
def test_a_zero_rate(engine, rates):
    found = gpumis.steady(**rates, L=6, rho0=1.6, rhoL=0.3, engine=engine, t_max=4000, replicas=32, seed=1)
    equation = gpumis.exact.MasterEquation(Misanthrope(**rates), 6, rho0=1.6, rhoL=0.3)
    assert_mean(found.current, equation.averages(equation.stationary()).current)


def test_nothing_can_move():
    found = gpumis.trajectory(p10=0, p21=0, rho0=1.6, initial="210", seed=1)
    assert (found.tau == [2, 1, 0]).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_unreachable_target_ends_censored(engine):
    closed = Boundary(alpha=[0, 0, 0], beta=[0, 0, 0])
    with pytest.warns(gpumis.ResultWarning, match="3 replicas are censored"):
        found = gpumis.first_passage(boundary=closed, initial="21100", target=1, replicas=3, engine=engine)
    assert np.isposinf(found.fpt).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_t_max_only_censors(engine):
    options = {"L": 20, "rho0": 1.6, "replicas": 300, "seed": 1, "engine": engine}
    whole, cut = gpumis.first_passage(**options).fpt, gpumis.first_passage(**options, t_max=50).fpt
    assert 0 < np.isinf(cut).sum() < 300
    np.testing.assert_array_equal(cut, whole.where(whole <= 50, np.inf))


def test_start_at_the_target():
    with pytest.warns(gpumis.ResultWarning, match="starts at its target"):
        assert (gpumis.first_passage(L=20, rho0=1.6, start=0.5, replicas=2).fpt == 0).all()


def test_first_passage_is_decided_between_samples():
    options = {"L": 12, "rho0": 1.6, "rhoL": 0.2, "start": 0.75, "seed": 5, "replicas": 1}
    hit = gpumis.first_passage(**options).fpt.item()
    path = gpumis.msd(**options, times=[*np.linspace(0, hit - 1e-5, 20_000), hit + 1e-5]).shock[0]
    assert (path[:-1] > 6).all()
    assert path[-1] <= 6


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("start", [2**31 - 50, 2**32 - 50, 2**34 - 50])
def test_counters_pass_powers_of_two(engine, start):
    point = STEADY.design(L=8, rho0=1.6, seed=1, engine=engine, t_max=3000, burn_in=0, blocks=1).common
    page = open_page(point, 0, 1)

    def advanced(offset):
        states = page.first_states(np.arange(64))
        states[:, layout.STATE_STEP] += offset
        if engine == "sequential":
            states[:, page.plan[layout.PLAN_STOPS_AT] :][:, :2] += offset
        return CpuBackend().advance([Job(engines.ENGINES[engine], page.plan, states)], np.inf)[0]

    states = advanced(start)
    assert (states[:, layout.STATE_STEP] > start + 500).all()
    current, wrapped = (page.results(each)["current"][:, 0] for each in (states, advanced(start + 2**32)))
    assert (current != wrapped).mean() > 0.9
    assert abs(current.mean() - wrapped.mean()) < 4.5 * current.std() * np.sqrt(2 / 64)


@pytest.mark.parametrize("L", [2, 1024, 1025, 10**6, 10**7])
def test_rates_are_resolved_at_every_size(L):
    assert rate_resolution(TRAJECTORY.design(Misanthrope(q=1, p11=2), L=L, rho0=1, t_max=1).common) < 1e-6


def test_a_million_sites():
    found = gpumis.msd(L=10**6, rho0=1.3, t_max=2, samples=2, replicas=2, seed=1)
    assert (abs(found.shock - 500_000) < 50).all()


@settings(max_examples=40)
@given(
    st.sampled_from(ENGINES),
    st.integers(2, 70),
    st.floats(1, 2),
    st.floats(0, 1),
    st.floats(0, 1),
    st.floats(0.1, 10),
    st.integers(0),
)
def test_shock_is_that_of_the_lattice(engine, L, rho0, rhoL, start, p10, seed):
    found = gpumis.trajectory(
        L=L,
        rho0=rho0,
        rhoL=rhoL,
        start=start,
        p10=p10,
        engine=engine,
        t_max=30,
        samples=30,
        seed=seed % 2**128,
    )
    S2, S0 = found.site.where(found.tau == 2, 0).max("site"), found.site.where(found.tau == 0, L).min("site")
    assert (S2 < S0).all()
    assert (found.shock == (S2 + S0) / 2).all()
    assert abs(found.shock[0, 0] - start * L) <= 0.5


@settings(max_examples=25)
@given(st.integers(1, 15), st.integers(2, 40), st.floats(0, 1), st.integers(0, 99))
def test_rings_conserve_particles(k, L, filling, seed):
    rates = np.random.default_rng(seed).uniform(0.1, 1, (k + 1, k))
    model = Misanthrope(rates={(m, n): rates[m, n] for m in range(1, k + 1) for n in range(k)}, q=0.5)
    tau = gpumis.trajectory(model, L=L, ring=filling * k, t_max=20, samples=5, seed=seed).tau
    assert (tau.sum("site") == np.floor(filling * k * L + 0.5)).all()
    assert 0 <= tau.min() <= tau.max() <= k
