"""`observe`: functions of configurations, the tagged particle and the last configuration."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import ENGINES, assert_mean, assert_same, assert_within, small, split_finely, stop_early

import gpumis
from gpumis import InputError, Misanthrope, analysis, plots
from gpumis.exact import MasterEquation

OWN = {"left": lambda tau: tau[..., :5].sum(axis=-1), "ends": lambda tau: tau[..., [0, -1]] * 100}
BUILT_IN = ["particles", "two_point", "structure_factor", "final"]
CHAINS = [{"engine": "passage"}, {"engine": "passage", "p11": 0.3}, {"engine": "sequential", "q": 0.4}]


@pytest.mark.parametrize("chain", CHAINS)
def test_a_trajectory_watches_the_same_paths(chain):
    tau = small("trajectory", L=40, replicas=9, **chain).tau.astype(int)
    ds = small("trajectory", L=40, replicas=9, **chain, observe=[OWN, *BUILT_IN, "tagged"])
    assert "tau" not in ds
    waves = np.exp(2j * np.pi * ds.mode * ds.site / 39)
    expected = {
        "left": tau.sel(site=slice(5)).sum("site"),
        "ends": 100 * tau.isel(site=[0, -1]),
        "particles": tau.sum("site"),
        "two_point": tau * tau.rename(site="other_site"),
        "structure_factor": abs((tau * waves).sum("site")) ** 2 / 39,
        "final": tau.isel(time=-1),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(ds[name], values, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("chain", CHAINS)
def test_a_block_average_is_unbiased_even_in_a_transient(chain):
    """The block is far longer than the transient, which evenly spaced looks would miss."""
    model, ends = Misanthrope(p11=chain.get("p11", 0), q=chain.get("q", 0)), {"rho0": 0.3, "rhoL": 0.1}
    options = {"initial": "22", "burn_in": 0, "t_max": 100, "blocks": 1, "replicas": 20_000, "seed": 1}
    ds = gpumis.steady(model, **ends, **options, engine=chain["engine"], observe=["particles", "final"])
    equation = MasterEquation(model, 3, **ends)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    at_nodes = [equation.evolve(equation.configuration("22"), 50 * (1 + node)) for node in nodes]
    assert_mean(ds.particles, weights / 2 @ at_nodes @ equation.states.sum(axis=1))
    assert_mean(ds.final, at_nodes[-1] @ equation.states)
    assert_same(ds.density, gpumis.steady(model, **ends, **options, engine=chain["engine"]).density)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ensemble", ["trajectory", "steady"])
def test_a_store_asks_for_the_functions_again(ensemble, engine, path, monkeypatch):
    own = {**OWN, "nothing": lambda tau: np.full(len(tau), np.nan)}
    options = {"engine": engine, "observe": [own, *BUILT_IN]}
    expected = small(ensemble, **options)
    stop_early(monkeypatch, ensemble, path, after=14, **options)
    with pytest.raises(InputError, match="give the function left again"):
        gpumis.resume(path)
    with pytest.raises(InputError, match="other values"):
        gpumis.resume(path, observe={**own, "left": lambda tau: tau[..., :4].sum(axis=-1)})
    assert_same(gpumis.resume(path, observe=own), expected)
    min((path / "nothing").glob("c*")).unlink()
    with pytest.raises(gpumis.RunError, match="damaged"):
        gpumis.open(path)
    assert_same(gpumis.rerun(gpumis.resume(path, observe=own), observe=own), expected)
    assert len(plots.overview(expected).axes) > 6


@pytest.mark.parametrize(
    ("observe", "cause"),
    [
        ("mass", "knows particles"),
        (len, "takes names"),
        ({"x": 3}, "needs a function"),
        ({"density": np.sum}, "has already"),
        ({"a/b": np.sum}, "letters, digits"),
        ({"x": lambda tau: tau[..., 99]}, "fails on an array.*IndexError"),
        ({"x": np.sum}, r"gives the shape \(\)"),
        ({"x": lambda tau: tau.sum(axis=0)}, "gives the shape"),
        ({"x": lambda tau: tau - tau.mean()}, "each configuration alone"),
        ({"x": lambda tau: 1j * tau}, "real numbers"),
        ("tagged", "no average"),
    ],
)
def test_what_cannot_be_observed_is_refused_before_the_run(observe, cause, path):
    with pytest.raises(InputError, match=cause):
        small("steady", observe=observe, out=path)
    assert not path.exists()


def test_memory_follows_a_page():
    options = {"L": 2000, "ring": 0.5, "t_max": 1, "observe": "particles", "threads": 1, "seed": 1}
    gpumis.trajectory(**options)
    tracemalloc.start()
    ds = gpumis.trajectory(**options, samples=20_000, replicas=10)  # 400 MB of snapshots
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (ds.particles == 1000).all()
    assert peak < 100e6


def test_the_command_line_imports_a_function(command):
    Path("mine.py").write_text("def first(tau):\n    return tau[..., 0]\n")
    line = "ensemble steady --rho0 1.6 -L 9 --t-max 1e4 --observe particles,mine:first --out a.zarr --json"
    (point,) = json.loads(command(line)[1])["points"]
    assert_within(point["particles"], point["particles_error"], 8 * point["density"])
    assert "--observe" in command("resume a.zarr --replicas 5")[2]
    assert "first" in command("resume a.zarr --replicas 5 --observe mine:first --plot a.png")[1]
    assert "cannot be imported" in command("resume a.zarr --observe mine:second")[2]


@pytest.mark.parametrize("chain", [{"ring": 0.3, "L": 100}, {"initial": "bernoulli:0.3", "L": 200}])
def test_a_tagged_particle_in_the_tasep_makes_a_poisson_walk(chain):
    ds = gpumis.trajectory(k=1, **chain, times=[0, 5], replicas=8000, observe="tagged", seed=1)
    steps = ds.tagged.diff("time").squeeze()
    rate = 70 / 99 if "ring" in chain else 0.7
    assert_mean(steps, 5 * rate)
    assert_mean(steps == 0, np.exp(-5 * rate))


def test_a_tagged_particle_at_q_1_is_subdiffusive():
    ds = gpumis.trajectory(
        k=1, q=1, ring=0.5, L=400, times=[0, 50, 100], replicas=3000, observe="tagged", seed=1
    )
    squares = (ds.tagged - ds.tagged[:, 0]) ** 2
    np.testing.assert_allclose(analysis.msd(ds).value, squares.mean("replica"))
    assert_mean(squares.diff("time")[:, 1], 2 * (np.sqrt(100) - np.sqrt(50)) / np.sqrt(np.pi))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_tagged_particle_keeps_its_place_in_the_order(engine, monkeypatch):
    split_finely(monkeypatch.setattr)
    options = {"k": 1, "t_max": 40, "samples": 41, "observe": ["tagged", "tau"], "replicas": 3, "seed": 1}
    with pytest.warns(gpumis.ResultWarning, match="have left the chain"):
        ds = gpumis.trajectory(initial="0101010010", alpha=0, beta=1, engine=engine, **options)
    third = (ds.tau.cumsum("site") < 3).sum("site") + 1
    xr.testing.assert_equal(ds.tagged, third.where(third <= 10))
    lone = gpumis.trajectory(initial="01000", ring=0.2, **options)
    assert ((lone.tagged - 1) % 5 == lone.tau.argmax("site")).all()
    assert (lone.tagged.diff("time") >= 0).all()
    assert (lone.tagged[:, -1] > 20).all()


def test_the_autocorrelation_and_the_spectrum_of_one_site():
    """It flips at rates 0.3 and 0.7, so its correlation is exp(-t)."""
    ds = gpumis.trajectory(
        k=1, L=2, alpha=0.3, beta=0.7, t_max=100, samples=401, replicas=400, observe="particles", seed=1
    )
    found = analysis.autocorrelation(ds).sel(lag=slice(3))
    assert_within(found.value, found.error, np.exp(-found.lag.values))
    assert_within(found.covariance, found.covariance_error, 0.21 * np.exp(-found.lag.values))
    power, lag = analysis.spectrum(ds.particles).isel(frequency=slice(1, None, 10)), np.arange(-400, 401) / 4
    covariance = 0.21 * np.exp(-abs(lag)) * (1 - abs(lag) * 4 / 401)
    assert_within(
        power.value, power.error, np.cos(2 * np.pi * np.outer(power.frequency, lag)) @ covariance / 4
    )
