"""`passage` away from the extreme case, against the master equation and against `sequential`."""

import logging

import numpy as np
import pytest
from support import assert_mean, assert_same, assert_within, small, split_finely, stop_early

import gpumis
from gpumis import Misanthrope
from gpumis.ensembles import STEADY
from gpumis.exact import MasterEquation


def table(p11, p21, p10, p20):
    return Misanthrope(rates={(1, 1): p11, (2, 1): p21, (1, 0): p10, (2, 0): p20})


ENDS = {"alpha": "0.4:0.9", "beta": "1.1:0.3"}
CASES = {
    "the paper's family": (Misanthrope(p11=0.3), {"rho0": 1.6, "rhoL": 0.2}, "20102"),
    "falling rates": (table(2, 0.7, 1.1, 0.2), ENDS, "02120"),
    "no monotony": (table(0.8, 0.1, 1.9, 0.6), ENDS, "11021"),
    "p21 = 0": (table(0.7, 0, 1, 1.5), ENDS, "21210"),
    "p10 = p11 = 0": (table(0, 1, 0, 0.5), {"alpha": 1, "beta": 0.6}, "02201"),
    "p20 = 0, which jams": (table(1, 1, 1, 0), ENDS, "11110"),
    "a shock": (table(0, 1.3, 0.6, 0.4), ENDS, "21210"),
    "bond rates": (table(0.5, 1, 2, 1), {**ENDS, "bond_rates": [2, 0.3, 1, 4, 0.7, 1]}, "01202"),
    "a closed bond": (table(0.5, 1, 2, 1), {**ENDS, "bond_rates": [1, 1, 1, 0, 1, 1]}, "01222"),
    "one site": (table(1, 1, 1, 1), ENDS, "2"),
    "simple exclusion": (Misanthrope(k=1), {"alpha": 0.7, "beta": 0.4}, "01101"),
}


def run(call, case, **options):
    model, ends, initial = CASES[case]
    equation = MasterEquation(model, len(initial) + 1, **ends)
    ds = call(model, **ends, initial=initial, L=len(initial) + 1, engine="passage", seed=1, **options)
    return ds, equation, equation.configuration(initial)


def assert_averages(ds, exact, floor):
    for name in set(ds) - {"done"}:
        if ds[name].size:
            assert_mean(ds[name], exact[name], floor=floor)


@pytest.mark.parametrize("case", CASES)
def test_the_stationary_state(case):
    times = {"t_max": 3e3, "burn_in": 1e3, "blocks": 2}
    ds, equation, start = run(gpumis.steady, case, **times, replicas=400, correlations=True)
    assert_averages(ds, equation.averages(equation.stationary(start)), 2e-5)


@pytest.mark.parametrize("case", CASES)
def test_a_short_window(case):
    times = {"t_max": 1.3, "burn_in": 0.3, "blocks": 2}
    ds, equation, start = run(gpumis.steady, case, **times, replicas=20_000, correlations=True)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    mean = sum(
        weight / 2 * equation.evolve(start, 0.8 + node / 2)
        for node, weight in zip(nodes, weights, strict=True)
    )
    assert_averages(ds, equation.averages(mean), 5e-5)


@pytest.mark.parametrize("case", list(CASES)[:-1])
def test_configurations_and_crossings(case):
    count = 30_000
    ds, equation, start = run(gpumis.trajectory, case, times=[0, 0.7, 3], replicas=count)
    places = 3 ** np.arange(ds.sizes["site"])[::-1]
    for time in ds.time.values:
        exact = equation.evolve(start, time).clip(0, 1)
        seen = np.bincount(ds.tau.sel(time=time).values @ places, minlength=len(exact)) / count
        assert_within(seen, np.sqrt(exact * (1 - exact) / count), exact, floor=2 / count)
    if "shock" in ds:
        S2, S0 = (ds.site * (ds.tau == 2)).max("site"), ds.site.where(ds.tau == 0, ds.L).min("site")
        np.testing.assert_array_equal(ds.shock, ((S2 + S0) / 2).transpose(*ds.shock.dims))
    found = gpumis.analysis.cumulants(
        run(gpumis.integrated_current, case, times=[3], bond=1, replicas=count)[0]
    )
    assert_within(
        found.value.squeeze(), found.error.squeeze(), equation.cumulants(start, 3, bond=1), floor=1e-3
    )


@pytest.mark.parametrize(
    "options", [{"p11": 0.3}, {"p11": 0.02, "p10": 2}, {"correlations": True, "rho0": 1.3}]
)
def test_long_chains_against_sequential(options):
    options = {"L": 300, "rho0": 1.6, "t_max": 2e3, "blocks": 1, "replicas": 100, "seed": 1, **options}
    ours, theirs = (gpumis.steady(**options, engine=engine) for engine in ("passage", "sequential"))
    for name in {"density", "current", "pair"} & set(ours):
        every_tenth = {dim: slice(None, None, 10) for dim in ours[name].dims if dim in ("site", "bond")}
        assert_mean((ours[name] - theirs[name]).isel(every_tenth), 0, floor=1e-4)


@pytest.mark.parametrize(
    ("ensemble", "options"),
    [
        ("steady", {"p11": [0, 0.3], "correlations": True}),
        ("trajectory", {"p11": 0.3}),
        ("current", {"p11": 0.3}),
    ],
)
def test_pages_lanes_and_a_resume_change_nothing(ensemble, options, path, monkeypatch):
    options = {**options, "engine": "passage", "replicas": 11}
    expected = small(ensemble, **options)
    assert expected.attrs["engine"] == "passage"
    stop_early(monkeypatch, ensemble, path, **options)
    split_finely(monkeypatch.setattr)
    assert_same(gpumis.resume(path), expected)


def test_auto_keeps_its_choice_and_names_the_gain(caplog):
    caplog.set_level(logging.INFO, "gpumis")
    setup = {"L": 1000, "rho0": 1.6, "p11": 0.3, "replicas": 16}
    assert STEADY.design(**setup).common.engine == "sequential"
    assert "`engine` fastest would be about 4 times as fast" in caplog.text
    caplog.clear()
    for changes, engine in (({}, "passage"), ({"p11": 0}, "passage"), ({"q": 0.1}, "sequential")):
        assert gpumis.steady(**setup | changes, t_max=1e4, engine="fastest").attrs["engine"] == engine
    assert "fastest" not in caplog.text
