"""The arrays and the coordinates of an experiment's store, and how they are cut into chunks."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpumis.common import decimals
from gpumis.experiments import starts
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.key import identity
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Blocks, Until
from gpumis.experiments.starts import Fixed
from gpumis.experiments.variables import DONE, HASH
from gpumis.model.labels import to_labels
from gpumis.random.philox import make_key

Coordinate = tuple[tuple[str, ...], Any]  # its dimensions and its values

EAGER_BYTES = 2**26
# Chunks grow with the store: quickly to the size at which zarr is fastest, and then only as far as keeps the
# store near so many files.
_LEAST_CHUNK_BYTES = 2**18
_FEW_CHUNKS = 16
_QUICK_CHUNK_BYTES = 2**23
_FILES = 1000
_MOST_CHUNK_BYTES = 2**25
# In a sweep of more points than this, small ones share their chunks.
_MOST_POINTS_APART = 8
_CHUNK_RATES = 2**19
_CHUNK_LABELS = 2**24

# The coordinates that older stores lack. The reader gives them all.
FIRST_FORMAT = {
    **dict.fromkeys(("k", "rates", "blocks", "copies"), 2),
    "entry": 3,
    **dict.fromkeys(("boundary_rates", "initial", HASH), 4),
}


class PaddedRates:
    """The coordinate, made a slice at a time. NaN pads the shorter profiles, so the whole may be large."""

    dtype = np.dtype(float)

    def __init__(self, experiment: Experiment) -> None:
        by_size = bool(experiment.disorder) and "L" in experiment.axes  # disorder is drawn for each size
        self.dims = ("profile", "L", "entry") if by_size else ("profile", "entry")
        self.shape = (*experiment.shape[: 1 + by_size], max(map(len, experiment.profiles.values())))
        self.ndim = len(self.shape)
        self._rates = np.empty(self.shape[:-1], dtype=object)
        firsts = experiment.points[:: len(experiment.points) // self._rates.size]
        for place, point in zip(np.ndindex(self._rates.shape), firsts, strict=True):
            self._rates[place] = point.chain.bond_rates

    def __getitem__(self, slices: tuple[slice, ...]) -> np.ndarray:
        chosen = self._rates[slices[: self.ndim - 1]]
        values = np.full((*chosen.shape, self.shape[-1]), np.nan)
        for place, rates in np.ndenumerate(chosen):
            values[place][: len(rates)] = rates.values
        return values[..., slices[-1]] if len(slices) == self.ndim else values

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self[(slice(None),)]


def slices_of(labels: Any) -> list[tuple[slice, ...]]:
    """The chunks of a coordinate: one, but for thousands of profiles or millions of replicas."""
    if isinstance(labels, PaddedRates):
        step = max(_CHUNK_RATES // math.prod(labels.shape[1:]), 1)
        return [(slice(first, first + step),) for first in range(0, labels.shape[0], step)]
    if labels.size <= _CHUNK_LABELS:
        return [()]
    step = max(_CHUNK_LABELS // math.prod(labels.shape[:-1]), 1)
    leading = [slice(None)] * (labels.ndim - 1)
    return [(*leading, slice(first, first + step)) for first in range(0, labels.shape[-1], step)]


def has_data(point: Point, name: str) -> bool:
    """Whether the point has this variable, with a length along each of its dimensions."""
    if name not in point.variables:
        return False
    (observable,) = (each for each in point.observables if name in each.names)
    labels = observable.labels(point.chain)
    return all(len(labels[dim]) for dim in point.variables[name].dims if dim in labels)


def _name_of_start(point: Point) -> str | None:
    """Theory has a first-passage time only for typical domains, so any other start needs a name."""
    is_given = isinstance(point.start, Fixed) and isinstance(point.schedule, Until)
    return point.initial or ("digits" if is_given else None)


def _hash(point: Point, parameters: dict[str, Any]) -> int:
    """Of all that replicas must share to be averaged together.

    Their seeds and their times may differ, and so may their bond rates, as realisations of disorder.
    """
    chain = point.chain
    shared = identity(replace(chain, bond_rates=None))
    if chain.unusual_amounts:
        shared["amounts"] = chain.amounts
    word, _ = make_key([shared, *(parameters[name] for name in ("start", "initial", "target"))])
    return word >> 1


def _parameters(point: Point) -> dict[str, Any]:
    start = starts.shock_fraction(point.chain, point.start)
    precision = point.precision
    agreed = None if precision is None else precision.pilots_agreed
    return {
        **to_labels(point.chain),
        "replicas": point.replicas,
        "start": None if math.isnan(start) else start,
        "initial": _name_of_start(point),
        **dict.fromkeys(("target", "t_max", "burn_in", "blocks")),
        **point.schedule.parameters(),
        "precision": None if precision is None else precision.wanted,
        "pilots_agreed": None if agreed is None else int(agreed),
        "copies": point.copies if isinstance(point.schedule, Blocks) else None,
    }


def _as_array(listed: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in listed):
        return np.array(["" if value is None else str(value) for value in listed])
    return np.array(listed, dtype=int if all(type(value) is int for value in listed) else float)


def same_labels(one: np.ndarray, other: np.ndarray) -> bool:
    """Each release has cleaned the rounding noise from its times a little differently."""
    if one.shape != other.shape or one.dtype.kind != "f" or other.dtype.kind != "f":
        return bool(np.array_equal(one, other))
    noise = 2 * decimals.SINGLE_NOISE
    return one.tobytes() == other.tobytes() or np.allclose(one, other, rtol=noise, atol=0, equal_nan=True)


def _along_its_axes(listed: list[Any], experiment: Experiment) -> Coordinate:
    """From a value for each point, to an array with only the dimensions along which it varies."""
    values = _as_array(listed).reshape(experiment.shape)
    dims: list[str] = []
    for dim in experiment.axes:
        axis = len(dims)
        if np.array_equal(values, np.roll(values, 1, axis), equal_nan=values.dtype == float):
            values = np.asarray(values.take(0, axis), values.dtype)
        else:
            dims.append(dim)
    return tuple(dims), values


class Layout:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.variables = {**experiment.variables, "done": DONE}
        self.is_padded = len({(point.chain.L, point.replicas) for point in experiment.points}) > 1

    def dims(self, name: str) -> tuple[str, ...]:
        return (*self.experiment.axes, "replica", *self.variables[name].dims)

    def shape(self, name: str) -> tuple[int, ...]:
        experiment = self.experiment
        own = (len(experiment.labels[dim]) for dim in self.variables[name].dims)
        return (*experiment.shape, experiment.replicas, *own)

    def held_type(self, name: str) -> np.dtype:
        """Integers that have padding are held as floats."""
        stored = np.dtype(self.variables[name].dtype)
        return np.promote_types(stored, np.float32) if self.is_padded and stored.kind == "i" else stored

    def _bytes(self, name: str, dtype: np.dtype | None = None) -> int:
        item = np.dtype(self.variables[name].dtype if dtype is None else dtype)
        return math.prod(self.shape(name)) * item.itemsize

    @cached_property
    def stored_bytes(self) -> int:
        return sum(map(self._bytes, self.experiment.variables))

    @cached_property
    def held_bytes(self) -> int:
        return sum(self._bytes(name, self.held_type(name)) for name in self.experiment.variables)

    @property
    def is_large(self) -> bool:
        """Whether its store opens lazily."""
        return self.held_bytes > EAGER_BYTES

    def _page_shape(self, name: str, page_length: int) -> list[int]:
        """Of one replica."""
        variable = self.variables[name]
        shape = [max(len(self.experiment.labels[dim]), 1) for dim in variable.dims]
        return [page_length, *shape[1:]] if variable.is_paged else shape

    def _page_bytes(self, name: str, page_length: int) -> int:
        return math.prod(self._page_shape(name, page_length)) * np.dtype(self.variables[name].dtype).itemsize

    def chunks(self, name: str, page_length: int) -> tuple[int, ...]:
        """A chunk is one page of some replicas, of one point or several.

        All variables but `done` have the same replicas in a chunk, so one of Dask's chunks suits them all.
        """
        experiment = self.experiment
        alike = ["done"] if name == "done" else list(experiment.variables)
        largest = max(map(self._bytes, alike))
        wanted = max(min(largest // _FEW_CHUNKS, _QUICK_CHUNK_BYTES), largest * len(alike) // _FILES)
        wanted = min(max(wanted, _LEAST_CHUNK_BYTES), _MOST_CHUNK_BYTES)
        replicas = max(wanted // max(self._page_bytes(each, page_length) for each in alike), 1)
        points = replicas // experiment.replicas if len(experiment.points) > _MOST_POINTS_APART else 1
        along: list[int] = []
        for length in reversed(experiment.shape):
            along.insert(0, max(min(points, length), 1))
            points //= length
        return (*along, replicas // math.prod(along), *self._page_shape(name, page_length))

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        experiment = self.experiment
        coordinates = {}
        by_point = [_parameters(point) for point in experiment.points]
        for name in by_point[0]:
            listed = [parameters[name] for parameters in by_point]
            if any(value is not None for value in listed):
                coordinates[name] = _along_its_axes(listed, experiment)
        # xarray.concat may keep only the first run's scalar coordinates, but never drops one along replica.
        hashes = np.array(list(map(_hash, experiment.points, by_point)), np.int32)
        hashes = hashes.reshape(*experiment.shape, 1)
        coordinates[HASH] = self.dims("done"), np.broadcast_to(hashes, self.shape("done"))
        if experiment.disorder is not None:
            coordinates["disorder"] = (), np.array(experiment.disorder)
        if experiment.profiles:
            coordinates["profile"] = ("profile",), np.array(experiment.axes["profile"])
            rates = PaddedRates(experiment)
            coordinates["bond_rate"] = rates.dims, rates
        elif (given := experiment.common.chain.bond_rates) is not None:
            coordinates["bond_rate"] = ("entry",), given.values
        if "bond_rate" in coordinates:  # so that xarray can join lists of any lengths
            _, values = coordinates["bond_rate"]
            coordinates["entry"] = ("entry",), np.arange(values.shape[-1])
        for dim, labels in {"replica": np.arange(experiment.replicas), **experiment.labels}.items():
            coordinates[dim] = (dim,), labels
        return coordinates
