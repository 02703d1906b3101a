"""What the loop and its workers tell each other."""

from collections.abc import Hashable
from concurrent.futures import Future
from enum import Enum, auto
from typing import NamedTuple, Protocol

from gpumis.backends.base import Pace
from gpumis.experiments.point import Point
from gpumis.store.checkpoint import Batch
from gpumis.store.writer import Output


class Afterwards(Enum):
    """What becomes of the unfinished replicas at the end of a slice."""

    STAY = auto()
    STAY_AND_SEND_COPIES = auto()  # for a checkpoint
    COME_BACK = auto()


class Task(NamedTuple):
    """One slice of work on these batches, and on any that the worker holds from the slice before."""

    batches: list[Batch]
    points: dict[int, Point]  # of the batches
    page_length: int
    seconds: float
    afterwards: Afterwards


class Place(Protocol):
    """Where unfinished replicas stay between two slices."""

    @property
    def worker(self) -> Hashable: ...


class Share(NamedTuple):
    """Some replicas of one point that a worker holds."""

    point: int
    replicas: int
    progress: float  # the replicas' worth of work that they have behind them


class Outcome(NamedTuple):
    outputs: list[Output]
    batches: list[tuple[Batch, float]]  # the unfinished ones or their copies, each with its progress
    held: list[Share]
    place: Place | None = None  # of those that are held
    lost: bool = False  # with their worker, so nothing was done


LOST = Outcome([], [], [], lost=True)


class Workers(Protocol):
    name: str  # of their backend
    hardware: str
    note: str  # what was chosen, and why
    pace: Pace
    slots: dict[Hashable, int]  # the tasks that each worker can run at once
    grows: bool  # whether queued tasks may bring more workers

    def count(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Task, place: Place | None) -> Future[Outcome]: ...

    def fetch(self, places: list[Place]) -> list[list[Batch] | None]:
        """What each place holds, when a run stops. None where that cannot be had."""

    def close(self) -> None: ...
