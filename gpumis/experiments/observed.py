"""What `observe` names: functions of configurations, single particles, and the last configuration."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from gpumis.common.errors import RunError
from gpumis.experiments.observables import (
    Arrays,
    Observable,
    Reading,
    Readings,
    Shock,
    Snapshots,
    site_labels,
)
from gpumis.experiments.schedules import Blocks, Schedule
from gpumis.experiments.variables import Variable
from gpumis.model.chain import Chain, Feature

Function = Callable[[np.ndarray], Any]

_NUMBERS_AT_ONCE = 2**17  # that go into a function, or come out of it


def _with_marked_nan(values: np.ndarray) -> np.ndarray:
    """The sign bit tells a NaN that is a result from one that is padding."""
    return np.where(np.isnan(values), np.copysign(np.nan, -1), values)


@dataclass(frozen=True)
class OfConfigurations(Observable, ABC):
    """A function's value at each sample time, or its average over each block."""

    needs = (Reading.SNAPSHOTS,)

    @property
    @abstractmethod
    def axes(self) -> tuple[str, ...]:
        """The dimensions of its value for one configuration."""

    @abstractmethod
    def evaluate(self, tau: np.ndarray) -> np.ndarray:
        """For [configuration, site]. It gets int64, in which its own sums cannot overflow."""

    def variables(self, schedule: Schedule) -> dict[str, Variable]:
        (name,) = self.names
        return {name: Variable((str(schedule.dim), *self.axes), name, "observe", may_be_nan=True)}

    def shape(self, chain: Chain) -> tuple[int, ...]:
        return tuple(map(len, self.labels(chain).values()))

    def _seen(self, chain: Chain, tau: np.ndarray) -> np.ndarray:
        """What it is a function of: the particles on each site."""
        has_amounts = Feature.RULES in chain.features and chain.amounts
        return np.array(chain.amounts, dtype=np.int8)[tau] if has_amounts else tau

    def _values(self, tau: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        (name,) = self.names
        values = np.empty((len(tau), *shape))
        step = max(_NUMBERS_AT_ONCE // max(tau.shape[1], math.prod(shape)), 1)
        for first in range(0, len(tau), step):
            rows = slice(first, first + step)
            part = self.evaluate(tau[rows].astype(np.int64))
            if part.shape != values[rows].shape:
                raise RunError(f"The function {name} gave the shape {part.shape}, not {values[rows].shape}.")
            values[rows] = part
        return values

    def results(self, chain: Chain, schedule: Schedule, readings: Readings) -> Arrays:
        """A block has the mean of those of its samples that have a value."""
        tau = self._seen(chain, readings[Reading.SNAPSHOTS])
        shape = self.shape(chain)
        if not isinstance(schedule, Blocks):
            values = self._values(tau.reshape(-1, chain.sites), shape)
            return {self.names[0]: _with_marked_nan(values).reshape(len(tau), -1, *shape)}
        samples = schedule.samples_for(chain)
        by_block = tau[:, :-1].reshape(len(tau), -1, samples, chain.sites)
        # -0.0 leaves the sign of any 0 that is added.
        total = np.full((*by_block.shape[:2], 1, *shape), -0.0)
        count = np.zeros(total.shape)
        step = max(_NUMBERS_AT_ONCE // total.size, 1)
        with np.errstate(invalid="ignore"):
            for first in range(0, samples, step):
                part = by_block[:, :, first : first + step]
                values = self._values(part.reshape(-1, chain.sites), shape).reshape(*part.shape[:3], *shape)
                has_value = ~np.isnan(values)
                count += has_value.sum(axis=2, keepdims=True)
                # One after another, so that no split of the work changes a bit.
                terms = np.concatenate([total, np.where(has_value, values, -0.0)], axis=2)
                total = terms.cumsum(axis=2)[:, :, -1:]
            return {self.names[0]: _with_marked_nan((total / count)[:, :, 0])}


class Particles(OfConfigurations):
    names = ("particles",)
    axes = ()

    def labels(self, chain: Chain) -> Arrays:
        return {}

    def evaluate(self, tau: np.ndarray) -> np.ndarray:
        return tau.sum(axis=-1)


class Largest(Particles):
    names = ("largest",)

    def evaluate(self, tau: np.ndarray) -> np.ndarray:
        return tau.max(axis=-1)


class TwoPoint(OfConfigurations):
    names = ("two_point",)
    axes = ("site", "other_site")

    def labels(self, chain: Chain) -> Arrays:
        return dict.fromkeys(self.axes, site_labels(chain))

    def evaluate(self, tau: np.ndarray) -> np.ndarray:
        return tau[:, :, None] * tau[:, None, :]


class StructureFactor(OfConfigurations):
    names = ("structure_factor",)
    axes = ("mode",)

    def labels(self, chain: Chain) -> Arrays:
        return {"mode": np.arange(1, chain.sites // 2 + 1)}

    def evaluate(self, tau: np.ndarray) -> np.ndarray:
        amplitudes = np.fft.rfft(tau)[:, 1:]
        return (amplitudes.real**2 + amplitudes.imag**2) / tau.shape[-1]


@dataclass(frozen=True)
class Imported:
    """A function that the command line has imported."""

    function: Function
    origin: str

    def __call__(self, tau: np.ndarray) -> Any:
        return self.function(tau)


def unmasked(values: Any) -> np.ndarray:
    """With NaN for what is masked. NumPy would hand over whatever lies under the mask."""
    if np.ma.isMaskedArray(values) and values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


@dataclass(frozen=True)
class UserFunction(OfConfigurations):
    name: str
    lengths: tuple[int, ...]  # of its value for one configuration
    check: tuple[float, ...]  # from a few of its values, by which it is known again
    # A store keeps no code, so this is None until the user gives it again.
    function: Function | None = field(default=None, compare=False)

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return (self.name,)

    @property
    def axes(self) -> tuple[str, ...]:
        endings = ["", *(f"_{number}" for number in range(2, len(self.lengths) + 1))]
        return tuple(f"{self.name}_axis{ending}" for ending in endings[: len(self.lengths)])

    def labels(self, chain: Chain) -> Arrays:
        return dict(zip(self.axes, map(np.arange, self.lengths), strict=True))

    def _seen(self, chain: Chain, tau: np.ndarray) -> np.ndarray:
        """The states themselves."""
        return tau

    def evaluate(self, tau: np.ndarray) -> np.ndarray:
        assert self.function is not None
        try:
            return unmasked(self.function(tau)).astype(float)
        except (Exception, SystemExit) as error:
            raise RunError(f"The function {self.name} failed: {type(error).__name__}: {error}.") from error

    @property
    def origin(self) -> str | None:
        """How the command line can name it: module:function."""
        if isinstance(self.function, Imported):
            return self.function.origin
        module = getattr(self.function, "__module__", "__main__")
        name = getattr(self.function, "__qualname__", "")
        return f"{module}:{name}" if module != "__main__" and name.isidentifier() else None


class Tagged(Observable):
    """The site of the first particle beyond the middle bond. It is NaN while that is in a reservoir."""

    names: ClassVar[tuple[str, ...]] = ("tagged",)
    needs: ClassVar[tuple[Reading, ...]] = (Reading.SNAPSHOTS, Reading.CROSSINGS)

    def watched_bonds(self, chain: Chain) -> list[int]:
        return [chain.middle_bond]

    def _offsets(self, chain: Chain, readings: Readings) -> Any:
        """How many particles further on than that first one it is, in each replica. NaN if there is none."""
        return 0

    def results(self, chain: Chain, schedule: Schedule, readings: Readings) -> Arrays:
        """Particles keep their order, so as many lie between it and the bond as have crossed the bond."""
        sum_type = np.int64 if chain.has_large_sites else np.int32
        up_to = readings[Reading.SNAPSHOTS].cumsum(axis=-1, dtype=sum_type)
        rank = up_to[..., chain.middle_bond - 1] + readings[Reading.CROSSINGS][..., 0]
        rank = rank + self._offsets(chain, readings)
        total = up_to[..., -1]
        laps = 0
        if chain.is_ring:
            laps, rank = np.divmod(rank, np.maximum(total, 1))
        site = (up_to <= rank[..., None]).sum(axis=-1) + 1 + laps * chain.L
        return {self.names[0]: _with_marked_nan(np.where((rank >= 0) & (rank < total), site, np.nan))}


class Tracer(Tagged):
    """A particle that is drawn evenly from those of a ring, or from the middle half of an open chain."""

    names = ("tracer",)
    needs = (*Tagged.needs, Reading.START)

    def variables(self, schedule: Schedule) -> dict[str, Variable]:
        return {"tracer": Variable(("time",), "site of the tracer", "observe", may_be_nan=True)}

    def labels(self, chain: Chain) -> Arrays:
        return {}

    def _offsets(self, chain: Chain, readings: Readings) -> np.ndarray:
        tau, chance = readings[Reading.START]
        margin = 0 if chain.is_ring else chain.sites // 4
        candidates = tau[:, margin : chain.sites - margin].sum(axis=1, dtype=np.int64)
        before_the_bond = tau[:, margin : chain.middle_bond].sum(axis=1, dtype=np.int64)
        offsets = np.floor(chance * candidates) - before_the_bond
        return np.where(candidates > 0, offsets, np.nan)[:, None]


class Final(Observable):
    names = ("final",)
    needs = (Reading.SNAPSHOTS,)

    def results(self, chain: Chain, schedule: Schedule, readings: Readings) -> Arrays:
        return {"final": readings[Reading.SNAPSHOTS][:, -1].copy()}


_OF_CONFIGURATIONS = (Particles(), Largest(), TwoPoint(), StructureFactor())
_OTHERS = (Tagged(), Tracer(), Final(), Snapshots(is_listed=True))
BUILT_IN: dict[str, Observable] = {each.names[0]: each for each in (*_OF_CONFIGURATIONS, *_OTHERS)}


def along_a_path(observed: Sequence[Observable], has_shock: bool) -> tuple[Observable, ...]:
    """What a trajectory records."""
    observables = tuple(observed) or (Snapshots(),)
    return (*observables, Shock()) if has_shock else observables
