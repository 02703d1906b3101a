"""The theory beside the measurements, in warnings, and in the estimators that test it."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from support import SIGMAS, assert_within

import gpumis
from gpumis import InputError, Misanthrope, ResultWarning, analysis, plots, theory
from gpumis.ensembles import FPT, STEADY
from gpumis.estimates import expected_time, known_times
from gpumis.model.hop_chain import HopChain
from gpumis.paper import kink, slow_shock
from gpumis.plots import style

PAPER = Misanthrope()


def leading_lines(figure):
    return [line for ax in figure.axes for line in ax.lines if line.get_label() == style.LEADING_ORDER]


def test_fpt_shows_the_theory_where_it_applies(command):
    run = "ensemble fpt -L 20,40 --replicas 20 --seed 1 --overwrite --out a.zarr"
    _, out, _ = command(f"{run} --rho0 1.4,1.6 --start 0.9")
    assert "(leading order)" in out
    assert out.count("z should tend to 2") == 1
    summary = json.loads(command("show a.zarr --json")[1])
    expected = theory.mean_first_passage(PAPER, 1.6, 0.2, [20, 40], 0.9)
    assert [point["mean_theory"] for point in summary["points"]] == [None, expected[0], None, expected[1]]
    assert [fit["z_limit"] for fit in summary["fits"]] == [None, 2]
    (line,) = leading_lines(plots.overview(gpumis.open("a.zarr")))
    np.testing.assert_allclose(line.get_ydata(), expected)
    for other in ("--rho0 1.4", "--rho0 1.6 --q 0.2", "--rho0 1.6 --slow-bond 0.9 --target 0.5"):
        status, out, _ = command(f"{run} {other}")
        assert (status, "leading order" in out, "should tend" in out) == (0, False, False)
    for initial in ("2222222000", "step"):  # whose domains are not those of the theory
        ds = gpumis.first_passage(L=11, rho0=1.6, initial=initial, target=0.2, replicas=4, seed=1)
        assert not leading_lines(plots.overview(ds))
    out = command(f"{run} --rho0 1.6 --target 0.4")[1]  # beyond the bottom the time is no power of L
    assert ("leading order" in out, "should tend" in out) == (True, False)


def test_steady_shows_the_theory_where_it_applies(command):
    command(
        "ensemble steady -L 20,40 --rho0 1.7 --p10 1 --p10 3 --q 0 --q 1 --t-max 1e5 --seed 1 --out a.zarr"
    )
    ds = gpumis.open("a.zarr")
    for point in json.loads(command("show a.zarr --json")[1])["points"]:
        model, L = Misanthrope(p10=point["p10"], q=point["q"]), point["L"]
        expected = {
            "position": theory.mean_shock_position(model, 1.7, 0.2, L),
            "width": theory.shock_width(model, 1.7, 0.2, L),
            "relaxation_time": theory.shock_relaxation_time(model, 1.7, 0.2, L),
            "excess": theory.kink_amplitude(model, 1.7, 0.2) * np.sqrt(np.log(L) / L),
        }
        found = np.array([point[f"{name}_theory"] for name in expected], dtype=float)
        np.testing.assert_allclose(found, list(expected.values()))
        if point["q"] == 1:
            excess = analysis.excess_density(ds.sel(q=1, p10=point["p10"], L=L))
            assert point["excess"] == pytest.approx(float(excess.value))
        else:
            assert point["excess"] is None
    *distributions, width, excess = leading_lines(plots.overview(ds))
    np.testing.assert_allclose(width.get_ydata(), theory.shock_width(PAPER, 1.7, 0.2, [20, 40]))
    assert excess.axes.get_ylabel().startswith("excess")
    for line, L in zip(distributions, (20, 40), strict=True):  # S has two values for each site
        assert 2 * L * np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.01)


def test_the_warning_of_short_blocks_knows_the_slow_corner():
    """At rho0 = 1.5 and rhoL = 0.5 the well is three times as slow as inside the phase."""
    options = {"L": 100, "t_max": 2e5, "burn_in": 4e4, "replicas": 1, "seed": 1}
    with warnings.catch_warnings(action="error", category=ResultWarning):
        gpumis.steady(rho0=1.7, rhoL=0.2, **options)
    with pytest.warns(ResultWarning, match="blocks are too short"):
        gpumis.steady(rho0=1.5, rhoL=0.5, **options)


@pytest.mark.parametrize("q", [0, 0.5, 0.9])
@pytest.mark.parametrize(("rho0", "rhoL"), [(1.7, 0.2), (1.5, 0.5), (1.4, 0.6), (1.47, 0.2)])
def test_a_shock_relaxes_within_twice_the_time_that_warnings_assume(rho0, rhoL, q):
    """A shock is slower than diffusion, which bounds the time of every other drift."""
    chain = HopChain.of(Misanthrope(q=q), 48, rho0=rho0, rhoL=rhoL)
    tau = known_times(chain)[0]
    times = {"burn_in": 5 * tau, "t_max": 60 * tau, "samples": 121}
    ds = gpumis.msd(chain.model, L=48, rho0=rho0, rhoL=rhoL, replicas=16, seed=22, **times)
    found = analysis.autocorrelation(ds, "shock").isel(lag=2)
    assert np.exp(-2) - SIGMAS * found.error < found.value < np.exp(-1 / 2) + SIGMAS * found.error


@pytest.mark.parametrize(
    ("options", "t_max"),
    [({"L": 1600, "rho0": 1.5, "rhoL": 0.5, "start": 0.05}, 4e7), ({"L": 290, "rho0": 1.7}, 1e6)],
)
def test_default_times_are_those_of_the_releases(options, t_max):
    (point,) = STEADY.design(**options).points
    assert (point.schedule.burn_in, point.schedule.t_max) == (t_max / 10, t_max)


@pytest.mark.parametrize("chain", [{"rho0": 1.7}, {"rho0": 1.1, "rhoL": 0.9, "q": 1}])
def test_a_target_out_of_reach_is_warned_of_or_refused(chain):
    def design(L, target):
        return FPT.design(**{**chain, "L": L, "start": 0.5}, target=target)

    with warnings.catch_warnings(action="error", category=ResultWarning):
        design(1000, 0.55)
    with pytest.warns(ResultWarning, match="will miss `target` 0.86"):  # which the releases run
        design(1000 if "q" in chain else 400, 0.86)
    with pytest.raises(InputError, match="practically never"):
        design(10**5, 0.86)


def test_the_work_of_a_passage_is_estimated_from_theory():
    (point,) = FPT.design(rho0=1.5, L=800).points
    assert expected_time(point) == pytest.approx(theory.mean_first_passage(PAPER, 1.5, 0.2, 800))
    (point,) = FPT.design(rho0=1.2, L=800).points
    assert expected_time(point) == pytest.approx(-600 / theory.shock_velocity(PAPER, 1.2, 0.2), rel=1e-3)


def test_the_path_estimators_recover_an_ornstein_uhlenbeck_process():
    """White noise on top widens the path, and must leave the decay rate alone."""
    step, rate, scores = 10.0, 0.0125, []
    keep = np.exp(-rate * step)
    for seed in range(60):
        slow, fast = np.random.default_rng([22, seed]).standard_normal((2, 32, 1100))
        paths = 300 + 4 * lfilter([np.sqrt(1 - keep**2)], [1, -keep], slow) + 3 * fast
        coords = {"time": step * np.arange(1000), "L": 1000, "q": 0.5}
        found = slow_shock.path_estimates(
            xr.Dataset({"shock": (("replica", "time"), paths[:, 100:])}, coords)
        )
        expected = {"width": 5, "mean position": 0.3, "decay rate": 2 * rate}
        scores.append([(found[name].value - value) / found[name].error for name, value in expected.items()])
    assert_within(np.mean(scores, axis=0), 60**-0.5, 0)
    assert_within(np.std(scores, axis=0), 120**-0.5, 1)


def test_the_estimator_of_the_excess_against_the_master_equation():
    model, chain = Misanthrope(p10=9, q=1), {"rho0": 2, "rhoL": 0}
    equation = gpumis.exact.MasterEquation(model, 10, **chain)
    ds = gpumis.steady(model, L=[10], t_max=5000, replicas=32, correlations=True, seed=22, **chain)
    found = kink.kink_excess(ds)
    assert_within(found.value, found.error, float(equation.averages(equation.stationary()).density[0]) - 1)


def test_the_slopes_of_the_kink_do_not_depend_on_its_cutoff():
    L = xr.DataArray([50, 100, 140, 200, 400, 800], dims="L")
    excess = 1.1 * theory.kink_amplitude(Misanthrope(p10=3, q=1), 2, 0) * np.sqrt(np.log(L / 0.7) / L)
    rows = kink.amplitude_rows(xr.Dataset({"value": excess, "error": excess / 1000}, {"L": L}), 3)
    assert [row.value for row in rows] == pytest.approx([1.21] * 4)
