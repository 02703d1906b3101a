"""A start for each replica, and the random step."""

import numpy as np
import pytest
from support import ALL_ENGINES, assert_mean, assert_same, small

import gpumis
from gpumis import InputError, Misanthrope
from gpumis.exact import MasterEquation

OPEN = {"rho0": 1.6, "rhoL": 0.3, "seed": 1}


def test_a_quench_follows_the_master_equation():
    before = gpumis.steady(k=1, L=6, alpha=0.8, beta=0.2, t_max=60, replicas=10_000, observe="final", seed=1)
    after = gpumis.trajectory(k=1, alpha=0.2, beta=0.8, q=0.3, initial=before.final, times=[0, 2], seed=1)
    np.testing.assert_array_equal(after.tau.sel(time=0), before.final)
    old = MasterEquation(Misanthrope(k=1), 6, alpha=0.8, beta=0.2)
    new = MasterEquation(Misanthrope(k=1, q=0.3), 6, alpha=0.2, beta=0.8)
    assert_mean(after.tau.sel(time=2), new.averages(new.evolve(old.stationary(), 2)).density)


def test_a_sweep_is_carried_further_from_its_store(command, path):
    before = small("trajectory", observe="final", out=path)
    assert command(f"ensemble trajectory --rho0 1.6 --initial {path} --times 0 --out next.zarr")[0] == 0
    after = gpumis.open("next.zarr")
    np.testing.assert_array_equal(after.tau.sel(time=0), before.final)
    assert_same(gpumis.rerun(after), after)
    assert "cannot rise" in command("resume next.zarr --replicas 9")[2]


@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_each_engine_starts_from_a_file(engine, tmp_path):
    np.save(tmp_path / "starts.npy", tau := np.random.default_rng(1).integers(3, size=(9, 11)))
    options = {"burn_in": 0, "t_max": 1e-3, "blocks": 1, "engine": engine}
    ds = gpumis.steady(**OPEN, initial=tmp_path / "starts.npy", **options)
    # About 0.2 hops are expected in all, and each changes two sites.
    assert (abs(ds.density[:, 0] - tau) > 1e-9).sum() <= 6


def test_each_shock_has_its_own_first_passage():
    ds = gpumis.first_passage(**OPEN, initial=[[2, 2, 2, 2, 0], [2, 1, 2, 1, 0]] * 3000, target=0.4)
    equation = MasterEquation(Misanthrope(), 6, rho0=1.6, rhoL=0.3)
    for first, digits in enumerate(("22220", "21210")):
        assert_mean(ds.fpt[first::2], equation.first_passage_moments(equation.configuration(digits), 0.4)[0])
    with pytest.raises(InputError, match="same side"):
        gpumis.first_passage(**OPEN, initial=[[2, 2, 2, 2, 0], [0, 0, 0, 0, 0]], target=0.4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"initial": [[1, 0], [1]]}, "two dimensions"),
        ({"initial": [[1, 0], 1]}, "two dimensions"),
        ({"initial": [[1, 0.5]]}, "whole numbers"),
        ({"initial": [[1, -1]]}, "whole numbers"),
        ({"initial": [[np.nan, 1], [1, 1]]}, "none missing"),
        ({"initial": [[3, 0]]}, "but k is 2"),
        ({"initial": [[1, 0]], "replicas": 2}, "leave `replicas` out"),
        ({"initial": [[1, 0]], "L": 9}, "has 2 sites"),
        ({"initial": "absent.npy"}, "cannot be read"),
        ({"initial": "step:0.3"}, "no density, or two"),
        ({"initial": "step:3:0"}, "between 0 and 2"),
    ],
)
def test_a_bad_start_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gpumis.trajectory(**OPEN, **options)


def test_a_random_step_has_its_two_densities_and_their_reservoirs():
    ds = gpumis.trajectory(k=1, L=8, initial="step:0.8:0.2", times=[0, 1], replicas=20_000, seed=1)
    assert (ds.rho0, ds.rhoL, ds.initial) == (0.8, 0.2, "step:0.8:0.2")
    assert_mean(ds.tau.sel(time=0), [0.8] * 4 + [0.2] * 3)
    equation = MasterEquation(Misanthrope(k=1), 8, rho0=0.8, rhoL=0.2)
    assert_mean(
        ds.tau.sel(time=1),
        equation.averages(equation.evolve(equation.configuration("step:0.8:0.2"), 1)).density,
    )
    assert_same(gpumis.rerun(ds), ds)
