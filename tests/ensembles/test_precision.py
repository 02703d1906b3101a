"""`precision`, and the warnings that a run's own data give."""

import json
import logging
import math
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import assert_same, assert_within, said_by

import gpumis
from benchmarks import calibration
from gpumis import InputError, analysis, plots, theory
from gpumis.analysis import evidence
from gpumis.exact import MasterEquation
from gpumis.precision import pilots

TASEP = {"k": 1, "L": 21, "seed": 1}
GENE = {"site_rates": [1.0] * 40 + [0.05] * 5, "footprint": 10, "alpha": 0.3, "seed": 1}


def relative_error(estimated):
    return (estimated.error / abs(estimated.value)).to_numpy()


def mass(ds):
    return analysis.time_average(ds.assign(mass=ds.density.mean("site")), "mass")


def test_each_point_gets_its_own_lengths_and_is_right():
    ds = gpumis.steady(**TASEP, alpha=[0.1, 0.6], beta=0.1, initial="flat:0", precision="1%")
    current = analysis.time_average(ds, "current")
    assert_within(current.value, current.error, theory.tasep_current(ds.alpha, 0.1, 21))
    assert_within(mass(ds).value[0], mass(ds).error[0], 0.5)  # on the coexistence line
    worst = np.maximum(relative_error(current), relative_error(mass(ds)))
    assert ((worst > 0.004) & (worst < 0.0125)).all()
    on_the_line, easy = (ds.t_max * ds.replicas).to_numpy()
    assert on_the_line > 3 * easy
    alone = gpumis.steady(**TASEP, alpha=0.6, beta=0.1, initial="flat:0", precision=0.01)
    np.testing.assert_array_equal(alone.current, ds.current.sel(alpha=0.6).dropna("replica"))


def test_the_kept_run_is_a_plain_one_that_no_split_changes(path, monkeypatch):
    ds = gpumis.steady(**GENE, precision=0.03, observe="final", out=path)
    lengths = {name: ds[name].item() for name in ("burn_in", "t_max", "replicas")}
    np.testing.assert_array_equal(gpumis.steady(**GENE, **lengths).density, ds.density)
    monkeypatch.setattr("gpumis.running.sizes.PAGE_BYTES", 4000)
    assert_same(gpumis.steady(**GENE, precision=0.03, observe="final", threads=1), ds)
    monkeypatch.setattr("gpumis.running.runner.stream", None)  # the store has the lengths
    assert_same(gpumis.rerun(gpumis.open(path)), ds)


def test_pilots_share_no_random_numbers_with_the_run(monkeypatch):
    seeds = []
    stream = pilots.runner.stream

    def watched(experiment, *arguments):
        seeds.append({point.seed for point in experiment.points})
        stream(experiment, *arguments)

    monkeypatch.setattr(pilots.runner, "stream", watched)
    gpumis.steady(**TASEP, alpha=0.2, beta=0.2, precision=0.01)
    assert len(seeds) > 1
    assert len(set.union({1}, *seeds)) == len(seeds) + 1


def test_a_sample_of_the_calibration(monkeypatch):
    monkeypatch.setitem(calibration.CASES, False, {"gene": calibration.TUNING["gene"]})
    monkeypatch.setitem(calibration.PRECISIONS, False, [0.03])
    measured = calibration.of_precision(False, {}, seeds=8)
    assert measured["unwarned results within two errors"] > 0.8
    assert measured["reach the precision within 1.25"] > 0.8


def test_passage_times_and_diffusivities():
    ds = gpumis.first_passage(L=[8, 20], rho0=1.6, target=0.25, precision=0.03, seed=1)
    equation = MasterEquation(L=8, rho0=1.6, rhoL=0.2)
    means = analysis.mean_first_passage(ds)
    assert_within(
        means.value[0], means.error[0], equation.first_passage_moments(equation.shock_at(0.75), 0.25)[0]
    )
    assert relative_error(means) == pytest.approx([0.027, 0.027], rel=0.3)
    assert ds.replicas[0] != ds.replicas[1]
    paths = gpumis.msd(L=200, rho0=1.2, precision=0.05, seed=1)
    assert relative_error(analysis.diffusivity(paths)) == pytest.approx(0.045, rel=0.3)


def test_rules_and_large_sites():
    ds = gpumis.steady(rules={"0:1": 1, "1:0": 9}, L=5, precision=0.01, seed=1)
    share = analysis.time_average(ds.assign(share=ds.occupation.sel(n=1).mean("site")), "share")
    assert_within(share.value, share.error, 0.1)
    assert relative_error(share) < 0.0125
    ring = analysis.time_average(
        gpumis.steady(zero_range=4, L=6, ring=1.5, precision=0.003, seed=1), "current"
    )
    assert_within(ring.value, ring.error, 1.4181938)


