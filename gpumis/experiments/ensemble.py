"""What an ensemble is to the rest of gpumis, which finds it here by the name that a store keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import xarray as xr

from gpumis.common.errors import InputError
from gpumis.experiments.point import Observable, Point
from gpumis.experiments.schedules import Schedule

Settings = Mapping[str, Any]  # those of a schedule and of observables, as a store keeps them
Columns = dict[str, xr.DataArray]
Panel = Callable[[Any], object]  # draws on an Axes

_ENSEMBLES: dict[str, "Ensemble"] = {}


class Ensemble(ABC):
    """Making one enters it under its `name`."""

    name: str
    marks: tuple[str, ...]  # the variables by which a Dataset that has lost its attributes is known

    def __init__(self) -> None:
        _ENSEMBLES[self.name] = self

    @abstractmethod
    def schedule(self, settings: Settings) -> Schedule: ...

    @abstractmethod
    def observables(self, point: Point, settings: Settings) -> list[Observable]: ...

    def measuring(self, point: Point, settings: Settings) -> Point:
        """The point, with its schedule and its observables."""
        return replace(
            point, schedule=self.schedule(settings), observables=tuple(self.observables(point, settings))
        )

    @abstractmethod
    def columns(self, ds: xr.Dataset) -> Columns:
        """Those of the summary's table. An estimate has its error in `NAME_error`."""

    def extras(self, ds: xr.Dataset) -> dict[str, Any]:
        """Further entries of the summary."""
        return {}

    def cautions(self, ds: xr.Dataset) -> list[str | None]:
        """Signs that the result may not mean what it seems to. A lazy Dataset must not be read through."""
        return []

    def panels(self, ds: xr.Dataset) -> list[Panel]:
        """Those of `plots.overview`."""
        return []


def _all() -> dict[str, Ensemble]:
    import_module("gpumis.ensembles")
    return _ENSEMBLES


def ensemble_named(name: str) -> Ensemble:
    if name not in _all():
        raise InputError("The ensemble {!r:.40} is unknown to this release of gpumis.", name)
    return _ENSEMBLES[name]


def ensemble_of(ds: xr.Dataset) -> Ensemble:
    if "ensemble" in ds.attrs:
        return ensemble_named(ds.attrs["ensemble"])
    marked = [each for each in _all().values() if any(name in ds for name in each.marks)]
    if not marked:
        raise InputError("This Dataset has no data from a gpumis ensemble.")
    return marked[-1]  # a trajectory has the shock of msd too
