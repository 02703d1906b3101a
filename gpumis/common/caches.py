"""Folders for compiled code."""

import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path


def is_writable(folder: Path) -> bool:
    """It is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def settle_cupy_cache() -> None:
    """Importing cupy makes its folder, and fails in a home that is read-only. zarr imports it too."""
    if "cupy" in sys.modules or find_spec("cupy") is None:
        return
    if os.environ.get("CUPY_CACHE_DIR") == "":  # cupy would try to make a folder of that name
        del os.environ["CUPY_CACHE_DIR"]
    folder = os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))
    if not is_writable(Path(folder)):
        os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
        os.environ["CUPY_CACHE_DIR"] = os.path.dirname(__file__)  # any folder that exists, since none is used
