"""What `observe` names: functions of configurations, a tagged particle, and the last configuration."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumis.common.errors import RunError
from gpumis.experiments.observables import Arrays, site_labels
from gpumis.experiments.point import Observable, Point, Reading, Readings
from gpumis.experiments.schedules import At, Blocks, Within
from gpumis.experiments.variables import Variable
from gpumis.physics.chain import Chain

Function = Callable[[np.ndarray], Any]

_NUMBERS_AT_ONCE = 2**20  # that go into a function, or come out of it
_FEWEST_LOOKS, _MOST_LOOKS = 16, 1024  # in a block
_WAITS_BETWEEN_LOOKS = 200  # which then cost about as much as the run itself
_SITES_IN_A_BLOCK = 2**22  # over all its looks


def _with_marked_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.copysign(np.nan, -1), values)


class OfConfigurations(Observable):
    """A function's value at each sample time, or its average over each block.

    `function` is None in an experiment that was read from a store, until the user gives it again.
    """

    needs = (Reading.SNAPSHOTS,)

    def __init__(self, name: str, function: Function | None, axes: Arrays, dim: str, stored: Any) -> None:
        self.name, self.function, self._axes, self._stored = name, function, axes, stored
        self.variables = {name: Variable((dim, *axes), name, "observe", may_be_nan=True)}
        self._shape = tuple(map(len, axes.values()))

    def labels(self, chain: Chain) -> Arrays:
        return self._axes

    def settings(self) -> dict[str, Any]:
        return {f"observe {self.name}": self._stored}

    def own_schedule(self, point: Point) -> Within | None:
        if not isinstance(blocks := point.schedule, Blocks):
            return None
        waits = (blocks.t_max - blocks.burn_in) / blocks.records * point.chain.fastest_rate
        wanted = min(max(int(waits / _WAITS_BETWEEN_LOOKS), _FEWEST_LOOKS), _MOST_LOOKS)
        looks = min(wanted, max(_SITES_IN_A_BLOCK // point.chain.L, 1))
        return Within(blocks.burn_in, blocks.t_max, blocks.records, looks)

    def _evaluate(self, tau: np.ndarray) -> np.ndarray:
        """For [configuration, site]. The function gets int64, in which its own sums cannot overflow."""
        assert self.function is not None
        values = np.empty((len(tau), *self._shape))
        step = max(_NUMBERS_AT_ONCE // max(tau.shape[1], math.prod(self._shape)), 1)
        for first in range(0, len(tau), step):
            room = values[first : first + step]
            try:
                found = np.asarray(self.function(tau[first : first + step].astype(np.int64)), dtype=float)
            except Exception as error:
                raise RunError(
                    f"The function {self.name} failed: {type(error).__name__}: {error}."
                ) from error
            if found.shape != room.shape:
                raise RunError(f"The function {self.name} gave the shape {found.shape}, not {room.shape}.")
            room[:] = found
        return values

    def results(self, point: Point, readings: Readings) -> Arrays:
        tau, looks = readings[Reading.SNAPSHOTS], point.schedule.looks
        by_look = tau.reshape(-1, looks, tau.shape[-1])
        total = self._evaluate(by_look[:, 0])
        for look in range(1, looks):  # in a fixed order, so that no split of the work changes a bit
            total += self._evaluate(by_look[:, look])
        return {self.name: _with_marked_nan(total / looks).reshape(len(tau), -1, *self._shape)}


def _two_point(tau: np.ndarray) -> np.ndarray:
    return tau[:, :, None] * tau[:, None, :]


def _structure_factor(tau: np.ndarray) -> np.ndarray:
    amplitudes = np.fft.rfft(tau)[:, 1:]
    return (amplitudes.real**2 + amplitudes.imag**2) / tau.shape[-1]


# Each function, and the labels of its axes.
BUILT_IN: dict[str, tuple[Function, Callable[[Chain], Arrays]]] = {
    "particles": (lambda tau: tau.sum(axis=-1), lambda chain: {}),
    "two_point": (_two_point, lambda chain: dict.fromkeys(("site", "other_site"), site_labels(chain))),
    "structure_factor": (_structure_factor, lambda chain: {"mode": np.arange(1, chain.sites // 2 + 1)}),
}


class Tagged(Observable):
    """The site of the first particle beyond the middle bond. It is NaN while that is in a reservoir."""

    needs = (Reading.SNAPSHOTS, Reading.CROSSINGS)
    variables = {
        "tagged": Variable(
            ("time",), "site of the tagged particle", "trajectory, with observe", may_be_nan=True
        )
    }

    def watched_bonds(self, chain: Chain) -> list[int]:
        return [chain.middle_bond]

    def settings(self) -> dict[str, Any]:
        return {"observe tagged": None}

    def results(self, point: Point, readings: Readings) -> Arrays:
        """Particles keep their order, so as many lie between it and the bond as have crossed the bond."""
        chain, crossed = point.chain, readings[Reading.CROSSINGS][..., 0]
        up_to = readings[Reading.SNAPSHOTS].cumsum(axis=-1, dtype=np.int32)
        rank, total = up_to[..., chain.middle_bond - 1] + crossed, up_to[..., -1]
        laps = 0
        if chain.ring is not None:
            laps, rank = np.divmod(rank, np.maximum(total, 1))
        site = (up_to <= rank[..., None]).sum(axis=-1) + 1 + laps * chain.L
        return {"tagged": _with_marked_nan(np.where((rank >= 0) & (rank < total), site, np.nan))}


class Final(Observable):
    needs = (Reading.SNAPSHOTS,)
    variables = {
        "final": Variable(("site",), "particles on the site at the end", "a run with observe", "int8", -1)
    }

    def labels(self, chain: Chain) -> Arrays:
        return {"site": site_labels(chain)}

    def settings(self) -> dict[str, Any]:
        return {"observe final": None}

    def own_schedule(self, point: Point) -> At | None:
        """At the edges of the blocks, so that a Poisson clock gives the path that was averaged."""
        if not isinstance(blocks := point.schedule, Blocks):
            return None
        edges = blocks.clock_times(0, blocks.records).tolist()
        return At(edges[-1], len(edges), tuple(edges))

    def results(self, point: Point, readings: Readings) -> Arrays:
        return {"final": readings[Reading.SNAPSHOTS][:, -1].copy()}
