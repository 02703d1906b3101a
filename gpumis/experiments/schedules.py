"""When a replica is sampled. Each sample, or each block of time that is averaged, gives one *record*."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Final, Literal

import numpy as np

from gpumis.common import decimals
from gpumis.model.chain import Chain

# The samples of a block decide a seed's numbers, so these four may not change.
_FEWEST_SAMPLES = 16
_MOST_SAMPLES = 1024
_WAITS_BETWEEN_SAMPLES = 200
_SITES_IN_A_BLOCK = 2**22  # over all its samples

FROZEN: Final = "frozen"
Target = float | Literal["frozen"]


@dataclass(frozen=True)
class Until:
    """Until the shock reaches `target`, or the chain freezes if that is the target, or the time `t_max`."""

    target: Target
    t_max: float
    dim: ClassVar[None] = None
    records: ClassVar[int] = 1

    @property
    def end_time(self) -> float:
        return self.t_max

    def parameters(self) -> dict[str, Any]:
        """As the coordinates of a Dataset."""
        return {"target": self.target, "t_max": self.t_max}


def shock_target(schedule: Schedule) -> float | None:
    """Where the shock must arrive, if that is what ends the run."""
    return schedule.target if isinstance(schedule, Until) and not isinstance(schedule.target, str) else None


@dataclass(frozen=True)
class At:
    """At `times`, or at `records` even times from 0 to `t_max`. They count from the end of any `burn_in`."""

    t_max: float
    records: int
    times: tuple[float, ...] | None = None
    burn_in: float | None = None
    dim: ClassVar[str] = "time"

    @property
    def end_time(self) -> float:
        return (self.burn_in or 0.0) + self.t_max

    def parameters(self) -> dict[str, Any]:
        return {"t_max": self.t_max, "burn_in": self.burn_in}

    def _times(self, begin: int, end: int) -> np.ndarray:
        if self.times is not None:
            return np.array(self.times[begin:end], dtype=float)
        index = np.arange(begin, end)
        step = self.t_max / max(self.records - 1, 1)
        return np.where(index == self.records - 1, self.t_max, index * step)

    def clock_times(self, begin: int, end: int) -> np.ndarray:
        """The times that records `begin` up to `end` need."""
        return (self.burn_in or 0.0) + self._times(begin, end)

    def labels(self) -> np.ndarray:
        times = self._times(0, self.records)
        cleaned = decimals.round_noise(times)
        return cleaned if (np.diff(cleaned) > 0).all() else times


@dataclass(frozen=True)
class Blocks:
    """Averages over `records` equal blocks of time, from `burn_in` to `t_max`."""

    burn_in: float
    t_max: float
    records: int
    samples: int | None = None  # snapshots in each block, for `observe`. None leaves it to the chain.
    dim: ClassVar[str] = "block"

    @property
    def end_time(self) -> float:
        return self.t_max

    def parameters(self) -> dict[str, Any]:
        return {"t_max": self.t_max, "burn_in": self.burn_in, "blocks": self.records}

    def clock_times(self, begin: int, end: int) -> np.ndarray:
        """The edges of blocks `begin` up to `end`."""
        return self.burn_in + np.arange(begin, end + 1) * ((self.t_max - self.burn_in) / self.records)

    def labels(self) -> np.ndarray:
        return np.arange(self.records)

    def samples_for(self, chain: Chain) -> int:
        if self.samples is not None:
            return self.samples
        waits = (self.t_max - self.burn_in) / self.records * chain.fastest_rate
        wanted = min(max(int(waits / _WAITS_BETWEEN_SAMPLES), _FEWEST_SAMPLES), _MOST_SAMPLES)
        return min(wanted, max(_SITES_IN_A_BLOCK // chain.L, 1))


Schedule = Until | At | Blocks
