"""A numba kernel as a function of arrays: compiled on first use, and proved before it is trusted."""

import ctypes
import importlib.util
import logging
import math
import pkgutil
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpumis.backends.base import FINISHED, Work
from gpumis.backends.cpu import code_cache
from gpumis.backends.cpu.target import numba_setting
from gpumis.common.errors import RunError

_log = logging.getLogger("gpumis")
_SIGNATURE = "int64(CPointer(int64), CPointer(int64), int64, int64, CPointer(int64), int64)"
_WORDS = ctypes.POINTER(ctypes.c_int64)
_LINE_WORDS = 8  # in a cache line
_loading = threading.RLock()


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that begin on a cache line. A vector load that straddles two lines costs as much as two."""
    words = math.prod(shape)
    room = np.zeros(words + _LINE_WORDS, dtype=np.int64)
    first = -room.ctypes.data // 8 % _LINE_WORDS
    return room[first : first + words].reshape(shape)


def queue_of(works: Sequence[Work]) -> np.ndarray:
    """The addresses of the plan and the state of each unfinished replica, for a kernel that mixes plans."""
    plans = []
    states_at = []
    for plan, states in works:
        assert plan.flags.c_contiguous
        assert states.flags.c_contiguous
        plans.append(plan.ctypes.data)
        states_at.append(states.ctypes.data + np.flatnonzero(states[:, FINISHED] == 0) * states.strides[0])
    queue = np.empty((sum(map(len, states_at)), 2), dtype=np.int64)
    queue[:, 0] = np.repeat(plans, list(map(len, states_at)))
    queue[:, 1] = np.concatenate(states_at)
    return queue


def _compiled(function: Callable[..., int], cache: bool) -> Any:
    import numba  # only now, since a run on a GPU or a cluster may never need it

    return numba.cfunc(_SIGNATURE, cache=cache, error_model="numpy")(function)


def _through_cache(entry: Path) -> Any:
    spec = importlib.util.spec_from_file_location(entry.stem, entry)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[entry.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return _compiled(module.entry, cache=True)


class CpuKernel:
    """`name` is the dotted name of a function of (plan, states, count, width, scratch, budget).

    `gives_known_answer` makes a short run through this kernel, and says whether its numbers are right.
    """

    def __init__(self, name: str, gives_known_answer: Callable[[], bool]) -> None:
        self.name = name
        self._gives_known_answer = gives_known_answer
        self._title = " ".join(name.split(".")[2:-1])
        self._code: Any = None
        self._is_trusted = False

    def __call__(self, plan: np.ndarray, states: np.ndarray, scratch_words: int, budget: int) -> int:
        """Advance the states in place, and return what is left of the budget. The scratch is zeros."""
        assert plan.flags.c_contiguous
        assert states.flags.c_contiguous
        if not self._is_trusted:
            with _loading:  # other threads wait here, while the known-answer run comes through again
                if self._code is None:
                    self._load()
        scratch = aligned((scratch_words,))
        plan_at, states_at, scratch_at = (array.ctypes.data_as(_WORDS) for array in (plan, states, scratch))
        return self._code.ctypes(plan_at, states_at, *states.shape, scratch_at, budget)

    def in_turn(self, works: Sequence[Work], scratch_words: int, budget: int) -> int:
        """One plan after another, for as long as the budget lasts."""
        for plan, states in works:
            if budget > 0:
                budget = self(plan, states, scratch_words, budget)
        return budget

    def _load(self) -> None:
        folder = code_cache.writable_folder()
        checksum_file = folder and folder / f"{code_cache.fingerprint(self.name)}.checksum"
        if checksum_file and (entry := code_cache.verified_entry(checksum_file)):
            with suppress(Exception):  # whatever went wrong, compiling again is the cure
                code = _through_cache(entry)
                # numba compiles in silence if it takes the entry for changed, as after a copy.
                self._trust(code, needs_proof=not code.cache_hits)
                return
        if numba_setting("DISABLE_JIT") not in (None, "", "0"):
            raise RunError("NUMBA_DISABLE_JIT is set, and the kernels cannot run uncompiled. Unset it.")
        _log.info(f"Compiling {self._title} for this processor, once.")
        if checksum_file:
            with suppress(OSError):  # a full disk
                self._compile_into_cache(checksum_file)
                return
        self._trust(_compiled(pkgutil.resolve_name(self.name), cache=False), needs_proof=True)

    def _compile_into_cache(self, checksum_file: Path) -> None:
        entry = code_cache.new_entry(checksum_file.parent, self.name)
        try:
            self._trust(_through_cache(entry), needs_proof=True)
        except BaseException:
            code_cache.discard(entry)
            raise
        code_cache.publish(checksum_file, entry)

    def _trust(self, code: Any, needs_proof: bool) -> None:
        self._code = code
        try:
            self._is_trusted = not needs_proof or self._gives_known_answer()
        finally:
            if not self._is_trusted:
                self._code = None
        if not self._is_trusted:
            raise RunError(
                f"The {self._title} that numba compiled for this processor gives wrong numbers, so it is "
                "not used. Try another release of numba, or set NUMBA_CPU_NAME=generic."
            )
