"""`after` goes on with a run's whole chain, and `initial` says what it leaves behind."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import chains
from support import UNEVEN, assert_mean, assert_same, said_by, split_finely

import gpumis
from gpumis import Boundary, InputError, Misanthrope
from gpumis.analysis import points
from gpumis.ensembles import TRAJECTORY

KEPT = {"t_max": 20, "samples": 3, "replicas": 3, "observe": "final", "seed": 1}
ON = {"t_max": 5, "samples": 2, "seed": 2}
TASEP = {"k": 1, "L": 12, "alpha": 0.3, "beta": 0.8}
GENES = {"site_rates": {"a": UNEVEN[:10], "b": UNEVEN[:20]}, "footprint": 3, "alpha": {"a": 0.2, "b": 0.5}}
DISORDER = {"k": 1, "L": [8, 12], "ring": 0.5, "disorder": "uniform:0.1:1", "profiles": 3}


def chains_of(ds):
    return points.listed(points.chains(ds), ds).tolist()


@settings(max_examples=120)
@given(
    chains(),
    st.sampled_from(
        [
            {},
            {"L": [9, 10]},
            {"q": [0, 0.5]},
            {"slow_bond": [0.5, 2]},
            {"disorder": "binary:0.5:0.5", "profiles": 2, "L": [9, 11]},
            {"bond_rates": {"a": UNEVEN[:7], "b": UNEVEN[:9]}, "L": None},
        ]
    ),
    st.booleans(),
)
def test_any_run_goes_on_with_the_same_chain(options, sweep, is_selected):
    try:
        before = gpumis.trajectory(**(options | sweep), **KEPT)
    except InputError:
        assume(False)
    if is_selected and (dims := points.point_dims(before)):
        before = before.isel({dims[0]: 1})
    experiment = TRAJECTORY.design(after=before)
    assert [point.chain for point in experiment.points] == chains_of(before)
    for point, final in zip(
        experiment.points, points.listed(before.final, before, "replica", "site"), strict=True
    ):
        np.testing.assert_array_equal(point.first_lattices(np.arange(3)), final[:, : point.chain.sites])


def test_a_quench(command):
    command(
        "ensemble steady --k 1 -L 101 --alpha 0.3 --beta 0.8 --t-max 2e4 --replicas 200 "
        "--observe final --seed 1 --out before.zarr"
    )
    quench = "ensemble trajectory --beta 0.1 --t-max 1500 --observe particles --seed 2"
    assert "other k, " in command(f"{quench} --alpha 0.3 --initial before.zarr --out forgotten.zarr")[2]
    assert "Warning" not in command(f"{quench} --after before.zarr --out kept.zarr")[2]
    assert "Warning" not in command(f"{quench} --k 1 --alpha 0.3 --initial before.zarr --out same.zarr")[2]
    assert_same(gpumis.open("kept.zarr"), gpumis.open("same.zarr"))
    # The high-density phase has the density 1 - beta, less a fraction of a particle at the entry.
    assert_mean(gpumis.open("kept.zarr").particles.isel(time=-1), 89.8, 0.15)


def test_genes_keep_their_footprint_their_rates_and_their_alphas(path, monkeypatch):
    before = gpumis.trajectory(**GENES, **KEPT, out=path)
    expected = gpumis.trajectory(initial=before, **GENES, **ON)
    split_finely(monkeypatch.setattr)
    assert_same(gpumis.trajectory(after=path, **ON, out=path.with_name("on.zarr")), expected)
    assert_same(gpumis.rerun(gpumis.resume(path.with_name("on.zarr"))), expected)
    for start in (before.sel(profile="b"), before.final.sel(profile="b")):
        said = said_by(gpumis.trajectory, initial=start, k=1, alpha=0.5, beta=1, **ON)
        assert "other footprint, bond_rates" in said


def test_disorder_stays_under_its_configurations():
    before = gpumis.trajectory(**DISORDER, **KEPT)
    assert "other bond_rates" in said_by(gpumis.trajectory, initial=before, **DISORDER, **ON)
    assert not said_by(gpumis.trajectory, initial=before, **DISORDER, **ON | {"seed": 1})
    twice = gpumis.trajectory(after=gpumis.trajectory(after=before, **ON), **ON)
    np.testing.assert_array_equal(twice.bond_rate, before.bond_rate)
    assert twice.disorder == "uniform:0.1:1"


@pytest.mark.parametrize(
    ("earlier", "anew", "whole"),
    [
        (TASEP, {"rho0": 0.4}, {"k": 1, "L": 12, "rho0": 0.4, "beta": 0.8}),
        (TASEP | {"p10": 2, "q": 0.5}, {"k": 2}, TASEP | {"k": 2, "p10": 2, "q": 0.5}),
        (TASEP | {"p10": 2}, {"model": Misanthrope(k=1, q=1)}, TASEP | {"q": 1}),
        (
            TASEP | {"bond_rates": UNEVEN[:12]},
            {"site_rates": UNEVEN[5:16]},
            TASEP | {"site_rates": UNEVEN[5:16]},
        ),
        ({"k": 1, "L": 12, "boundary": Boundary(alpha=[0.3, 0], beta=[0, 1])}, {"beta": 0.8}, TASEP),
        (TASEP | {"beta": [0.2, 0.8]}, {"beta": 0.8, "slow_bond": 0.1}, TASEP | {"slow_bond": 0.1}),
        (TASEP, {"initial": "step"}, TASEP),
    ],
)
def test_what_is_given_anew_wins(earlier, anew, whole):
    before = gpumis.trajectory(**earlier, **KEPT)
    assert TRAJECTORY.design(after=before, **anew).common.chain == TRAJECTORY.design(**whole).common.chain


@pytest.mark.parametrize("option", ["initial", "after"])
def test_a_selected_time_is_the_start(option):
    before = gpumis.trajectory(**TASEP, times=[0, 5, 50], replicas=9, observe=["tau", "final"], seed=1)
    for cut in (before.sel(time=5), before.sel(time=[5, 0])):
        np.testing.assert_array_equal(
            gpumis.trajectory(**{option: cut}, **TASEP, **ON).tau[:, 0], before.tau[:, 1]
        )
    assert "from time 50" in said_by(
        gpumis.trajectory, **{option: before.sel(time=5).drop_vars("tau")}, **TASEP, **ON
    )


def test_what_cannot_go_on_is_refused():
    before = gpumis.trajectory(**GENES, **KEPT)
    with pytest.raises(InputError, match="a selection has left out"):
        gpumis.trajectory(after=before[["final"]])
    with pytest.raises(InputError, match="kept its last configuration"):
        gpumis.trajectory(after=gpumis.steady(**TASEP, t_max=9))
    with pytest.raises(InputError, match="no bond rates for `L` 30"):
        gpumis.trajectory(after=before, L=30)


def test_a_saved_selection_goes_on(command):
    chosen = gpumis.trajectory(**GENES, **KEPT).sel(profile="a")
    with warnings.catch_warnings(action="ignore"):
        chosen.to_zarr("a.zarr")
    assert command("ensemble trajectory --after a.zarr --t-max 5 --samples 2 --seed 2 --out on.zarr")[0] == 0
    assert_same(gpumis.open("on.zarr"), gpumis.trajectory(after=chosen, **ON))


@pytest.mark.parametrize("name", ["a", "b"])
def test_the_crossings_of_one_gene_run_again(name):
    chosen = gpumis.integrated_current(**GENES, t_max=20, replicas=3, seed=1).sel(profile=name)
    xr.testing.assert_equal(gpumis.rerun(chosen).crossings, chosen.crossings.dropna("bond"))
