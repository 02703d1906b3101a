"""A user's function is known again by what it gave, and its faults are named."""

import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_mean, assert_same, contents, said_by, small, stop_early

import gpumis
from gpumis import InputError, Interrupted, Misanthrope, RunError
from gpumis.exact import MasterEquation

JAM = {"k": 1, "L": 21, "alpha": 1, "beta": 0.4, "t_max": 2e3, "replicas": 2}
THIN = {"k": 1, "L": 11, "alpha": 0.1, "replicas": 32, "t_max": 4e5, "seed": 1}


def full(sites, scale=1):
    return {"jam": lambda tau: scale * tau[..., :sites].all(-1)}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("scale", [1, 1e-21])
def test_an_edited_function_is_refused(seed, scale, path):
    ds = gpumis.steady(**JAM, observe=full(5, scale), seed=seed, out=path)
    before = contents(path)
    with pytest.raises(InputError, match="gives other values"):
        gpumis.resume(path, replicas=4, observe=full(12, scale))
    assert contents(path) == before
    with pytest.raises(InputError, match="gives other values"):
        gpumis.rerun(ds.isel(replica=1, block=slice(3, None)), observe=full(12, scale))
    grown = gpumis.resume(path, replicas=4, observe=full(5, scale))
    assert_same(grown, gpumis.steady(**JAM | {"replicas": 4}, observe=full(5, scale), seed=seed))


def test_the_pages_of_unfinished_replicas_are_compared_too(path, monkeypatch):
    def rare(sites):
        return {
            "rare": lambda tau: (
                (tau[..., :sites] > 0).all(-1) & (tau[..., -9:] < 2).all(-1) & (tau[..., 0] == 2)
            )
        }

    options = {"L": 40, "replicas": 1, "t_max": 4000, "samples": 100, "initial": "1" * 39}
    stop_early(monkeypatch, "trajectory", path, 60, **options, observe=rare(15))
    assert not gpumis.open(path, partial=True).done.any()
    with pytest.raises(InputError, match="gives other values"):
        gpumis.resume(path, observe=rare(30))
    assert_same(gpumis.resume(path, observe=rare(15)), small("trajectory", **options, observe=rare(15)))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("scale", [1, 1e-21])
def test_a_forgotten_axis_is_refused(seed, scale):
    with pytest.raises(InputError, match="each configuration alone"):
        gpumis.steady(**JAM, observe={"pairs": lambda t: scale * (t * np.roll(t, 1)).sum(-1)}, seed=seed)


def test_masked_values_are_left_out():
    centre = {"centre": lambda t: np.ma.masked_equal(t * np.arange(1, 11), 0).mean(-1)}
    assert_mean(gpumis.steady(**THIN, beta=0.9, observe=centre).centre, 5.5)  # the sites are independent


def test_samples_without_a_value_are_left_out():
    some = {"some": lambda t: np.where(t.any(-1), t.sum(-1), np.nan)}
    equation = MasterEquation(Misanthrope(k=1), 11, alpha=0.1, beta=0.1)
    particles = equation.states.sum(axis=1)
    expected = np.average(particles, weights=equation.stationary() * (particles > 0))
    assert expected == pytest.approx(5.204, abs=1e-3)
    ds = gpumis.steady(**THIN, beta=0.1, observe=some)
    assert ds.some.notnull().all()
    assert_mean(ds.some, expected)
    assert "no value in some blocks" in said_by(gpumis.steady, **THIN | {"t_max": 50}, beta=0.1, observe=some)


@pytest.mark.parametrize("after", [0, 40])
def test_a_function_that_exits_fails_the_run(after):
    calls = iter(range(10**9))
    with pytest.raises(RunError, match="quits"):
        gpumis.steady(
            **JAM | {"t_max": 1e6},
            observe={"quits": lambda t: sys.exit(0) if next(calls) >= after else t.sum(-1)},
        )


@pytest.fixture
def modules(command, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, site in (("first_module", 0), ("second_module", -1)):
        Path(f"{name}.py").write_text(f"def f(tau):\n    return tau[..., {site}]\n")
        monkeypatch.delitem(sys.modules, name, raising=False)


def test_two_functions_need_two_names(command, modules):
    run = "ensemble steady --k 1 --rho0 1 --rhoL 0 -L 5 --t-max 1e4 --seed 1 --observe first_module:f"
    status, _, err = command(f"{run} --observe second_module:f")
    assert (status, "two functions called f" in err) == (2, True)
    assert command(f"{run} --observe first_module:f --observe g=second_module:f --out run.zarr")[0] == 0
    assert gpumis.open("run.zarr").f.mean() > 0.5 > gpumis.open("run.zarr").g.mean()


def test_the_hint_to_resume_works(command, modules, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("gpumis.running.loop.Loop.run", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        status, _, err = command(
            "ensemble steady --rho0 1.6 -L 9 --observe first_module:f,g=second_module:f --out run.zarr"
        )
        with pytest.raises(Interrupted, match=r"observe=\{'jam': jam\}"):
            gpumis.steady(**JAM, observe=full(5), out="python.zarr")
    hint = err.partition("Go on with: gpumis ")[2].strip()
    assert status == 130
    assert hint in command("show run.zarr")[1]
    assert command(hint)[0] == 0
    assert "--observe jam=MODULE:FUNCTION" in command("show python.zarr")[1]


def test_one_site_has_no_structure_factor():
    with pytest.raises(InputError, match="two sites or more"):
        gpumis.steady(rho0=1.6, L=[2, 5], observe="structure_factor")


@pytest.mark.parametrize("run", [gpumis.steady, gpumis.trajectory])
def test_a_function_may_still_be_called_tracer(run, path, command):
    ds = run(
        rho0=1.6,
        L=9,
        t_max=50,
        observe={"tracer": lambda t: t.sum(-1), "total": lambda t: t.sum(-1)},
        out=path,
    )
    np.testing.assert_array_equal(
        *(gpumis.analysis.time_average(ds, name).value for name in ("tracer", "total"))
    )
    assert "diffusivity" not in command(f"show {path} --plot run.png")[1]
