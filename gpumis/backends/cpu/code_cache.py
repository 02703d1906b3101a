"""Machine code on disk. A file that is damaged, or was made for another machine, is never loaded."""

import hashlib
import os
import platform
import secrets
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from gpumis.backends.cpu.target import processor

_PACKAGE = Path(__file__).parents[2]


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gpumis")]
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_PACKAGE / "__pycache__", Path(personal, "gpumis")]


def file_name(entry: str) -> str:
    """It holds a hash of all that shapes the code, so machines that share a home keep a file each."""
    engine = _PACKAGE.joinpath(*entry.split(".")[1:-2])
    folders = (engine, engine.parent, Path(__file__).parent, _PACKAGE / "random")
    tools = (
        *processor(),
        platform.system(),
        platform.machine(),
        *map(metadata.version, ("numba", "llvmlite")),
    )
    digest = hashlib.sha256(repr(tools).encode())
    for source in (file for folder in folders for file in sorted(folder.glob("*.py"))):
        digest.update(source.read_bytes())
    return f"{entry}-{digest.hexdigest()[:20]}.nbc"


def _seal(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).digest()


def read(name: str) -> tuple[str, bytes] | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:32] == _seal(name, stored[32:]):
                symbol, _, code = stored[32:].partition(b"\n")
                return symbol.decode(), code
    return None


def write(name: str, symbol: str, code: bytes) -> None:
    """Into the first folder that takes it, if any does."""
    body = symbol.encode() + b"\n" + code
    for folder in _folders():
        draft = folder / f"{secrets.token_hex(8)}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_seal(name, body) + body)
            draft.replace(folder / name)
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()
