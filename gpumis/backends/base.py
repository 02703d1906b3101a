"""What a backend does: it advances plain arrays of states, and knows nothing else."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np


class Job(NamedTuple):
    engine: str
    plan: np.ndarray
    states: np.ndarray  # [replica, word]


class Backend(Protocol):
    name: str
    hardware: str

    def prepare(self, engine: str) -> None:
        """Compile now what `advance` would compile on its first call."""

    def advance(self, jobs: Sequence[Job], seconds: float) -> list[np.ndarray]:
        """Return new states, after about `seconds` of work or when all are finished.

        The given states are left as they are, so that they can be saved at any moment.
        """
