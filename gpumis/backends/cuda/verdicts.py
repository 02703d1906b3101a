"""Which binaries have proved themselves, so that no later process need check them again."""

import hashlib
from contextlib import suppress
from pathlib import Path

from gpumis.backends.cpu.code_cache import writable_folder
from gpumis.backends.cuda.device import Device, Program
from gpumis.backends.cuda.source import OPTIONS
from gpumis.version import release


def _file(device: Device, program: Program) -> Path | None:
    """An empty one, whose name is a hash of all that shapes the binary or runs it."""
    folder = writable_folder()
    everything = repr((release(), device.identity, OPTIONS, program.text()))
    return folder and folder / f"{hashlib.sha256(everything.encode()).hexdigest()[:20]}.passed"


def has_passed(device: Device, program: Program) -> bool:
    file = _file(device, program)
    return file is not None and file.exists()


def record(device: Device, program: Program, passed: bool) -> None:
    if (file := _file(device, program)) is None:
        return
    with suppress(OSError):  # a full disk costs only another check
        if passed:
            file.touch()
        else:
            file.unlink()
