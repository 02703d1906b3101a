"""A sweep keeps its small values, and a user's name never stands for something else."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpumis
from gpumis import Boundary, InputError, plots
from gpumis.ensembles.steady import STEADY
from gpumis.ensembles.summary import summarise

FLIPS = {"rules": {"0:1": "b", "1:0": "b"}, "L": 3}


@pytest.mark.parametrize(
    "values",
    [[1e-4, 1e10], [0.5, 1e14], [1 / 3, 1e14], np.geomspace(1e-9, 1e9, 6), 2.0 ** np.arange(-30, 30, 9)],
)
def test_a_sweep_keeps_its_small_values(values):
    rates = STEADY.design(**FLIPS, parameters={"b": values}).axes["b"]
    entries = STEADY.design(k=1, L=3, alpha=values, beta=1, t_max=1e-3, blocks=1, burn_in=0, p10=1e9).axes[
        "alpha"
    ]
    assert rates == entries == pytest.approx(values, rel=1e-12, abs=0)


def test_only_noise_becomes_zero():
    assert STEADY.design(k=1, L=3, alpha=np.arange(0.3, -0.05, -0.1), beta=1).axes["alpha"] == (
        0.3,
        0.2,
        0.1,
        0,
    )
    assert STEADY.design(**FLIPS, parameters={"b": [0.1 + 0.2 - 0.3, 1]}, t_max=9).axes["b"] == (0, 1)
    assert STEADY.design(L=3, rho0=[0.1 + 0.2 - 0.3, 1e-20], rhoL=0.5, t_max=9).axes["rho0"] == (0, 1e-20)


@pytest.mark.parametrize(
    "chain",
    [
        {"alpha": 1e-300, "beta": 1},
        {"alpha": 1, "beta": "1:1e-300"},
        {"rho0": 1e-300},
        {"rho0": 1, "q": 1e-300},
        {"boundary": Boundary(alpha=[1e-300, 1, 0], beta=[0, 1, 1])},
    ],
)
def test_the_floor_holds_for_every_rate(chain):
    with pytest.raises(InputError, match="0 or at least 1e-30"):
        STEADY.design(**chain, L=3)


def test_a_name_is_refused_or_harmless():
    with pytest.raises(InputError, match="cannot be called"):
        STEADY.design(rules={"1:0": "S"}, parameters={"S": [1.0, 3.0]})
    chain = {"rules": {"10:01": "result"}, "parameters": {"result": [1, 3]}, "ring": 0.5, "L": [4, 6]}
    ds = gpumis.steady(**chain, t_max=100, seed=1)
    assert gpumis.analysis.power_law(gpumis.analysis.time_average(ds, "current")).exponent.dims == ("result",)
    with pytest.raises(InputError, match="a_error"):
        STEADY.design(rho0=1, observe={"a": np.sum, "a_error": np.sum})
    ds = gpumis.integrated_current(
        rules={"10:01": "x"},
        parameters={"x": [1, 3]},
        ring=0.5,
        L=40,
        bond=[5, 9],
        t_max=1,
        replicas=9,
        seed=1,
    )
    assert (
        len([line for line in plots.cumulants(ds, Figure().subplots()).lines if "bond" in line.get_label()])
        == 4
    )


def test_a_sweep_of_footprints_has_theory_only_for_point_particles():
    ds = gpumis.steady(footprint=[1, 2, 3], alpha=0.3, beta=0.5, L=12, t_max=50, seed=1)
    lines = [
        line for line in plots.current(ds, Figure().subplots()).lines if line.get_label().startswith("theory")
    ]
    assert [np.isfinite(line.get_ydata()).tolist() for line in lines] == [[True, False, False]] * 2


def test_a_ring_with_few_particles_has_no_tracy_widom_limit():
    ds = gpumis.integrated_current(
        k=1, ring=[0.02, 0.5, 0.98], L=200, initial="step", t_max=20, replicas=9, seed=1
    )
    assert [point["skewness_limit"] is None for point in summarise(ds)["points"]] == [True, False, True]
