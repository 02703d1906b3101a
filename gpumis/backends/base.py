"""What a backend does: it advances plain arrays of states with an engine's kernels."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import closing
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
    switches: Callable[[np.ndarray, bool], Switches]  # from the plan, and whether it works in shared memory


def digest(states: np.ndarray) -> str:
    return hashlib.sha256(states.astype("<i8").tobytes()).hexdigest()[:12]


class Trial(NamedTuple):
    """A short run with a known answer, by which a compiled kernel proves itself."""

    title: str
    work: Work
    answer: str  # the digest of the finished states


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernels:
    name: str
    # It advances the states in place, by a budget of hops or attempts.
    on_cpu: Callable[[Sequence[Work], int], None]
    on_cuda: CudaKernel
    trials: Callable[[], list[Trial]]


def first_failure(engine: Kernels, trials: Sequence[Trial], found: Sequence[np.ndarray]) -> str | None:
    """The first of the trials whose finished states are not the known ones."""
    for trial, states in zip(trials, found, strict=True):
        if digest(states) != trial.answer:
            return f"{trial.title} on the {engine.name} engine"
    return None


class Job(NamedTuple):
    engine: Kernels
    plan: np.ndarray
    states: np.ndarray  # [replica, word]
    name: int = 0  # which its owner chooses. The parts of a job keep it.
    # A short run of the same kind. Only a job that has one can get a specialised kernel.
    rehearsal: Callable[[], Work] | None = None


class Held(NamedTuple):
    """What a session has of a job."""

    name: int
    replicas: int
    finished: int  # of those

    @classmethod
    def of(cls, job: Job) -> "Held":
        return cls(job.name, len(job.states), int(np.count_nonzero(job.states[:, FINISHED])))


class Pace(NamedTuple):
    """How a worker is best fed."""

    seconds: float  # in a slice
    room: int  # the bytes of states that it wants all at once, or 0 if it takes them batch by batch
    keeps_states: bool  # from one slice to the next, since they are costly to move


class Session(Protocol):
    """The owner of some replicas' states, for as long as a backend works on them."""

    def add(self, jobs: Sequence[Job]) -> None:
        """The given states are left as they are, so that they can be saved at any moment."""

    def advance(self, seconds: float) -> None:
        """Work for about so long, or until all are finished."""

    def take_finished(self) -> list[Job]:
        """Replicas that are finished, and leave the session. Some may wait for the others of their job."""

    def held(self) -> list[Held]: ...

    def one_state(self, name: int, words: int) -> np.ndarray:
        """The first words of an unfinished replica of this job, which tell how far it has come."""

    def snapshot(self) -> list[Job]:
        """All that the session holds, for a checkpoint or for another worker."""

    def close(self) -> None: ...


def part_of(job: Job, rows: np.ndarray) -> list[Job]:
    """The replicas that `rows` marks, as one job or none."""
    if rows.all():
        return [job]
    return [job._replace(states=job.states[rows])] if rows.any() else []


def states_by_name(session: Session) -> list[np.ndarray]:
    """Those of each job, if none have been taken."""
    parts: dict[int, list[np.ndarray]] = {}
    for job in session.snapshot():
        parts.setdefault(job.name, []).append(job.states)
    return [np.concatenate(parts[name]) for name in sorted(parts)]


class Backend(ABC):
    name: str
    hardware: str

    @abstractmethod
    def pace(self) -> Pace: ...

    @abstractmethod
    def open(self) -> Session: ...

    def advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        """The new states after one slice, in a session of their own."""
        with closing(self.open()) as session:
            session.add([job._replace(name=index) for index, job in enumerate(jobs)])
            session.advance(seconds)
            return states_by_name(session)
