"""What a run has not seen, and advice that is followed as it is written."""

import re

import pytest

import gpumis
from gpumis import analysis
from gpumis.ensembles.summary import summarise


def warnings_with(ds, words):
    return [text for text in summarise(ds)["warnings"] if words in text]


def advised(pattern, text):
    return float(re.search(pattern.format(r"([\d.e]*\d)"), text)[1])


def test_a_rare_long_wait_is_not_missed_in_silence():
    chain = {"rules": {"1:0": 1, "1:2": 0.002, "2:0": 1e-3}, "initial": "1", "target": "frozen", "seed": 1}
    (warning,) = warnings_with(gpumis.first_passage(**chain, replicas=10), "slowest move")
    ds = gpumis.first_passage(**chain, replicas=advised("--replicas {}", warning))
    assert not warnings_with(ds, "slowest move")
    mean = analysis.mean_first_passage(ds)
    assert abs(mean.value - (1 + 0.002 / 1e-3) / 1.002) < 4 * mean.error


def test_a_state_that_never_occurred_is_named():
    chain = {"rules": {"0:1": 0.01, "1:0": 1, "11:22": 0.05, "2:0": 1e-2}, "L": 3, "seed": 1}
    (warning,) = warnings_with(gpumis.steady(**chain, t_max=4e3), "No event added to share_2.")
    ds = gpumis.steady(**chain, t_max=advised("--t-max {}", warning))
    assert not warnings_with(ds, "No event")


def test_a_state_that_cannot_come_back_is_not_missed():
    ds = gpumis.steady(rules={"0:1": 1, "1:0": 1, "2:0": 1}, initial="222", t_max=1e3, seed=1)
    assert not warnings_with(ds, "No event")


def test_an_observed_event_that_never_occurred_is_named():
    observe = {"jam": lambda tau: tau.all(axis=-1)}
    ds = gpumis.steady(k=1, L=8, alpha=0.1, beta=1, t_max=2e3, observe=observe, seed=1)
    assert warnings_with(ds, "No event added to jam.")


def test_the_advised_size_is_clear_of_the_walls():
    run = {"rho0": 1.2, "t_max": 300, "replicas": 100, "seed": 1}
    (warning,) = warnings_with(gpumis.msd(**run, L=30), "walls are being felt")
    assert not warnings_with(gpumis.msd(**run, L=advised("--size to {}", warning)), "walls")


def test_a_given_start_fixes_the_size():
    before = gpumis.trajectory(k=1, L=9, rho0=1, rhoL=0, times=[1], replicas=16, seed=1)
    ds = gpumis.integrated_current(after=before, t_max=50, seed=2)
    assert warnings_with(ds, "a longer chain needs a new one")


def test_a_default_is_not_blamed_for_a_missing_shock():
    with pytest.raises(gpumis.InputError, match="no shock"):
        gpumis.msd(k=1, rho0=0.2, L=30)


def test_a_summary_says_when_the_rates_of_cumulants_are_not_final():
    run = {"k": 1, "L": 4, "ring": 0.25, "burn_in": 50, "replicas": 200, "seed": 1}
    (warning,) = warnings_with(gpumis.integrated_current(**run, t_max=1), "to be final")
    summary = summarise(gpumis.integrated_current(**run, t_max=advised("--t-max to {}", warning)))
    (point,) = summary["points"]
    assert not summary["warnings"]
    # One particle makes a Poisson number of hops, and every fourth is across the bond.
    assert abs(point["rate_2"] - 1 / 16) < 4 * point["rate_2_error"]


def test_a_renamed_time_still_shares_its_replicas():
    ds = gpumis.trajectory(
        k=1, L=9, rho0=1, rhoL=0, times=[1, 2, 4], observe="particles", replicas=20, seed=1
    )
    renamed = analysis.time_average(ds, "particles").rename(time="t")
    with pytest.warns(gpumis.ResultWarning, match="may share their replicas"):
        analysis.power_law(renamed, along="t")
