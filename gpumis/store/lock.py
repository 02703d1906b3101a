"""One writer to a store, also on file systems that have no flock.

The writer holds an flock, which the system frees when it dies. It also keeps a file that names it, and
touches that as a heartbeat. Without flock, and between machines, that file alone keeps others out, until its
process is gone or its heartbeat has stopped. A writer checks the file before it writes, so one that was
thought dead gives way.
"""

import errno
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from gpumis.common.errors import InputError, RunError
from gpumis.store.system import UNSUPPORTED, is_running, patiently

LOCK = "writer.lock"
OWNER = "writer.json"
HEARTBEAT_SECONDS = 10.0
STALE_SECONDS = 120.0


def _in_use(path: Path, detail: str = "") -> InputError:
    text = "{} is in use: another process is writing to it{}. Wait for it, or stop it."
    return InputError(text, path, detail)


def _take_flock(path: Path, cleanup: ExitStack) -> bool:
    """Return whether the file system has it."""
    try:
        import fcntl
    except ImportError:
        return False
    descriptor = os.open(path / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    cleanup.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The holder before us removes the file, and may have done so since we opened it.
        if not os.path.samestat(os.fstat(descriptor), os.stat(path / LOCK)):
            raise _in_use(path)
    except (BlockingIOError, PermissionError, FileNotFoundError):
        raise _in_use(path) from None
    except OSError as error:
        if error.errno not in (*UNSUPPORTED, errno.ENOLCK):
            raise
        return False
    return True


def _owner(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / OWNER).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _is_alive(path: Path, owner: dict[str, Any]) -> bool:
    if owner.get("host") == socket.gethostname() and not is_running(owner["process"]):
        return False
    # A file that names nobody is being written now, or was cut short.
    return time.time() - (path / OWNER).stat().st_mtime < (STALE_SECONDS if owner else HEARTBEAT_SECONDS)


def _sign(path: Path, me: dict[str, Any]) -> None:
    with suppress(FileNotFoundError):
        owner = _owner(path)
        # Our flock proves that its last holder is gone only on this machine. Some file systems keep an
        # flock for each node, as Lustre does with localflock, and NFS with nolock.
        is_gone = me["flock"] and owner.get("flock", True) and owner.get("host", me["host"]) == me["host"]
        if not is_gone and _is_alive(path, owner):
            where = f" on {owner['host']}" if "host" in owner else ""
            raise _in_use(path, f"{where}, or was killed within the last {STALE_SECONDS:g} s")
        patiently(os.unlink, path / OWNER)
    try:
        with (path / OWNER).open("x") as file:
            json.dump(me, file)
    except FileExistsError:
        raise _in_use(path) from None


def _beat(path: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT_SECONDS):
        with suppress(OSError):
            os.utime(path / OWNER)


@contextmanager
def locked(path: Path) -> Iterator[Callable[[], None]]:
    """Be the only writer. It gives a function that raises if we no longer are."""
    me = {"host": socket.gethostname(), "process": os.getpid(), "token": secrets.token_hex(8)}

    def check() -> None:
        if _owner(path) != me:
            raise RunError(f"{path} has been taken over by another writer, moved or deleted.")

    with ExitStack() as cleanup:
        try:
            me["flock"] = _take_flock(path, cleanup)
            _sign(path, me)
        except OSError as error:
            raise InputError("Cannot write to {}: {}.", path, error.strerror) from None
        released = threading.Event()
        threading.Thread(target=_beat, args=(path, released), daemon=True).start()
        try:
            yield check
        finally:
            released.set()
            with suppress(OSError, RunError):
                check()
                patiently(os.unlink, path / OWNER)
                (path / LOCK).unlink()
