"""What a backend does: it advances plain arrays of states with an engine's kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np

FINISHED = 0  # the word of a state that says so


class Switch(NamedTuple):
    """A choice that a specialised CUDA kernel has as a constant, and the general one reads as it runs."""

    name: str
    value: int


Switches = tuple[Switch, ...]


class Work(NamedTuple):
    plan: np.ndarray
    states: np.ndarray  # [replica, word]


@dataclass(frozen=True, eq=False, kw_only=True)
class CudaKernel:
    """What it takes to compile and launch an engine, one replica to a block."""

    files: tuple[str, ...]  # in the engine's folder of kernels/
    layouts: tuple[ModuleType, ...]  # whose constants the source is given: the shared, and its own
    static_shared_bytes: int  # an upper bound, which a test checks
    busy_threads: int  # what the registers of one multiprocessor allow
    lattice_words: Callable[[np.ndarray], int]  # what a block works on, from the plan
    useful_threads: Callable[[np.ndarray], float]  # the most that a block can use, from the plan
    buffer_words: Callable[[int], int] = lambda threads: 0  # in shared memory, ahead of the lattice
    # From the plan, the threads of a block, and whether the lattice lies in shared memory.
    switches: Callable[[np.ndarray, int, bool], Switches] = lambda plan, threads, in_shared: ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernels:
    name: str
    on_cpu: Callable[
        [Sequence[Work], int], None
    ]  # advances the states in place, by a budget of hops or attempts
    on_cuda: CudaKernel


class Job(NamedTuple):
    engine: Kernels
    plan: np.ndarray
    states: np.ndarray  # [replica, word]


class Backend(Protocol):
    name: str
    hardware: str

    def advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        """Return new states, after about `seconds` of work or when all are finished.

        The given states are left as they are, so that they can be saved at any moment.
        """

    def free_bytes(self) -> int:
        """Of a device's own memory. A CPU has none."""
