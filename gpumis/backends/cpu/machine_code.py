"""Calling a compiled kernel. With a warm cache this never imports numba, which would double the start."""

import ctypes
import logging
import threading
from typing import Any

import numpy as np

from gpumis.backends.cpu import code_cache

_log = logging.getLogger("gpumis")
_POINTER, _WORD = ctypes.c_void_p, ctypes.c_int64
# numba's convention: pointers for the result and for an exception come first, and a status is returned.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[_POINTER] * 4, _WORD, _WORD, _POINTER, _WORD)

_loaded: dict[str, Any] = {}
_lock = threading.Lock()


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros. A vector load that straddles two cache lines costs as much as two."""
    words = int(np.prod(shape))
    room = np.zeros(words + 8, dtype=np.int64)
    return room[-room.ctypes.data // 8 % 8 :][:words].reshape(shape)


def _link(symbol: str, code: bytes) -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    linker = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    linker.add_object_file(binding.ObjectFileRef.from_data(code))
    linker.finalize_object()
    function: Any = _SIGNATURE(linker.get_function_address(symbol))
    function.owner = linker
    # A thread may still be inside the code when the interpreter ends, so it is never freed.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(function))
    return function


def _function(entry: str) -> Any:
    if entry not in _loaded:
        with _lock:
            if entry not in _loaded:
                if (found := code_cache.read(name := code_cache.file_name(entry))) is None:
                    _log.info(f"Compiling {' '.join(entry.split('.')[2:-1])} for this processor, once.")
                    from gpumis.backends.cpu.compiling import object_code

                    code_cache.write(name, *(found := object_code(entry)))
                _loaded[entry] = _link(*found)
    return _loaded[entry]


def call(
    entry: str, plan: np.ndarray, states: np.ndarray, scratch_words: int, budget: int, option: int = 0
) -> int:
    """Run a kernel on the states, in place. It returns what is left of the budget.

    The scratch is zeros, but for `option` in its first word.
    """
    assert plan.flags.c_contiguous
    assert states.flags.c_contiguous
    answer, scratch = np.zeros(2, dtype=np.int64), aligned((scratch_words,))
    scratch[0] = option
    places = (answer, answer[1:], plan, states)
    _function(entry)(*(array.ctypes.data for array in places), *states.shape, scratch.ctypes.data, budget)
    return int(answer[0])
