"""Writes that survive a power cut, and what differs between Linux, macOS and Windows."""

import ctypes
import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

Result = TypeVar("Result")

UNSUPPORTED = (errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL, 524)  # the last leaks from the kernel's NFS
BUSY_SECONDS = 10.0  # how long a file that another process holds open is waited for
_BUSY_ON_WINDOWS = (5, 32)  # access denied, and a sharing violation
_DESKTOP_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")


def is_desktop_litter(path: Path) -> bool:
    """Whether a file manager left it, just by showing the folder."""
    return path.is_file() and (path.name in _DESKTOP_FILES or path.name.startswith("._"))


def sync(descriptor: int) -> None:
    """Wait until a file is on the disk."""
    if sys.platform == "darwin":  # where fsync stops at the drive's own cache
        import fcntl

        with suppress(OSError):  # network drives refuse it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def sync_folder(folder: Path) -> None:
    if os.name == "posix" and os.access(folder, os.R_OK):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def is_busy(error: OSError) -> bool:
    """Windows neither renames nor deletes a file that a reader or a virus scanner has open."""
    return getattr(error, "winerror", None) in _BUSY_ON_WINDOWS


def patiently(action: Callable[..., Result], *arguments: object) -> Result:
    """Call `action`, and again for a while as long as its file is busy."""
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            return action(*arguments)
        except OSError as error:
            if not is_busy(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.05)


def busy_file(folder: Path) -> Path | None:
    """A file that would keep this folder from being moved or deleted. Only Windows has such files."""
    if os.name != "nt":
        return None
    for file in filter(Path.is_file, folder.rglob("*")):
        try:
            patiently(os.rename, file, file)
        except OSError as error:
            if is_busy(error):
                return file
    return None


def is_running(process: int) -> bool:
    """Whether this machine has a process with this number."""
    if sys.platform == "win32":  # where os.kill would end it
        synchronize = 0x100000
        no_such_process = 87
        still_running = 0x102
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.OpenProcess.restype = ctypes.c_void_p
        handle = ctypes.c_void_p(kernel.OpenProcess(synchronize, False, process))
        if not handle:
            return ctypes.get_last_error() != no_such_process
        state = kernel.WaitForSingleObject(handle, 0)
        kernel.CloseHandle(handle)
        return state == still_running
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # it belongs to someone else
        pass
    return True


@contextmanager
def replacing(path: Path, with_folder: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is on the disk. An OSError names `path`."""
    draft = path.with_name(f"{path.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            sync(file.fileno())
        patiently(os.replace, draft, path)
    except OSError as error:
        if error.errno is not None and error.filename in (None, str(draft)):
            error.filename = str(path)
            del error.filename2
        raise
    finally:
        draft.unlink(missing_ok=True)
    if with_folder:
        sync_folder(path.parent)