@pytest.mark.parametrize(
    "chain",
    [
        {"k": 1, "q": 1, "rho0": 0.5, "rhoL": 0.5},
        {"q": 1, "p11": 2, "alpha": 1, "gamma": 1, "beta": 1, "delta": 1},
        {"k": 1, "alpha": 1, "beta": 0},
        {"k": 1, "alpha": 1, "beta": 1, "slow_bond": 0},
    ],
)
def test_a_current_of_zero_has_no_precision(chain):
    assert "The current is consistent with 0" in said_by(gpumis.steady, **chain, L=6, precision=0.02, seed=1)


def test_ceilings(command):
    line = "ensemble steady --k 1 -L 21 --alpha 0.1 --beta 0.1 --precision 1% --seed 1 --json"
    (point,) = json.loads(command(f"{line} --replicas 4")[1])["points"]
    assert (point["replicas"], point["density_error"] < 0.0125 * 0.5) == (4, True)
    (point,) = json.loads(command(f"{line} --t-max 1e4")[1])["points"]
    assert point["t_max"] <= 1e4
    assert point["density_error"] < 0.0125 * 0.5
    (warning,) = json.loads(command(f"{line} --t-max 1e4 --replicas 16 --out a.zarr")[1])["warnings"]
    assert "times what --precision asks for" in warning
    advised = warning.partition("--replicas ")[2].partition(",")[0]
    assert not json.loads(command(f"resume a.zarr --replicas {advised} --json")[1])["warnings"]
    assert "longer burn-in than --t-max" in command(f"{line} --t-max 100 --replicas 16")[2]


def test_the_cost_is_told_before_the_run(caplog, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("gpumis.running.runner.run", interrupted)
    with caplog.at_level(logging.WARNING, "gpumis"), pytest.raises(KeyboardInterrupt):
        gpumis.steady(**TASEP, alpha=0.2, beta=0.2, precision=1e-5)
    assert "hours on one core" in caplog.text


def test_an_interrupted_pilot_leaves_the_old_store(path, monkeypatch):
    old = gpumis.steady(**GENE, t_max=100, out=path)

    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(pilots.runner, "stream", interrupted)
    with pytest.raises(InputError, match="exists"):
        gpumis.steady(**GENE, precision=0.1, out=path)
    with pytest.raises(KeyboardInterrupt):
        gpumis.steady(**GENE, precision=0.1, out=path, overwrite=True)
    assert_same(gpumis.open(path), old)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("run", "options", "cause"),
    [
        (gpumis.steady, {"rho0": 1.6, "precision": 1}, "Write 1% or 0.01"),
        (gpumis.steady, {"rho0": 1.6, "precision": 0}, "between"),
        (gpumis.steady, {"rho0": 1.6, "precision": "1,5%"}, "must be a number"),
        (gpumis.steady, {"zero_range": 4, "alpha": 2, "beta": 3, "precision": 0.1}, "pile up"),
        (
            gpumis.steady,
            {"k": 1, "L": 31, "q": 3, "alpha": 1, "beta": 1, "precision": 0.1},
            "remember their starts",
        ),
        (gpumis.msd, {"rho0": 1.6, "precision": 0.1}, "subdiffusive"),
    ],
)
def test_refusals(run, options, cause):
    with pytest.raises(InputError, match=cause):
        run(**options, seed=1)


def test_a_gene_is_warned_only_on_evidence():
    assert not said_by(gpumis.steady, **GENE, t_max=1e5)
    assert "a particle takes about" in said_by(
        gpumis.steady, k=1, L=21, rho0=1, slow_bond=0.01, t_max=200, seed=1
    )
    assert "too short" in said_by(gpumis.steady, **GENE, t_max=600, replicas=1000)
    assert "slowest move" in said_by(gpumis.steady, rules={"0:1": 1e-4, "1:0": 1e-4}, L=3, t_max=1e3, seed=1)


@pytest.mark.parametrize("test", [evidence.drifts, evidence.is_correlated, evidence.replicas_disagree])
def test_the_tests_pass_white_noise_and_fail_a_random_walk(test):
    noise = np.random.default_rng(1).normal(size=(400, 4, 16))
    assert sum(test(series, 0.01) for series in noise) <= 4 + 3 * math.sqrt(4)
    walks = noise.cumsum(axis=2) + 0.7 * np.arange(16) * (test is evidence.drifts)
    assert sum(test(series, 0.01) for series in walks) > 360


def test_a_dataset_gives_each_warning_once(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ds = gpumis.steady(**GENE | {"alpha": [0.2, 0.3]}, t_max=100, out=path)
        at_first = len(caught)
        analysis.time_average(ds)
        plots.overview(ds)
        assert len(caught) == at_first > 0
        opened = gpumis.open(path)
        for _ in range(2):
            plots.density_profile(opened, Figure().subplots())
    assert [str(each.message) for each in caught[at_first:]] == [
        str(each.message) for each in caught[:at_first]
    ]
