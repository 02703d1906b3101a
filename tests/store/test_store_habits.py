"""A Dataset never changes under its owner, and a store survives its owner's habits."""

import json
import pickle
import shutil

import pytest
import xarray as xr
from support import JOIN, assert_same, small

import gpumis
from gpumis import InputError, RunError


@pytest.mark.parametrize(
    "habit",
    [
        lambda path: small("msd", out=path, overwrite=True, seed=2),
        lambda path: path.rename(path.with_name("other.zarr")),
        shutil.rmtree,
    ],
)
@pytest.mark.usefixtures("each_pipeline")
def test_a_lazy_dataset_has_its_own_data_or_an_error(habit, path, monkeypatch):
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    lazy = small("msd", out=path)
    habit(path)
    with pytest.raises(RunError, match="replaced, moved or deleted"):
        lazy.shock.load()


def test_a_lazy_dataset_gains_no_replicas(path, monkeypatch):
    expected = small("fpt")
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    lazy = small("fpt", out=path)
    gpumis.resume(path, replicas=9)
    assert_same(lazy.load(), expected)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_an_appended_variable_is_kept(path):
    ds = small("fpt", out=path)
    xr.Dataset({"m": ds.fpt.mean("replica"), "twice": 2 * ds.fpt}).to_zarr(path, mode="a")
    for found in (gpumis.open(path), gpumis.resume(path)):
        assert_same(found.m, ds.fpt.mean("replica"))
        assert_same(found[list(ds)], ds)
    grown = gpumis.resume(path, replicas=9)
    assert_same(grown.fpt, small("fpt", replicas=9).fpt)
    assert grown.twice.count() == 12


def test_a_long_chain_opens_lazily(path):
    ds = gpumis.steady(L=10_000, rho0=1.6, replicas=16, t_max=20, out=path)
    assert ds.chunks
    assert 0.9 < ds.density.mean() < 1.1


@pytest.mark.parametrize("folder", [".", "run.zarr"])
def test_a_zipped_store_opens_read_only(folder, path):
    expected = small("steady", out=path)
    archive = shutil.make_archive(str(path), "zip", path if folder == "." else path.parent, folder)
    assert_same(gpumis.open(archive), expected)
    with pytest.raises(InputError, match="Unzip"):
        gpumis.resume(archive)


def test_an_empty_directory_becomes_the_store(tmp_path):
    assert_same(small("fpt", out=tmp_path), gpumis.open(tmp_path))


def test_a_file_manager_does_not_fill_a_directory(tmp_path):
    (tmp_path / ".DS_Store").touch()
    assert_same(small("fpt", out=tmp_path), small("fpt"))


@pytest.mark.usefixtures("each_pipeline")
def test_a_chunk_that_goes_missing_under_a_lazy_dataset_is_an_error(path, monkeypatch):
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    lazy = small("msd", out=path)
    min((path / "shock").glob("c*")).unlink()
    with pytest.raises(RunError, match="lacks a finished replica"):
        lazy.shock.load()


def test_a_lazy_dataset_pickles(path, monkeypatch):
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    assert_same(pickle.loads(pickle.dumps(small("steady", out=path))), small("steady"))


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_shards_that_xarray_joined_are_shown_and_drawn(command):
    shards = [small("fpt", seed=seed, replicas=20) for seed in (1, 2)]
    xr.concat(shards, "replica", **JOIN).to_zarr("all.zarr")
    summary = json.loads(command("show all.zarr --json")[1])
    assert [point["replicas"] for point in summary["points"]] == [40, 40]
    assert summary["points"][0]["mean"] == pytest.approx(sum(each.fpt[0].mean() for each in shards) / 2)
    assert command("plot all.zarr")[0] == 0


def test_a_named_start_is_stored_by_its_name(path):
    ds = gpumis.trajectory(L=[9_000, 9_001], initial="flat:0.3", times=[0], out=path)
    assert len(ds.attrs["experiment"]) < 2000
    assert_same(gpumis.rerun(ds), ds)


def test_the_memory_limit_counts_padded_snapshots_as_they_are_held(monkeypatch):
    held = small("trajectory").tau.nbytes
    monkeypatch.setattr("gpumis.common.limits.MAX_MEMORY_BYTES", held)
    with pytest.raises(InputError, match="GB of memory"):
        small("trajectory")
