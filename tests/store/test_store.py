import errno
import json
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from support import FIXTURES, RELEASED, SMALL, assert_same, contents, small, stop_early

import gpumis
from gpumis import InputError, RunError
from gpumis.ensembles import FPT, MSD, STEADY, TRAJECTORY
from gpumis.running import loop
from gpumis.running.sizes import page_length_of
from gpumis.store import checkpoint, metadata
from gpumis.store.folder import DurableStore
from gpumis.store.layout import Layout
from gpumis.store.lock import locked
from gpumis.store.stored_experiment import experiment_of
from gpumis.store.writer import Writer


def edit_attributes(path, **changes):
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"] |= changes
    (path / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize("ensemble", SMALL)
def test_plain_xarray_opens_a_store_with_no_warning(ensemble, path):
    expected = small(ensemble, out=path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same(xr.open_zarr(path), expected)
    assert_same(expected, small(ensemble))


def test_dimensions_and_padding():
    ds = small("trajectory", p10=[1, 2])
    assert ds.tau.dims == ("L", "p10", "replica", "time", "site")
    assert small("trajectory", L=9, replicas=2).tau.dtype == np.int8
    assert (ds.rho0.dims, ds.replicas.dims, ds.site[0]) == ((), ("L",), 1)
    assert (ds.tau.isnull() == ((ds.site >= ds.L) | (ds.replica >= ds.replicas))).all()
    assert (ds.done == (ds.replica < ds.replicas)).all()
    assert (ds.shock.notnull() == ds.done).all()


def test_a_large_store_opens_lazily(path, monkeypatch):
    eager = small("steady", out=path)
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    lazy = gpumis.open(path)
    assert lazy.density.chunks
    xr.testing.assert_allclose(gpumis.analysis.shock_width(lazy), gpumis.analysis.shock_width(eager))


@pytest.mark.parametrize("build", [FPT.design, MSD.design, STEADY.design, TRAJECTORY.design])
def test_a_million_replicas_make_few_files(build):
    experiment = build(L=50, rho0=1.6, replicas=10**6)
    layout = Layout(experiment)
    counts = [
        np.ceil(np.divide(layout.shape(name), layout.chunks(name, page_length_of(experiment)))).prod()
        for name in experiment.variables
    ]
    assert sum(counts) < 2000


def test_an_unfinished_store_never_looks_finished(path, monkeypatch, command):
    stop_early(monkeypatch, "fpt", path, after=12)
    with pytest.raises(InputError, match="unfinished"):
        gpumis.open(path)
    status, out, err = command(f"show {path} --plot partial.png")
    assert (status, "Unfinished" in out, "biased toward short times" in err) == (0, True, True)
    plain, whole = xr.open_zarr(path), small("fpt")
    assert not plain.attrs["complete"]
    assert 0 < plain.done.sum() < whole.done.sum()
    assert (plain.fpt.notnull() == plain.done).all()
    part = gpumis.open(path, partial=True)
    assert_same(part.fpt, whole.fpt.where(part.done))
    with pytest.warns(gpumis.ResultWarning, match="biased toward short times"):
        gpumis.analysis.mean_first_passage(part)


@pytest.mark.parametrize("ensemble", SMALL)
def test_resume_goes_on_from_the_checkpoint(ensemble, path, monkeypatch):
    stop_early(monkeypatch, ensemble, path)
    begun, taken = checkpoint.load(path, experiment_of(metadata.read(path).attributes, path)), []
    original = loop.Loop.__init__
    monkeypatch.setattr(
        loop.Loop, "__init__", lambda self, *given: taken.append(given[-1]) or original(self, *given)
    )
    assert_same(gpumis.resume(path, threads=3), small(ensemble))
    assert len(taken[0]) == len(begun) > 0
    assert not (path / checkpoint.NAME).exists()


@pytest.mark.parametrize("ensemble", SMALL)
def test_more_replicas(ensemble, path, monkeypatch):
    expected, computed = small(ensemble, replicas=[9, 8]), []
    before = small(ensemble, out=path)
    monkeypatch.setattr(
        Writer,
        "add",
        lambda self, output, add=Writer.add: computed.extend(output.replicas) or add(self, output),
    )
    assert_same(gpumis.resume(path, replicas=[9, 8]), expected)
    assert len(computed) == 17 - before.done.sum()
    assert_same(xr.open_zarr(path), expected)
    with pytest.raises(InputError, match="cannot fall"):
        gpumis.resume(path, replicas=2)


def flip_a_byte(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


DAMAGE = [
    flip_a_byte,
    lambda file: file.write_bytes(file.read_bytes()[:-9]),
    lambda file: file.write_bytes(b""),
]


@pytest.mark.parametrize("damage", [*DAMAGE, Path.unlink])
@pytest.mark.parametrize("name", ["tau", "done", "site"])
@pytest.mark.usefixtures("each_pipeline")
def test_a_damaged_chunk_is_an_error_and_then_recomputed(name, damage, path):
    expected = small("trajectory", out=path)
    damage(min(file for file in (path / name).rglob("*") if file.is_file() and file.name != "zarr.json"))
    with pytest.raises(RunError, match=r"damaged.*gpumis resume"):
        gpumis.open(path)
    assert_same(gpumis.resume(path), expected)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_is_recomputed(damage, path, monkeypatch, caplog):
    stop_early(monkeypatch, "steady", path)
    damage(path / checkpoint.NAME)
    assert_same(gpumis.resume(path), small("steady"))
    assert "checkpoint is damaged" in caplog.text


def test_a_lost_page_behind_the_checkpoint_is_recomputed(path, monkeypatch):
    stop_early(monkeypatch, "steady", path)
    min((path / "density").glob("c*")).unlink()
    assert_same(gpumis.resume(path), small("steady"))


def test_the_checkpoint_of_another_run_is_not_used(path, tmp_path, monkeypatch):
    stop_early(monkeypatch, "msd", path)
    stop_early(monkeypatch, "msd", tmp_path / "other.zarr", seed=12)
    shutil.copy(tmp_path / "other.zarr" / checkpoint.NAME, path)
    assert_same(gpumis.resume(path), small("msd"))


def test_other_versions_are_named(path, monkeypatch):
    stop_early(monkeypatch, "fpt", path)
    with np.load(path / checkpoint.NAME) as saved:
        arrays = {**saved, "stream_version": 99}
    np.savez(path / checkpoint.NAME, **arrays)
    before = contents(path)
    with pytest.raises(InputError, match=r"checkpoint .* stream version 99"):
        gpumis.resume(path)
    assert contents(path) == before
    edit_attributes(path, format_version=99)
    for call in (gpumis.open, gpumis.resume):
        with pytest.raises(InputError, match="newer format version 99"):
            call(path)


def test_a_selection_can_be_saved_and_is_not_taken_for_a_store(path):
    chosen = small("msd").sel(L=9)
    chosen.to_zarr(path, consolidated=False)
    assert_same(xr.open_zarr(path, consolidated=False), chosen)
    with pytest.raises(InputError, match="a copy that xarray wrote"):
        gpumis.resume(path)


def test_a_second_writer_is_refused(path):
    small("fpt", out=path)
    before = contents(path)
    with locked(path):
        for call in (lambda: gpumis.resume(path), lambda: small("msd", out=path, overwrite=True)):
            with pytest.raises(InputError, match="another process is writing"):
                call()
    assert contents(path) == before
    assert [each.name for each in path.parent.iterdir()] == [path.name]


def test_only_a_store_is_overwritten(path):
    small("fpt", out=path)
    with pytest.raises(InputError, match="already exists"):
        small("msd", out=path)
    assert "shock" in small("msd", out=path, overwrite=True)
    foreign = path.with_name("theirs.zarr")
    zarr.open_group(foreign, mode="w")
    with pytest.raises(InputError, match="not a gpumis store"):
        small("fpt", out=foreign, overwrite=True)


@pytest.mark.parametrize("allowed", [3, 42, 48])
@pytest.mark.usefixtures("each_pipeline")
def test_a_full_disk(allowed, path, monkeypatch):
    original, writes = DurableStore.set, []

    async def filling(self, key, value):
        writes.append(key)
        if len(writes) > allowed:
            raise OSError(errno.ENOSPC, "No space left on device")
        await original(self, key, value)

    with monkeypatch.context() as patch:
        patch.setattr(DurableStore, "set", filling)
        with pytest.raises(RunError, match="No space left"):
            small("steady", out=path)
    assert_same(gpumis.resume(path) if path.exists() else small("steady", out=path), small("steady"))


@pytest.mark.parametrize("ensemble", RELEASED)
def test_format_1_opens_and_its_streams_hold(ensemble, tmp_path):
    with zipfile.ZipFile(FIXTURES / f"format-1-{ensemble}.zip") as archive:
        archive.extractall(tmp_path)
    stored = gpumis.open(tmp_path)
    assert (stored.attrs["format_version"], stored.attrs["ensemble"]) == (1, ensemble)
    assert_same(gpumis.rerun(stored), stored)
    assert gpumis.resume(tmp_path, replicas=4).done.all()
