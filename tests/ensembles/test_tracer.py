"""`tracer` follows a typical particle, and `tagged` warns where it does not."""

import itertools
import json

import numpy as np
import pytest
from support import (
    ENGINES,
    UNEVEN,
    assert_mean,
    assert_same,
    assert_within,
    said_by,
    small,
    split_finely,
    stop_early,
)

import gpumis
from gpumis import analysis

SYMMETRIC = {"k": 1, "q": 1, "L": 100, "ring": 0.5, "initial": "bernoulli", "seed": 1}


def exact_square(L, particles, t):
    """The mean square displacement on a symmetric ring, from the master equation of the gaps."""
    from scipy.linalg import expm

    reach = 12
    gaps = [
        each
        for each in itertools.product(range(L - particles + 1), repeat=particles)
        if sum(each) == L - particles
    ]
    states = {state: index for index, state in enumerate(itertools.product(gaps, range(-reach, reach + 1)))}
    rates = np.zeros((len(states), len(states)))
    for (ahead, moved), index in states.items():
        for particle, step in itertools.product(range(particles), (1, -1)):
            after = list(ahead)
            after[particle] -= step
            after[particle - 1] += step
            if (result := (tuple(after), moved + step * (particle == 0))) in states:
                rates[index, states[result]] += 1
    shifts = np.array([moved for _, moved in states])
    return (shifts == 0) / len(gaps) @ expm(t * (rates - np.diag(rates.sum(axis=1)))) @ shifts**2


def test_a_tracer_has_no_drift_where_the_tagged_particle_has():
    ds = gpumis.trajectory(**SYMMETRIC, times=[0, 1, 100], replicas=20000, observe=["tracer", "tagged"])
    moved = ds[["tracer", "tagged"]] - ds.isel(time=0)
    assert_mean(moved.tracer, 0)
    assert_mean(moved.tracer.sel(time=1) ** 2, 0.724, 0.006)
    assert moved.tagged.sel(time=100).mean() < -0.3
    assert "`observe` tracer" in said_by(analysis.msd, ds, "tagged")
    assert not said_by(analysis.msd, ds)
    assert "not grow linearly" in said_by(
        gpumis.trajectory, **SYMMETRIC, t_max=100, replicas=9000, observe="tracer"
    )


def test_against_the_master_equation_of_the_gaps():
    ds = gpumis.trajectory(**SYMMETRIC | {"L": 6}, times=[0, 2], replicas=40000, observe="tracer")
    moved = analysis.tracer_motion(ds).sel(time=2)
    assert_within(moved.variance, moved.variance_error, exact_square(6, 3, 2))
    assert_mean(ds.tracer.sel(time=0), 3.5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_poisson_walk_in_the_tasep(engine, command):
    run = "ensemble trajectory --k 1 -L 1601 --initial bernoulli:0.3 --t-max 40 --samples 5 --replicas 3000"
    status, out, err = command(f"{run} --observe tracer --seed 1 --engine {engine} --json --plot tracer.png")
    (point,) = json.loads(out)["points"]
    assert (status, "Warning" in err) == (0, False)
    for name, expected in (("displacement", 28), ("variance", 28), ("diffusivity", 0.35)):
        assert_within(point[f"tracer_{name}"], point[f"tracer_{name}_error"], expected)
    assert point["tracer_variance_error"] == pytest.approx(28 * (2 / 3000) ** 0.5, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p11": 0.3, "engine": "passage"},
        {"q": 0.5, "ring": 0.7, "rho0": None, "rhoL": None},
        {
            "site_rates": {"a": UNEVEN[:30], "b": UNEVEN},
            "footprint": 3,
            "alpha": 1,
            "initial": "flat",
            "L": None,
            "rho0": None,
            "rhoL": None,
        },
    ],
)
def test_it_stands_on_a_particle_however_the_run_is_split(options, path, monkeypatch):
    options = {**options, "observe": ["tracer", "tagged", "tau"]}
    ds = small("trajectory", **options)
    site = (ds.tracer.fillna(1) - 1) % ds.L + 1
    assert ((ds.tau.sel(site=site.astype(int)) > 0) | ds.tracer.isnull()).all()
    assert ds.tracer.isel(time=0, replica=0).notnull().all()
    assert gpumis.plots.overview(ds).axes
    stop_early(monkeypatch, "trajectory", path, **options)
    split_finely(monkeypatch.setattr)
    assert_same(gpumis.resume(path), ds)


@pytest.mark.parametrize(
    ("name", "initial"), [("tagged", "step"), ("tagged", "flat:0"), ("tracer", "flat:0")]
)
def test_a_start_with_no_such_particle_says_so(name, initial, command):
    status, _, err = command(
        f"ensemble trajectory --k 1 -L 21 --initial {initial} --observe {name} --plot p.png"
    )
    assert (status, "no particle starts" in err) == (0, True)


@pytest.mark.filterwarnings("ignore::gpumis.ResultWarning")
def test_tracers_that_all_leave_at_once(command):
    status, out, _ = command(
        "ensemble trajectory --k 1 -L 9 --initial step --observe tracer --samples 3 --plot a.png"
    )
    assert (status, "Store:" in out) == (0, True)
