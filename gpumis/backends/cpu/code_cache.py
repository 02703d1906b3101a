"""Which of numba's cached kernels may be loaded.

numba's cache notices a change only in the file of the function that it holds, and it has no checksums. So
each compilation gets an *entry module* of its own, a few lines that call the kernel, and numba caches that.
Once the code has proved itself, a checksum file names the entry and hashes its files. That file's own name is
a hash of all that shapes the code, so machines that share a home keep one each.
"""

import ast
import hashlib
import os
import platform
import secrets
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from gpumis.backends.cpu.target import numba_setting, processor
from gpumis.common.caches import is_writable

_PACKAGE = Path(__file__).parents[2]
# Any other setting of numba may change the code, as NUMBA_OPT does.
_HARMLESS_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")
_ENTRY_MODULE = """from {module} import {function}


def entry(plan, states, count, width, scratch, budget):
    return {function}(plan, states, count, width, scratch, budget)
"""


def writable_folder() -> Path | None:
    """Where the entries and checksums are kept. In the package they would outlive its removal."""
    base = numba_setting("CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(base, "gpumis").absolute()
    return folder if is_writable(folder) else None


def _file_of(module: str) -> Path:
    place = _PACKAGE.parent.joinpath(*module.split("."))
    return place / "__init__.py" if place.is_dir() else place.with_suffix(".py")


@cache
def _imported_files(file: Path) -> list[Path]:
    """The files of gpumis from which this one takes a name."""
    files = []
    for statement in ast.parse(file.read_bytes()).body:
        if isinstance(statement, ast.ImportFrom) and str(statement.module).startswith("gpumis"):
            for alias in statement.names:
                submodule = _file_of(f"{statement.module}.{alias.name}")
                files.append(submodule if submodule.exists() else _file_of(str(statement.module)))
    return files


def _sources(kernel: str) -> list[Path]:
    """numba freezes every function and constant that a kernel reaches, however many imports away."""
    reached = [_file_of(kernel.rpartition(".")[0])]
    for file in reached:
        for imported in _imported_files(file):
            if imported not in reached:
                reached.append(imported)
    return [*reached, Path(__file__).with_name("kernel.py"), *Path().glob(".numba_config.yaml")]


def fingerprint(kernel: str) -> str:
    """A hash of all that shapes the code of `kernel`, which is the dotted name of a function."""
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith(("NUMBA_", "LLVMLITE_")) and name not in _HARMLESS_SETTINGS
    )
    tools = sys.version, metadata.version("numba"), metadata.version("llvmlite")
    machine = processor(), platform.system(), platform.machine()
    digest = hashlib.sha256(repr((kernel, settings, tools, machine)).encode())
    for source in _sources(kernel):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def new_entry(folder: Path, kernel: str) -> Path:
    """Its name is new, so processes that compile at the same time never write the same file."""
    module, _, function = kernel.rpartition(".")
    entry = folder / f"gpumis_{secrets.token_hex(8)}.py"
    entry.write_text(_ENTRY_MODULE.format(module=module, function=function))
    return entry


def _compiled_files(entry: Path) -> list[Path]:
    """numba keeps them beside the entry, or else in a folder of NUMBA_CACHE_DIR."""
    root = Path(numba_setting("CACHE_DIR") or entry.parent)
    return sorted(root.glob(f"*/{entry.stem}*.nb[ci]"))


def _checksum_text(entry: Path) -> str:
    digest = hashlib.sha256()
    for file in (entry, *_compiled_files(entry)):
        digest.update(file.read_bytes())
    return f"{entry.name} {digest.hexdigest()}"


def verified_entry(checksum_file: Path) -> Path | None:
    """The entry that a checksum file names, if its files are as they were when it proved itself."""
    with suppress(OSError, ValueError):
        text = checksum_file.read_text()
        entry = checksum_file.with_name(text.partition(" ")[0])
        if text == _checksum_text(entry):
            return entry
    return None


def publish(checksum_file: Path, entry: Path) -> None:
    """Offer an entry to later processes, unless another process has been quicker."""
    if verified_entry(checksum_file) is not None:
        discard(entry)
        return
    with suppress(OSError):
        draft = entry.with_suffix(".partial")
        draft.write_text(_checksum_text(entry))
        draft.replace(checksum_file)


def discard(entry: Path) -> None:
    with suppress(OSError):
        for file in (entry, *_compiled_files(entry)):
            file.unlink()
