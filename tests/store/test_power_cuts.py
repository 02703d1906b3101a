"""What a power cut can leave, and file systems that have no flock."""

import errno
import json
import os
import subprocess
import sys
import time

import pytest
from support import assert_same, environment, small, stop_early

import gpumis
from gpumis import InputError, RunError
from gpumis.store import lock


@pytest.mark.usefixtures("each_pipeline")
def test_nothing_is_promised_before_it_is_on_the_disk(path, monkeypatch):
    """A file is synced before it has its name, and that name before `done` or `complete` vouches for it."""
    synced, unsettled, promises = set(), {}, []
    fsync, replace = os.fsync, os.replace

    def watched_sync(descriptor):
        fsync(descriptor)
        synced.add(os.readlink(f"/proc/self/fd/{descriptor}"))
        unsettled.pop(os.fstat(descriptor).st_ino, None)

    def watched_replace(draft, file):
        assert str(draft) in synced
        if file.parent == path / "done" or file == path / "zarr.json":
            waiting = [name for name in unsettled.values() if name != "done" or file.suffix == ".json"]
            promises.append((file.name, waiting))
        replace(draft, file)
        unsettled[file.parent.stat().st_ino] = file.parent.name

    monkeypatch.setattr(os, "fsync", watched_sync)
    monkeypatch.setattr(os, "replace", watched_replace)
    small("steady", out=path)
    assert [name for name, _ in promises[-2:]] == ["zarr.json", "gpumis.json"]
    assert len(promises) > 3
    assert not any(waiting for _, waiting in promises)
    assert not unsettled


@pytest.mark.parametrize(
    "name", ["zarr.json", "shock/zarr.json", "done/zarr.json", "time/zarr.json", "L/c/0", "done/c.0.0"]
)
@pytest.mark.parametrize("left", [b"", b"\0" * 99, None])
def test_a_lost_file_is_named_and_repaired(name, left, path):
    expected = small("msd", out=path)
    (path / name).unlink() if left is None else (path / name).write_bytes(left)
    with pytest.raises(RunError, match=r"is damaged.*gpumis resume"):
        gpumis.open(path)
    assert_same(gpumis.resume(path), expected)


def test_either_copy_of_the_experiment_is_enough(path, monkeypatch):
    stop_early(monkeypatch, "msd", path)
    (path / "done" / "gpumis.json").write_bytes(b"")
    assert_same(gpumis.resume(path), small("msd"))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("ensemble", "name"), [("fpt", "fpt"), ("trajectory", "tau")])
@pytest.mark.usefixtures("each_pipeline")
def test_an_older_chunk_is_not_read_as_data(ensemble, name, lazy, path, monkeypatch):
    small(ensemble, out=path, replicas=2)
    older = {file: file.read_bytes() for file in (path / name).glob("c.*")}
    expected = gpumis.resume(path, replicas=4)
    for file, data in older.items():
        file.write_bytes(data)
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0 if lazy else 2**26)
    with pytest.raises(RunError, match="lacks a finished replica"):
        gpumis.open(path).load()
    assert_same(gpumis.resume(path), expected)


HOLD = """
import fcntl, pathlib, sys
from gpumis.store.lock import locked
def refuse(*_): raise OSError(38, "no flock")
fcntl.flock = refuse
with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()
"""


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, 524, None])
def test_one_writer_without_flock(code, path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "no flock")

    if code is not None:  # or else only the other machine lacks it
        monkeypatch.setattr("fcntl.flock", refuse)
    expected = small("fpt", out=path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, path], env=environment(), **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another process"):
            gpumis.resume(path)
        holder.kill()
    assert_same(gpumis.resume(path), expected)


@pytest.mark.parametrize("flock", [False, True])  # which may hold only on its own node
def test_a_writer_on_another_machine_is_known_by_its_heartbeat(flock, path):
    small("fpt", out=path)
    (path / lock.OWNER).write_text(json.dumps({"host": "node7", "process": 1, "flock": flock}))
    with pytest.raises(InputError, match="on node7"):
        gpumis.resume(path)
    os.utime(path / lock.OWNER, (time.time() - 200,) * 2)
    with lock.locked(path) as check:
        check()
        (path / lock.OWNER).write_text("{}")
        with pytest.raises(RunError, match="taken over"):
            check()
