"""What a referee would object to in a picture, and the connected correlations."""

import io

import numpy as np
import pytest
from matplotlib import colors
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from support import assert_within

import gpumis
from gpumis import InputError, Misanthrope, analysis, plots
from gpumis.analysis.said import unchecked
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
    ds = gpumis.steady(
        k=1, alpha=0.02, beta=1, disorder="binary:0.01:0.1", profiles=20, **TINY | {"t_max": 1e4}
    )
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


def ylabels(ds):
    return [ax.get_ylabel() for ax in plots.overview(ds).axes]


def colours_of_data(ax):
    drawn = [line for line in ax.lines if np.isfinite(line.get_ydata()).any()]
    return {colors.to_hex(line.get_color()) for line in drawn} - {"#000000", "#808080"}


@pytest.mark.parametrize(
    ("times", "scale"), [([0, *np.geomspace(0.1, 100, 7)], "log"), (np.linspace(0, 100, 101), "linear")]
)
def test_the_axes_follow_the_spacing_of_the_times(times, scale):
    rules = {"10:01": 1, "01:10": 1, "11:00": 2}
    observe = ["tau", "particles"]
    ds = gpumis.trajectory(rules=rules, ring=1, L=101, times=times, observe=observe, replicas=4, seed=1)
    axes = {ax.get_ylabel(): ax for ax in plots.overview(ds).axes}
    particles = axes["mean number of particles"]
    assert {axes["$t$"].get_yscale(), particles.get_xscale(), particles.get_yscale()} == {scale}


def test_a_survival_curve_reaches_the_end_of_the_run():
    run = {"rules": {"1:0": 4, "1:2": 1, "2:3": 1, "3:2": 1}, "initial": "1", "replicas": 50, "seed": 1}
    for times, scale in (([0, 1000], "linear"), (np.geomspace(0.01, 1000, 40), "log")):
        ds = gpumis.trajectory(**run, times=times)
        ax = plots.survival(ds, Figure().subplots())
        assert ax.lines[0].get_xdata()[-1] == pytest.approx(1000)
        assert ax.get_yscale() == scale


def test_the_noise_of_a_ring_is_no_profile():
    ds = gpumis.steady(k=1, ring=0.5, **TINY)
    assert ylabels(ds) == ["current $J$"]
    assert plots.density_profile(ds, Figure().subplots()).get_ylim()[0] <= 0
    assert ylabels(gpumis.steady(rules={"10:01": 1}, ring=0.5, **TINY))[0] == "share of the sites"
    assert ylabels(gpumis.steady(k=1, ring=0.5, disorder="uniform:0.5:1", profiles=2, **TINY)) == ["profiles"]
    assert ylabels(gpumis.steady(k=1, ring=0.5, slow_bond=0.2, **TINY))[0].startswith("density")


def test_a_small_sweep_has_curves_that_no_legend_covers_and_colours_that_mean_one_thing():
    figure = plots.overview(gpumis.steady(k=1, alpha=[0.2, 0.7], beta=[0.3, 0.8], **TINY))
    profiles, currents = figure.axes
    assert len(colours_of_data(profiles)) == 4
    assert not colours_of_data(profiles) & colours_of_data(currents)
    figure.draw_without_rendering()
    for ax in figure.axes:
        assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0


def test_no_state_has_the_colour_of_a_rate():
    rules = {"0:1": "b", "1:2": 1, "2:0": 1}
    profiles, shares = plots.overview(gpumis.steady(rules=rules, parameters={"b": [1, 2]}, **TINY)).axes
    assert len(colours_of_data(profiles) | colours_of_data(shares)) == 4


@pytest.mark.parametrize("chain", [{"rho0": 0.4, "rhoL": 0.9}, {"ring": 0.5, "slow_bond": 0.2}])
def test_with_attachment_the_current_is_drawn_along_the_chain(chain):
    chain = chain | {"L": 6, "attach": 0.3, "detach": 0.1}
    ds = gpumis.steady(**chain, correlations=True, t_max=2e4, replicas=16, seed=1)
    (ax,) = (ax for ax in plots.overview(ds).axes if ax.get_ylabel() == "current $J_i$")
    marks, _, (bars,) = ax.containers[0]
    errors = np.array([np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()])
    # From the probabilities of pairs, and not from what the sites gain.
    moves = analysis.move_frequencies(ds).sel(move=["10:01", "20:11", "21:12"], site=[1, 2, 3, 4]).sum("move")
    inner = slice(0, 4) if "ring" in chain else slice(1, 5)
    assert np.ptp(moves.value.values) > 30 * errors.max()
    assert_within(
        marks.get_ydata().astype(float)[inner], errors[inner] + moves.error.values, moves.value.values
    )
    assert "current $J_i$" not in ylabels(ds.sel(site=[2, 3]))


def test_each_cumulant_has_its_colour():
    ds = gpumis.integrated_current(k=1, initial="step", L=41, replicas=50, seed=1)
    lines = plots.cumulants(ds, Figure().subplots()).lines
    assert len({line.get_color() for line in lines if line.get_label().startswith("simulation")}) == 4


@pytest.mark.parametrize(("q", "remark", "scale"), [(0, "$D$ = ", "linear"), (1, "not linear", "log")])
def test_only_a_tracer_that_diffuses_gets_a_diffusion_constant(q, remark, scale):
    run = {"L": 200, "t_max": 100, "samples": 21, "replicas": 600, "observe": "tracer", "seed": 1}
    ds = unchecked(gpumis.trajectory(k=1, q=q, initial="bernoulli:0.5", **run))
    ax = plots.tracer(ds, Figure().subplots(), variance=True)
    assert remark in ax.get_legend_handles_labels()[1][0]
    assert ax.get_yscale() == scale


@pytest.mark.filterwarnings("error:Glyph")
def test_a_letter_that_the_font_lacks_is_given_by_its_code():
    genes = {"\u57fa\u56e0": [1] * 7, "\u03b2-gal": [0.5] * 7}
    figure = plots.overview(gpumis.steady(site_rates=genes, alpha=0.2, t_max=100, seed=1))
    figure.savefig(io.BytesIO(), dpi=20)
    labels = figure.axes[0].get_legend_handles_labels()[1]
    assert labels == [r"profile = \u57fa\u56e0", "profile = \u03b2-gal"]
