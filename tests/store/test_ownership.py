"""gpumis deletes only what it wrote."""

import os
import signal
from pathlib import Path

import pytest
import xarray as xr
from support import assert_same, contents, small, stop_early

import gpumis
from gpumis import InputError, RunError
from gpumis.running import runner
from gpumis.store.writer import Writer

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")


def fpt(seed, **options):
    return gpumis.first_passage(L=16, rho0=1.6, replicas=50, seed=seed, **options)


def assert_refused(call, cause, path):
    before = contents(path.parent)
    with pytest.raises(InputError, match=cause):
        call()
    assert contents(path.parent) == before


CHANGES = {
    "appended replicas": lambda path: fpt(2).to_zarr(path, append_dim="replica"),
    "new labels": lambda path: xr.Dataset(coords={"rho0": 1.7}).to_zarr(path, mode="a"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_an_array_that_its_owner_changed_is_kept(change, path, command):
    fpt(1, out=path)
    CHANGES[change](path)
    for call in (
        lambda: gpumis.resume(path),
        lambda: fpt(3, out=path, overwrite=True),
        lambda: gpumis.open(path),
    ):
        assert_refused(call, "Another program has changed the array", path)
    status, out, err = command(["show", str(path)])
    assert (status, "resume" in out + err, " 100 " in out) == (0, False, change == "appended replicas")


ADDITIONS = {
    "notes.txt": lambda path: (path / "notes.txt").write_text("mine"),
    "second.zarr": lambda path: fpt(2, out=path / "second.zarr"),
    "fit.py": lambda path: (path / "fpt" / "fit.py").write_text("mine"),
    "twice": lambda path: xr.Dataset({"twice": 2 * gpumis.open(path).fpt}).to_zarr(path, mode="a"),
    "draft.partial": lambda path: (path / "draft.partial").write_text("mine"),
}


@pytest.mark.parametrize("name", ADDITIONS)
def test_what_was_added_to_a_store_is_kept(name, path):
    fpt(1, out=path)
    ADDITIONS[name](path)
    assert_refused(lambda: fpt(3, out=path, overwrite=True), f"did not write: .*{name}", path)
    gpumis.resume(path, replicas=60)
    assert list(path.rglob(name))


def test_what_is_added_during_a_replacement_is_kept(path, monkeypatch):
    small("fpt", out=path)
    stop_early(monkeypatch, "msd", path, overwrite=True)
    (path / "notes.txt").write_text("mine")
    with pytest.raises(RunError, match=r"notes\.txt.*The new store is complete"):
        gpumis.resume(f"{path}.new")
    assert (path / "notes.txt").exists()


@pytest.mark.parametrize("name", ["overwrite", "progress"])
@pytest.mark.parametrize("value", ["False", "no", [], 2])
def test_a_switch_is_true_or_false(name, value, path):
    fpt(1, out=path)
    assert_refused(lambda: fpt(2, out=path, **{"overwrite": True, name: value}), "True or False", path)


def test_a_store_that_grew_just_before_the_lock_never_shrinks(path, monkeypatch):
    fpt(1, out=path)
    locked = runner.locked

    def overtaken(store):
        monkeypatch.setattr(runner, "locked", locked)
        gpumis.resume(store, replicas=100)
        return locked(store)

    monkeypatch.setattr(runner, "locked", overtaken)
    assert gpumis.resume(path).done.sum() == 100


def test_a_signal_during_the_last_write_stops_the_script(path, monkeypatch):
    expected, finish = fpt(1), Writer.finish
    monkeypatch.setattr(Writer, "finish", lambda self: (os.kill(os.getpid(), signal.SIGTERM), finish(self)))
    for call in (lambda: fpt(1, out=path), lambda: gpumis.resume(path)):
        with pytest.raises(gpumis.Interrupted):
            call()
        assert_same(gpumis.open(path), expected)


@pytest.mark.parametrize(
    ("out", "cause"),
    [(Path("memory://b") / "x.zarr", "URL"), ("res.csv", "For a table"), ("a.NC", "a folder")],
)
def test_an_out_that_is_no_folder_of_ours(out, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_refused(lambda: fpt(1, out=out), cause, tmp_path / "x")
    assert not list(tmp_path.iterdir())
