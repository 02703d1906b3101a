"""How the numba kernels are compiled and cached."""

import hashlib
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from gpumis import layout

# The kernels allocate nothing, so they need no reference counts.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SIGNATURE = "int64(int64[::1], int64[:, ::1], int64[::1], int64)"

inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
helper = numba.njit(no_cpython_wrapper=True, **_OPTIONS)

_compiled: dict[Callable[..., int], Any] = {}
_lock = threading.Lock()


def _source_digest() -> str:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(layout.__file__)]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]


def compiled(kernel: Callable[..., int]) -> Callable[..., int]:
    """Return `kernel` as machine code, from the disk cache where there is one."""
    with _lock:
        if kernel not in _compiled:
            # numba watches only the kernel's own file, and names its cache after the function.
            kernel.__qualname__ = f"{kernel.__name__}_{_source_digest()}"
            try:
                _compiled[kernel] = numba.njit(_SIGNATURE, cache=True, **_OPTIONS)(kernel)
            except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
                # No cache directory is writable, or the cache is damaged.
                _compiled[kernel] = numba.njit(_SIGNATURE, **_OPTIONS)(kernel)
        return _compiled[kernel]
