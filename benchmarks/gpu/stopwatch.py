"""A device that keeps the time of its launches."""

import time
from typing import Any

from gpumis.backends.cuda.device import Device, Program


class Stopwatch:
    """A launch lasts until the next download has come back, since that waits for it."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._launched: float | None = None
        self.in_launches = 0.0
        self.compiling = 0.0
        self.threads = 0  # in a block of the last launch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)

    def load(self, program: Program) -> None:
        started = time.perf_counter()
        self._device.load(program)
        self.compiling += time.perf_counter() - started

    def launch(self, program: Program, blocks: int, threads: int, shared_bytes: int, arguments: Any) -> None:
        self._launched = self._launched or time.perf_counter()
        self.threads = threads
        self._device.launch(program, blocks, threads, shared_bytes, arguments)

    def download(self, words: Any) -> Any:
        copy = self._device.download(words)
        if self._launched is not None:
            self.in_launches += time.perf_counter() - self._launched
            self._launched = None
        return copy
