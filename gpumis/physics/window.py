"""Whether a time average waits and lasts long enough for its chain."""

import math
from typing import NamedTuple

from gpumis.physics.chain import Chain
from gpumis.physics.relaxation import rounded_up

ENOUGH_REPLICAS = 16  # for error bars that need no blocks


class Window(NamedTuple):
    """A time average, to be judged by the relaxation time `tau`. Where that is NaN, it passes."""

    chain: Chain
    tau: float
    approach: float  # the time that brings the start near the stationary state
    replicas: int
    burn_in: float
    t_max: float
    blocks: int
    copies: int = 1  # in each replica. They shrink the error bar, and not the bias of the start.

    def _wait(self, length: float, share: float) -> float:
        """The burn-in that brings the bias of the start down to this `share` of the error bar.

        A start is off by about one standard deviation, the same in all replicas, so more replicas need more.
        """
        tau = self.tau
        bias = math.sqrt(self.replicas * self.copies * min(tau / (2 * length), 1))
        return self.approach + tau * math.log(max(bias / share, 1))

    def is_relaxed(self) -> bool:
        return not self.burn_in < self._wait(self.t_max - self.burn_in, 0.5)

    def has_long_blocks(self) -> bool:
        """Blocks of two relaxation times make error bars a quarter too small."""
        length = (self.t_max - self.burn_in) / self.blocks
        return self.replicas >= ENOUGH_REPLICAS or self.blocks == 1 or not length < 2 * self.tau

    def advised(self) -> tuple[float, float]:
        """A burn-in and a t_max that pass with room to spare. The second is at least ten times the first."""
        tau = self.tau
        length = tau * (10 if self.replicas >= ENOUGH_REPLICAS else 4 * self.blocks)
        wait = rounded_up(max(self._wait(length, 0.1), 3 * tau))
        return wait, max(rounded_up(max(wait, self.burn_in) + length), 10 * wait)
