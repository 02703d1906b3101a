"""How numba compiles the kernels. Only a process that finds no machine code in the cache imports this."""

from importlib import import_module

import numba
from numba import types

# The kernels allocate nothing and raise nothing, so their code needs no part of numba or Python to run.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_WORDS = types.CPointer(types.int64)

inlined = numba.njit(forceinline=True, **_OPTIONS)
helper = numba.njit(forceinline=False, **_OPTIONS)  # left unsaid, it would follow its caller


def object_code(entry: str) -> tuple[str, bytes]:
    """The symbol and the code of `module.function(plan, states, count, width, scratch, budget)`."""
    signature = types.int64(_WORDS, _WORDS, types.int64, types.int64, _WORDS, types.int64)
    module, _, function = entry.rpartition(".")
    (result,) = numba.njit(signature, **_OPTIONS)(getattr(import_module(module), function)).overloads.values()
    return result.fndesc.llvm_func_name, result.library.serialize_using_object_code()[2][0]
