"""What a referee would object to in a picture, and the connected correlations."""

import numpy as np
import pytest
from matplotlib import colors
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from support import assert_within

import gpumis
from gpumis import InputError, Misanthrope, analysis, plots
from gpumis.exact import MasterEquation

TINY = {"L": 8, "t_max": 100, "blocks": 2, "replicas": 2, "seed": 1}


def covariance(equation, probabilities):
    return np.cov(equation.states.T, aweights=probabilities.clip(0), bias=True)


@pytest.mark.parametrize("k", [1, 2])
def test_the_connected_part_in_the_stationary_state(k):
    chain = {"L": 6, "rho0": 0.9 * k, "rhoL": 0.1}
    model = Misanthrope(k=k, q=1)
    equation = MasterEquation(model, **chain)
    ds = gpumis.steady(model, **chain, observe="two_point", t_max=1e5, samples=2000, replicas=16, seed=1)
    connected = analysis.connected_two_point(ds)
    expected = covariance(equation, equation.stationary())
    assert_within(connected.value, connected.error, expected)
    assert (connected.error < 0.01).all()


def test_the_connected_part_of_few_replicas_is_unbiased():
    chain = {"L": 5, "rho0": 1.6, "rhoL": 0.2}
    equation = MasterEquation(Misanthrope(), **chain)
    expected = covariance(equation, equation.evolve(equation.configuration("2200"), 1))
    ds = gpumis.trajectory(**chain, initial="2200", times=[1], observe="two_point", replicas=9000, seed=1)
    triples = (
        ds[["two_point"]].reset_coords(drop=True).coarsen(replica=3).construct(replica=("group", "replica"))
    )
    connected = analysis.connected_two_point(triples.drop_vars("replica"), over="group").isel(time=0)
    assert_within(connected.value, connected.error, expected)
    assert analysis.connected_two_point(ds.isel(replica=0)).value.isnull().all()
    with pytest.raises(InputError, match="the same sites"):
        analysis.connected_two_point(ds.sel(site=2))


@pytest.mark.parametrize("replicas", [1, 5])
def test_an_overview_has_the_connected_part_where_it_exists(replicas):
    ds = gpumis.trajectory(L=[6, 9], rho0=1.6, t_max=3, observe="two_point", replicas=replicas, seed=1)
    labels = [ax.get_ylabel() for ax in plots.overview(ds).axes]
    assert ("mean of two_point" in labels) == (replicas == 1)
    assert any("n_i n_j" in label for label in labels) == (replicas > 1)


def test_no_band_of_a_density_is_negative():
    ds = gpumis.steady(k=1, ring=0.125, disorder="binary:0.01:0.1", profiles=20, **TINY | {"t_max": 1e4})
    spread = analysis.time_average(ds, over="profile")
    assert (spread.value < spread.spread).any()
    bands = [each for each in plots.overview(ds).axes[0].collections if isinstance(each, PolyCollection)]
    assert min(path.vertices[:, 1].min(initial=1) for band in bands for path in band.get_paths()) >= 0


@pytest.mark.parametrize(
    "sweep",
    [
        {"k": 1, "alpha": np.linspace(0.1, 0.9, 9), "beta": 1, "disorder": "uniform:0.5:1", "profiles": 2},
        {"alpha": [f"1:0.{digit}" for digit in range(1, 10)], "beta": 1},
    ],
)
def test_no_colour_repeats_along_a_sweep(sweep):
    ax = plots.overview(gpumis.steady(**sweep, **TINY)).axes[0]
    assert len({colors.to_hex(bars.lines[0].get_color()) for bars in ax.containers}) == 9


def test_a_plane_of_points():
    densities = np.linspace(0, 2, 5)
    ds = gpumis.steady(rho0=densities, rhoL=densities, q=0.5, **TINY)
    figure = Figure()
    assert plots.overview(ds, figure) is figure
    assert figure.axes[0].get_xlim() == figure.axes[0].get_ylim() == (0, 2)
    (profiles,) = (ax for ax in figure.axes if ax.get_ylabel().startswith("density"))
    assert len(profiles.containers) == 5
    assert profiles.get_title() == r"$\rho_L$ = 1 (5 of 25 points)"
    with pytest.raises(InputError, match="empty Figure"):
        plots.overview(ds, figure)


def test_a_sweep_of_which_only_an_observable_is_left():
    ds = gpumis.steady(rho0=[1.2, 1.6], observe="particles", **TINY)
    alone = ds[["particles"]]
    assert analysis.time_average(alone, "particles").equals(analysis.time_average(ds, "particles"))
    assert len(plots.overview(alone).axes[0].containers) == 2
