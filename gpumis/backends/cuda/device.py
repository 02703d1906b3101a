"""All that touches cupy. Only copies and our own kernels run on the device."""

import itertools
import os
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpumis.backends.base import Kernels, Switches
from gpumis.backends.cuda.source import OPTIONS, source

DEFAULT_SHARED_BYTES = 48 * 1024
_STREAMS = 8
# Values of cudaDeviceAttr.
_MULTIPROCESSORS = 16
_MOST_SHARED_BYTES = 97


class Program(NamedTuple):
    """One binary of an engine. With no switches it is the general kernel."""

    engine: Kernels
    switches: Switches = ()

    def text(self) -> str:
        return source([self.engine], self.switches)


class Device(Protocol):
    name: str
    identity: str  # of the card, the CUDA version of its driver, and the compiler
    multiprocessors: int
    shared_bytes: int  # the most that one block may have

    def upload(self, words: np.ndarray) -> Any: ...

    def assemble(self, size: int, parts: Iterable[tuple[int, Any]]) -> Any:
        """So many words, which are 0 but for these parts, each at its offset.

        A part may be on the host or on the device.
        """

    def download(self, words: Any) -> np.ndarray: ...

    def free_bytes(self) -> int: ...

    def load(self, program: Program) -> None:
        """Compile it if need be, so that no launch waits for that."""

    def launch(
        self, program: Program, blocks: int, threads: int, shared_bytes: int, arguments: tuple[Any, ...]
    ) -> None: ...

    def wait(self) -> float:
        """For the launches since the last wait, and return the seconds that they took together."""

    def release(self) -> None:
        """Give back the memory that is no longer in use."""


def visible_devices() -> list[int]:
    """Those that this process can see, from the current one on."""
    import cupy

    count = cupy.cuda.runtime.getDeviceCount()
    if count == 0:
        raise RuntimeError("the driver lists no device")
    current = cupy.cuda.runtime.getDevice()
    return [(current + step) % count for step in range(count)]


def _compiler() -> tuple[str, int, float]:
    """The file of NVRTC, which cupy finds in the same way."""
    from cuda.pathfinder import load_nvidia_dynamic_lib

    file = str(load_nvidia_dynamic_lib("nvrtc").abs_path)
    return file, os.path.getsize(file), os.path.getmtime(file)


class CupyDevice:
    """A GPU, whichever thread uses it."""

    def __init__(self, index: int) -> None:
        import cupy

        runtime = cupy.cuda.runtime
        self._cupy = cupy
        self._id = index
        properties = runtime.getDeviceProperties(index)
        self.name = properties["name"].decode()
        card = self.name, properties["uuid"][:16]
        self.identity = repr((card, runtime.driverGetVersion(), cupy.__version__, _compiler()))
        self.multiprocessors = runtime.deviceGetAttribute(_MULTIPROCESSORS, index)
        self.shared_bytes = max(runtime.deviceGetAttribute(_MOST_SHARED_BYTES, index), DEFAULT_SHARED_BYTES)
        self._functions: dict[Program, Any] = {}
        # The caller's allocator and stream may be any, so we use only our own, and wait for streams by name.
        self._pool = cupy.cuda.MemoryPool()
        with cupy.cuda.Device(index):
            self._copying = cupy.cuda.Stream(non_blocking=True)
            self._streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(_STREAMS)]
        self._in_turn = itertools.cycle(self._streams)  # so that launches overlap each other
        self._events: list[Any] = []  # before the first launch under way, and after each

    def upload(self, words: np.ndarray) -> Any:
        with self._cupy.cuda.Device(self._id), self._copying:
            with self._cupy.cuda.using_allocator(self._pool.malloc):
                copy = self._cupy.empty(words.shape, dtype=np.int64)
            words = np.ascontiguousarray(words)  # or cupy would copy from a buffer that it has freed
            copy.set(words, self._copying)
            self._copying.synchronize()
            return copy

    def assemble(self, size: int, parts: Iterable[tuple[int, Any]]) -> Any:
        with self._cupy.cuda.Device(self._id), self._copying:
            with self._cupy.cuda.using_allocator(self._pool.malloc):
                words = self._cupy.zeros(size, dtype=np.int64)
            for offset, part in parts:
                assert part.flags.c_contiguous  # or cupy would copy from a buffer that it has freed
                place = words[offset : offset + len(part)]
                if isinstance(part, np.ndarray):
                    place.set(part, self._copying)
                else:
                    place.data.copy_from_device_async(part.data, part.nbytes, self._copying)
            self._copying.synchronize()
            return words

    def free_bytes(self) -> int:
        with self._cupy.cuda.Device(self._id):
            free, _ = self._cupy.cuda.runtime.memGetInfo()
            return free + self._pool.free_bytes()

    def download(self, words: Any) -> np.ndarray:
        self.wait()
        with self._cupy.cuda.Device(self._id):
            return words.get(self._copying, blocking=True)

    def load(self, program: Program) -> None:
        if program not in self._functions:
            with self._cupy.cuda.Device(self._id):
                module = self._cupy.RawModule(code=program.text(), options=OPTIONS)
                self._functions[program] = module.get_function(program.engine.name)

    def _check(self, program: Program, arguments: tuple[Any, ...]) -> None:
        """cupy checks neither the count, the types nor the strides. Every kernel takes the same three."""
        kinds = self._cupy.ndarray, self._cupy.ndarray, np.int64
        if len(kinds) != len(arguments) or not all(
            isinstance(argument, kind) and argument.dtype == np.int64 and argument.flags.c_contiguous
            for argument, kind in zip(arguments, kinds, strict=True)
        ):
            raise TypeError(f"The arguments do not match the signature of the kernel {program.engine.name}.")

    def launch(
        self, program: Program, blocks: int, threads: int, shared_bytes: int, arguments: tuple[Any, ...]
    ) -> None:
        self._check(program, arguments)
        with self._cupy.cuda.Device(self._id):
            function = self._functions[program]
            function.max_dynamic_shared_size_bytes = shared_bytes
            with next(self._in_turn) as stream:
                if not self._events:
                    self._events.append(stream.record(self._cupy.cuda.Event()))
                function((blocks,), (threads,), arguments, shared_mem=shared_bytes)
                self._events.append(stream.record(self._cupy.cuda.Event()))

    def wait(self) -> float:
        """By the device's clock, since the host's would also count each wait for the GIL."""
        if not self._events:
            return 0.0
        (start, *ends), self._events = self._events, []
        with self._cupy.cuda.Device(self._id):
            for end in ends:
                end.synchronize()
            return max(self._cupy.cuda.get_elapsed_time(start, end) for end in ends) / 1000

    def release(self) -> None:
        with self._cupy.cuda.Device(self._id):
            self._pool.free_all_blocks()
