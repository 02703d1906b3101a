"""Time is shared out as the benchmark goes, so that it ends when it should on any machine."""

import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")
_SHARES = 3  # that a measurement may take, against one for each later one, since most need less


class Budget:
    def __init__(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    def part(self, fraction: float) -> "Budget":
        """What it does not use stays with the whole."""
        return Budget(fraction * self.left)

    def shared(self, items: Sequence[_Item]) -> Iterator[tuple[_Item, "Budget"]]:
        for done, item in enumerate(items):
            later = len(items) - done - 1
            yield item, self.part(_SHARES / (_SHARES + later))
