"""Same seed, same numbers, however the work is split."""

import numpy as np
import pytest
import xarray as xr
from support import ENGINES, RUNS, assert_same, small, split_finely

import gpumis
from gpumis.running.workers import allowed_cores

EVERY_RUN = pytest.mark.parametrize(("ensemble", "engine"), RUNS)


@EVERY_RUN
def test_threads_slices_batches_and_pages(ensemble, engine, monkeypatch):
    whole = small(ensemble, engine=engine, threads=1)
    split_finely(monkeypatch.setattr)
    assert_same(small(ensemble, engine=engine, threads=3), whole)


@EVERY_RUN
def test_the_rest_of_the_sweep(ensemble, engine):
    alone = small(ensemble, engine=engine, L=9, replicas=2)
    among = small(
        ensemble,
        engine=engine,
        L=[40, 9],
        rho0=[1.7, 1.6],
        p21=[1, 1.001],
        replicas=4,
        **{"target": 0.5} if ensemble == "fpt" else {},
    )
    among = among.sel(L=9, rho0=1.6, p21=1).sel({dim: alone[dim] for dim in alone.dims})
    for name in alone:
        np.testing.assert_array_equal(among[name], alone[name])


@EVERY_RUN
def test_rerun_from_the_attributes_alone(ensemble, engine, tmp_path):
    small(ensemble, engine=engine, seed=None, out=tmp_path / "run.zarr")
    stored = xr.open_zarr(tmp_path / "run.zarr")
    assert_same(gpumis.rerun(xr.Dataset(attrs=stored.attrs)), stored)


def test_explicit_boundary_rates_and_an_array_survive_the_attributes():
    ends = gpumis.Boundary(alpha=[0.3, 0.1, 0], beta=[0, 1, 0.2], delta=[0.1, 0, 0])
    found = gpumis.trajectory(
        gpumis.Misanthrope(rates={(2, 0): 1, (1, 1): 3}), boundary=ends, start=np.array([0, 2, 1])
    )
    assert found.tau[0, 0].to_numpy().tolist() == [0, 2, 1]
    assert_same(gpumis.rerun(found), found)


def test_a_drawn_seed_is_stored_and_fresh():
    one, other = small("fpt", seed=None), small("fpt", seed=None)
    assert one.attrs["seed"] != other.attrs["seed"]
    assert_same(small("fpt", seed=int(one.attrs["seed"])), one)


def test_every_bit_of_the_seed_counts():
    seeds = [0, 1, 2**32, 2**53 + 1, 2**53, 2**63, 2**64, 2**127]
    runs = [small("fpt", seed=seed, L=9, replicas=1) for seed in seeds]
    assert len({run.fpt.item() for run in runs}) == len(seeds)
    assert [run.attrs["seed"] for run in runs] == list(map(str, seeds))
    assert_same(small("fpt", seed=0), small("fpt", seed=0))


@pytest.mark.parametrize("engine", ENGINES)
def test_no_two_replicas_or_points_share_a_stream(engine, monkeypatch):
    monkeypatch.setattr("gpumis.running.backlog.BATCH_BYTES", 50_000)
    times = gpumis.first_passage(
        L=20, rho0=[1.6, 1.6 + 1e-9], replicas=1000, engine=engine, seed=1
    ).fpt.to_numpy()
    assert len(np.unique(times)) == times.size
    assert abs(np.corrcoef(times)[0, 1]) < 4.5 / np.sqrt(1000)


def test_threads_follow_the_allocation(monkeypatch):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 6)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert allowed_cores() == 6
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert allowed_cores() == 3
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "9")
    assert allowed_cores() == 6
