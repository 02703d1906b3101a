"""Whether a user's function is the one that a run observed. Part of that run is computed again to see."""

import math
from pathlib import Path

import numpy as np
import xarray as xr

from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.engines import ENGINES, open_page, replica_cost
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observed import UserFunction
from gpumis.experiments.point import Point
from gpumis.request.functions import agree, other_function
from gpumis.running.sizes import page_bytes, page_length_of
from gpumis.store.layout import Layout
from gpumis.store.reader import readable_values

_MOST_POINTS = 8
_MOST_REPLICAS = 64
_MOST_BYTES = 2**26
_LEAST_WORK = 2e9  # nanoseconds
_SHARE_OF_THE_RUN = 0.02
_LAST_BITS = 1e-13  # in which two processors' exp or log may differ


def _computed_again(point: Point, name: str, replicas: np.ndarray, work: float, length: int) -> np.ndarray:
    """The first records of the first of these replicas, as far as `work` goes."""
    share = work / replica_cost(point)
    records = min(max(int(share * point.schedule.records), 2), length)
    count = max(min(int(share), _MOST_REPLICAS, _MOST_BYTES // page_bytes(point, records)), 1)
    page = open_page(point, 0, records)
    job = Job(ENGINES[point.engine], page.plan, page.first_states(replicas[:count]))
    (states,) = CpuBackend().advance([job], math.inf)
    return page.results(states)[name]


def _check(layout: Layout, name: str, kept: xr.DataArray) -> None:
    """`kept` has the dimensions of the store, and may lack any of their labels."""
    experiment = layout.experiment
    variable = layout.variables[name]
    labels = {dim: layout.coordinates[dim][1] for dim in layout.dims(name)}
    places = {dim: labels[dim] for dim in (*experiment.axes, "replica")}
    has_data = kept.notnull().any(variable.dims).reindex(places, fill_value=False).to_numpy()
    has_data = has_data.reshape(len(experiment.points), -1)
    candidates = np.flatnonzero(has_data.any(axis=1))
    chosen = candidates[:: len(candidates) // _MOST_POINTS + 1]
    whole = sum(replica_cost(point) * point.replicas for point in experiment.points)
    work = max(_LEAST_WORK, _SHARE_OF_THE_RUN * whole) / max(len(chosen), 1)
    length = page_length_of(experiment)
    for index in chosen:
        replicas = np.flatnonzero(has_data[index])
        again = _computed_again(experiment.points[index], name, replicas, work, length)
        place = zip(experiment.axes, experiment.places[index], strict=True)
        where = {dim: labels[dim][at] for dim, at in place}
        inner = {dim: labels[dim][:size] for dim, size in zip(variable.dims, again.shape[1:], strict=True)}
        stored = kept.sel(where).reindex(replica=replicas[: len(again)], **inner).to_numpy()
        # Release 0.3.0 gave a block no value if one of its samples had none.
        is_known = ~np.isnan(stored) if "block" in inner else ~variable.is_padding(stored)
        if not agree(again[is_known], stored[is_known], _LAST_BITS):
            raise other_function(name)


def _function_names(experiment: Experiment) -> list[str]:
    return [each.name for each in experiment.common.observables if isinstance(each, UserFunction)]


def check_against_dataset(experiment: Experiment, ds: xr.Dataset) -> None:
    for name in set(_function_names(experiment)) & set(ds):
        layout = Layout(experiment)
        dims = layout.dims(name)
        kept = ds[name]
        if set(kept.dims) <= set(dims) <= set(kept.coords):  # or else it has been averaged, or spread
            kept = kept.expand_dims([dim for dim in dims if dim not in kept.dims]).reset_coords(drop=True)
            _check(layout, name, kept.transpose(*dims).drop_duplicates(...))


def check_against_store(experiment: Experiment, path: Path) -> None:
    """The pages of unfinished replicas count too. What is damaged does not, since it is computed again."""
    for name in _function_names(experiment):
        layout = Layout(experiment)
        if (values := readable_values(path, name)) is not None:
            sizes = zip(layout.dims(name), values.shape, strict=True)
            labels = {dim: layout.coordinates[dim][1][:size] for dim, size in sizes}
            _check(layout, name, xr.DataArray(values, labels, list(labels)))
