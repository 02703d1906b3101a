"""The CUDA backend: every replica of every job at once, in short launches."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gpumis.backends.base import Job
from gpumis.backends.cuda.device import Device
from gpumis.backends.cuda.resident import Overrides, Resident
from gpumis.common.errors import RunError, one_line


class CudaBackend:
    name = "cuda"

    def __init__(self, device: Device, **overrides: int) -> None:
        self.device = device
        self.hardware = device.name
        self.overrides = Overrides(**overrides)
        self._lock = threading.Lock()
        self.fault: str | None = None  # after which the device is not used again

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """For one thread at a time."""
        with self._lock:
            if self.fault is None:
                try:
                    yield
                    return
                except RunError:
                    raise
                except Exception as error:  # most CUDA errors spoil the context for good, and its memory too
                    self.fault = one_line(error)
        raise RunError(f"The GPU {self.hardware} failed ({self.fault}). Its last slice is discarded.")

    def free_bytes(self) -> int:
        with self.in_use():
            return self.device.free_bytes()

    def load(self, jobs: Sequence[Job]) -> Resident | None:
        """None if the device has no room for them. The caller has it `in_use`."""
        try:
            return Resident(self.device, jobs, self.overrides)
        except MemoryError:
            pass  # leaving the handler drops the traceback, which holds the device's arrays
        self.device.release()
        return None

    def advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        with self.in_use():
            return self._advance(jobs, seconds)

    def _advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        if (resident := self.load(jobs)) is not None:
            has_run = resident.advance(seconds)
            states = resident.states()
            if has_run:
                return states
            jobs = [job._replace(states=own) for job, own in zip(jobs, states, strict=True)]
            del resident
            self.device.release()
        if len(jobs) > 1:
            halves = jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]
            return [states for half in halves for states in self._advance(half, seconds / 2)]
        if len(jobs[0].states) == 1:
            raise RunError(
                "The GPU has too little free memory for one replica. Free some, or use the backend cpu."
            )
        parts = [[jobs[0]._replace(states=half)] for half in np.array_split(jobs[0].states, 2)]
        return [np.concatenate([self._advance(part, seconds / 2)[0] for part in parts])]
