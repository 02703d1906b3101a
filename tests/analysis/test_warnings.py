"""An estimate that cannot be trusted says so, and one that can is left alone."""

import json
import re
import warnings

import pytest

import gpumis
from gpumis import ResultWarning, analysis
from gpumis.ensembles import MSD, STEADY
from gpumis.ensembles.summary import warnings_of
from scripts import warning_rates


def said(ds):
    return " ".join(warnings_of(ds))


def test_both_error_rates():
    """A quick sample of scripts/warning_rates.py: the shortest and the longest runs of three settings."""
    settings = [list(warning_rates.settings())[index] for index in (1, 3, 8)]
    chosen = [each._replace(lengths=(each.lengths[0], each.lengths[-1])) for each in settings]
    rates = warning_rates.measure(chosen, 8)
    assert rates["bad"][0] >= 0.9 * rates["bad"][1] > 0
    assert rates["good"][0] <= 0.05 * rates["good"][1] > 0


@pytest.mark.parametrize(
    "options",
    [{"rho0": 1.7, "replicas": 128, "t_max": 2e4}, {"rho0": 1.4, "rhoL": 0.6, "replicas": 16, "t_max": 5e4}],
)
def test_an_unrelaxed_width_warns_and_names_the_flags(options):
    with pytest.warns(ResultWarning, match=r"Raise `burn_in` to \S+ and `t_max` to"):
        gpumis.steady(L=400, seed=1, **options)


def test_the_advice_is_enough():
    options = {"L": 60, "rho0": 1.7, "replicas": 32, "seed": 1}
    advice = re.search(
        r"`burn_in` to (\S+) and `t_max` to (\S+)\.", said(gpumis.steady(**options, t_max=300))
    )
    assert not said(gpumis.steady(**options, burn_in=float(advice[1]), t_max=float(advice[2])))


def test_an_msd_that_is_not_yet_linear():
    ds = gpumis.msd(rho0=1.45, L=400, replicas=2000, seed=1)
    with pytest.warns(ResultWarning, match="not yet linear"):
        analysis.diffusivity(ds)


def test_no_diffusivity_is_printed_for_a_subdiffusive_shock(command):
    summary = json.loads(command("ensemble msd --rho0 1.6 -L 1000 --replicas 20 --json")[1])
    assert summary["points"][0]["diffusivity"] is None
    assert "subdiffusive" in summary["warnings"][0]


def test_default_times_follow_the_model():
    plain, slowed = (MSD.design(rho0=1.3, q=q).schedule.t_max for q in (0, 0.8))
    assert slowed == pytest.approx(5 * plain)
    assert STEADY.design(rho0=1.7, L=1000).schedule.t_max > 1e7


def test_a_shock_that_starts_at_its_target_has_no_exponent(command):
    status, out, err = command("ensemble fpt --rho0 1.7 --rhoL 0.5 -L 25,50,101 --replicas 20")
    assert (status, "z =" in out, "starts at its target" in err) == (0, False, True)


def test_S_is_not_the_front_at_density_1():
    assert "S is not the front" in said(gpumis.msd(rho0=1, rhoL=0.2, L=50, replicas=2))


def test_a_drifting_shock_far_from_both_ends_feels_no_walls():
    ds = gpumis.msd(rho0=1.2, rhoL=0.2, L=1000, t_max=1500, replicas=50, seed=1)
    assert "walls" not in said(ds)
    with warnings.catch_warnings(action="error"):
        analysis.velocity(ds)
