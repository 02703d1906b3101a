"""The length of a launch and the size of its blocks, from the times of a run's own launches."""

LAUNCH_SECONDS = 0.1  # far below the 2 s after which a display GPU kills a launch
TIMING_SECONDS = 0.02  # of a launch that tries a block size
_FIRST_WORK = 2**22  # hops or attempts, over all the blocks of a first launch
_MOST_DOUBLINGS = 2


class Tuner:
    """It tries the formula's block size, then its neighbours, and goes on for as long as they are faster.

    The trials do the run's own work, and no choice changes a bit of it.
    """

    def __init__(self, blocks: int) -> None:
        self.budget = max(_FIRST_WORK // max(blocks, 256), 1)  # hops or attempts of each block in a launch
        self.doublings = 0  # of the formula's block size
        self.blocks = blocks  # for which the formula is asked
        self._speeds: dict[int, float] = {}  # by the doublings

    def _untried(self) -> list[int]:
        best = self._best()
        # Both neighbours of the formula's size, since at a limit one of them is that size again.
        near = (0, -1, 1, best - 1, best + 1)
        return [each for each in near if each not in self._speeds and abs(each) <= _MOST_DOUBLINGS]

    def _best(self) -> int:
        return max(self._speeds, key=self._speeds.__getitem__, default=0)

    def record(self, seconds: float, blocks: int, finished: int) -> None:
        """Take the time of a launch of so many blocks, of which some have finished, and plan the next."""
        # A block that finishes has used half of its budget, on average.
        work = (blocks - finished / 2) * self.budget
        if self._untried() and seconds > TIMING_SECONDS / 2 and finished <= blocks / 4:
            self._speeds[self.doublings] = work / seconds
        if blocks - finished <= self.blocks / 2:  # fewer blocks may be faster with more threads
            self.blocks = blocks - finished
            self._speeds.clear()
        untried = self._untried()
        self.doublings = untried[0] if untried else self._best()
        wanted = TIMING_SECONDS if untried else LAUNCH_SECONDS
        growth = min(wanted / max(seconds, 1e-9), 4)
        self.budget = int(min(self.budget * growth, 2**40)) + 1
