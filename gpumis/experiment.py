"""All that decides the numbers of a run, with every default filled in. A store keeps it as JSON."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.physics import starts
from gpumis.physics.bond_rates import BondRates
from gpumis.physics.chain import Chain
from gpumis.physics.starts import Start
from gpumis.random.philox import Key, make_key


@dataclass(frozen=True)
class Point:
    """One parameter point of an ensemble: enough, by itself, to run any of its replicas."""

    ensemble: str  # fpt, msd, steady, trajectory or current
    seed: int
    chain: Chain
    start: Start
    replicas: int
    t_max: float
    engine: str = "sequential"
    target: float | None = None
    burn_in: float = 0.0
    samples: int = 0  # evenly spaced from 0 to t_max, unless `times` lists them
    times: tuple[float, ...] | None = None
    blocks: int = 0
    correlations: bool = False
    # Those whose crossings are counted. None holds the place of one that only other points watch.
    bonds: tuple[int | None, ...] = ()
    initial: str | None = None  # the name of the start, if it has one
    copies: int = 1  # of the chain in each replica, which are averaged together

    @cached_property
    def key(self) -> Key:
        """What is observed stays out of the key: it does not change the dynamics."""
        return make_key([self.seed, self.chain.to_json(), self.start.kind, self.start.value])

    @cached_property
    def has_shock(self) -> bool:
        """Whether one is defined and followed. The planes of a bundle do not show it."""
        followed = self.copies == 1 and self.ensemble != "current"
        return followed and self.chain.why_no_shock() is None and starts.is_ordered(self.start)

    @property
    def watched(self) -> list[int]:
        """The `bonds` of this point, counted from 0 as the kernels count them."""
        return [bond - self.chain.first_bond for bond in self.bonds if bond is not None]

    @property
    def records(self) -> int:
        """How many samples or blocks a replica gives. A first-passage time is one."""
        return self.samples or self.blocks or 1

    @property
    def end_time(self) -> float:
        return self.t_max if self.blocks else self.burn_in + self.t_max

    def sample_times(self, begin: int = 0, end: int | None = None) -> np.ndarray:
        """Counted from the end of the burn-in."""
        if self.times is not None:
            return np.array(self.times[begin:end])
        index = np.arange(begin, self.samples if end is None else end)
        return np.where(
            index == self.samples - 1, self.t_max, index * (self.t_max / max(self.samples - 1, 1))
        )

    def clock_times(self, begin: int, end: int) -> np.ndarray:
        """The times that records `begin` up to `end` need: of samples, or of the edges of blocks."""
        if self.blocks:
            return self.burn_in + np.arange(begin, end + 1) * ((self.t_max - self.burn_in) / self.blocks)
        return self.burn_in + self.sample_times(begin, end)

    def goal(self) -> tuple[int, int]:
        """The S2 + S0 that counts as the target, and the direction to it: 0 if the start is there."""
        assert self.target is not None
        L, origin = self.chain.L, starts.doubled_shock(self.start)
        wanted = min(max(round(2 * self.target * L, 6), 1), 2 * L - 1)
        if wanted == origin:
            return origin, 0
        return (math.ceil(wanted), 1) if wanted > origin else (math.floor(wanted), -1)


_SHARED = ("ensemble", "samples", "blocks", "correlations")
# These are written only where they are used, so that other runs keep the identity of their checkpoints.
_OPTIONAL: dict[str, Any] = {"copies": 1, "bonds": (), "initial": None}
_OWN = ("replicas", "t_max", "engine", "target", "burn_in")


def _start_to_json(start: Start, by_name: bool) -> list[Any]:
    return list(start.named) if by_name and start.named else [start.kind, start.value]


def _start_from_json(chain: Chain, kind: str, value: Any) -> Start:
    return starts.named_start(chain, kind, value) if kind in ("step", "flat") else Start(kind, value)


def _hashable(stored: Any) -> Any:
    return tuple(stored) if isinstance(stored, list) else stored


@dataclass(frozen=True)
class Experiment:
    axes: dict[str, tuple[Any, ...]]  # the swept parameters, slowest first
    points: tuple[Point, ...]  # every combination of them, in C order

    @property
    def common(self) -> Point:
        """A point to ask about what all of them share: the ensemble, the seed and the records."""
        return self.points[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def replicas(self) -> int:
        return max(point.replicas for point in self.points)

    def place(self, index: int) -> tuple[int, ...]:
        """Where a point lies along the axes."""
        return tuple(int(along) for along in np.unravel_index(index, self.shape))

    def to_json(self, by_name: bool = False) -> dict[str, Any]:
        """With `by_name`, a start such as a step is named, and its digits are left out."""
        times, bond_rates = self.common.times, self.common.chain.bond_rates
        return {
            **{name: getattr(self.common, name) for name in _SHARED},
            "seed": str(self.common.seed),
            "times": None if times is None else list(times),
            **({} if bond_rates is None else {"bond_rates": bond_rates.to_text()}),
            "axes": [[name, list(values)] for name, values in self.axes.items()],
            "points": [
                {
                    **point.chain.to_json(),
                    "start": _start_to_json(point.start, by_name),
                    **{name: getattr(point, name) for name in _OWN},
                    **{
                        name: value
                        for name, usual in _OPTIONAL.items()
                        if (value := getattr(point, name)) != usual
                    },
                }
                for point in self.points
            ],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Experiment:
        times = None if stored["times"] is None else tuple(stored["times"])
        bond_rates = BondRates.from_text(stored["bond_rates"]) if "bond_rates" in stored else None
        chains = [Chain.from_json(point, bond_rates) for point in stored["points"]]
        points = tuple(
            Point(
                seed=int(stored["seed"]),
                times=times,
                chain=chain,
                start=_start_from_json(chain, *point["start"]),
                **{name: stored[name] for name in _SHARED},
                **{name: point[name] for name in _OWN},
                **{name: _hashable(point[name]) for name in _OPTIONAL if name in point},
            )
            for point, chain in zip(stored["points"], chains, strict=True)
        )
        return cls({name: tuple(values) for name, values in stored["axes"]}, points)
