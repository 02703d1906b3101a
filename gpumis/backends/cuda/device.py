"""All that touches cupy. Only copies and our own kernels run on the device."""

import itertools
import re
import sys
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from gpumis.backends.cuda.source import OPTIONS

DEFAULT_SHARED_BYTES = 48 * 1024
_STREAMS = 8
# Values of cudaDeviceAttr.
_MULTIPROCESSORS = 16
_MOST_SHARED_BYTES = 97


class Device(Protocol):
    name: str
    multiprocessors: int
    shared_bytes: int  # the most that one block may have

    def upload(self, words: np.ndarray) -> Any: ...

    def assemble(self, size: int, parts: Iterable[tuple[int, np.ndarray]]) -> Any:
        """So many words, which are 0 but for these parts, each at its offset."""

    def download(self, words: Any) -> np.ndarray: ...

    def free_bytes(self) -> int: ...

    def launch(
        self, kernel: str, blocks: int, threads: int, shared_bytes: int, arguments: tuple[Any, ...]
    ) -> None: ...

    def static_shared_bytes(self, kernel: str) -> int:
        """What the loaded kernel takes in each block, before any lattice."""

    def release(self) -> None:
        """Give back the memory that is no longer in use."""


def other_devices() -> list[int]:
    """Those that this process can see, besides the current one."""
    try:
        runtime = sys.modules["cupy"].cuda.runtime
        return [index for index in range(runtime.getDeviceCount()) if index != runtime.getDevice()]
    except (KeyError, RuntimeError):
        return []


class CupyDevice:
    """A GPU, by default the one that is current now, whichever thread uses it later. `text` is its source."""

    def __init__(self, text: str, index: int | None = None) -> None:
        import cupy

        runtime = cupy.cuda.runtime
        if runtime.getDeviceCount() == 0:
            raise RuntimeError("the driver lists no device")
        self._cupy = cupy
        self._id = runtime.getDevice() if index is None else index
        self.name = runtime.getDeviceProperties(self._id)["name"].decode()
        self.multiprocessors = runtime.deviceGetAttribute(_MULTIPROCESSORS, self._id)
        self.shared_bytes = max(
            runtime.deviceGetAttribute(_MOST_SHARED_BYTES, self._id), DEFAULT_SHARED_BYTES
        )
        self._module = cupy.RawModule(code=text, options=OPTIONS)
        # The caller's current stream may be any, so we use only our own, and wait for them by name.
        with cupy.cuda.Device(self._id):
            self._copying = cupy.cuda.Stream(non_blocking=True)
            self._streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(_STREAMS)]
        self._in_turn = itertools.cycle(self._streams)  # so that launches overlap each other
        kernels = re.findall(r"__global__ void __launch_bounds__\([^)]*\)\s+(\w+)\(([^)]*)\)", text)
        self._signatures = {name: ["*" in each for each in listed.split(",")] for name, listed in kernels}

    def upload(self, words: np.ndarray) -> Any:
        with self._cupy.cuda.Device(self._id), self._copying:
            copy = self._cupy.empty(words.shape, dtype=np.int64)
            words = np.ascontiguousarray(words)  # or cupy would copy from a buffer that it has freed
            copy.set(words, self._copying)
            self._copying.synchronize()
            return copy

    def assemble(self, size: int, parts: Iterable[tuple[int, np.ndarray]]) -> Any:
        with self._cupy.cuda.Device(self._id), self._copying:
            words = self._cupy.zeros(size, dtype=np.int64)
            for offset, part in parts:
                assert part.flags.c_contiguous  # or cupy would copy from a buffer that it has freed
                words[offset : offset + len(part)].set(part, self._copying)
            self._copying.synchronize()
            return words

    def free_bytes(self) -> int:
        with self._cupy.cuda.Device(self._id):
            free, _ = self._cupy.cuda.runtime.memGetInfo()
            return free + self._cupy.get_default_memory_pool().free_bytes()

    def download(self, words: Any) -> np.ndarray:
        with self._cupy.cuda.Device(self._id):
            for stream in self._streams:
                stream.synchronize()
            return words.get(self._copying, blocking=True)

    def _check(self, kernel: str, arguments: tuple[Any, ...]) -> None:
        """cupy checks neither the count, the types nor the strides. Ours are int64 or int64*."""
        kinds = [self._cupy.ndarray if pointer else np.int64 for pointer in self._signatures[kernel]]
        if len(kinds) != len(arguments) or not all(
            isinstance(given, kind) and given.dtype == np.int64 and given.flags.c_contiguous
            for given, kind in zip(arguments, kinds, strict=True)
        ):
            raise TypeError(f"The arguments do not match the signature of the kernel {kernel}.")

    def launch(
        self, kernel: str, blocks: int, threads: int, shared_bytes: int, arguments: tuple[Any, ...]
    ) -> None:
        self._check(kernel, arguments)
        with self._cupy.cuda.Device(self._id):
            function = self._module.get_function(kernel)
            function.max_dynamic_shared_size_bytes = shared_bytes
            with next(self._in_turn):
                function((blocks,), (threads,), arguments, shared_mem=shared_bytes)

    def static_shared_bytes(self, kernel: str) -> int:
        with self._cupy.cuda.Device(self._id):
            return self._module.get_function(kernel).shared_size_bytes

    def release(self) -> None:
        with self._cupy.cuda.Device(self._id):
            self._cupy.get_default_memory_pool().free_all_blocks()
