"""Running an experiment, finishing a store, and running a Dataset again. All end with the same warnings."""

from typing import Unpack

import numpy as np
import xarray as xr

from gpumis.analysis.summary import cautions
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, warn
from gpumis.common.options import CHAIN_PARAMETERS, Compute, Destination, Numbers, PathLike, among
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.functions import Observe, with_functions
from gpumis.running import runner
from gpumis.running.sizes import with_replicas
from gpumis.store import files, record, schema


def _with_warnings(dataset: xr.Dataset) -> xr.Dataset:
    warn(cautions(dataset))
    return dataset


def run(experiment: Experiment, options: Destination) -> xr.Dataset:
    out, overwrite = options.get("out"), options.get("overwrite")
    return _with_warnings(runner.run(experiment, out, overwrite, among(Compute, options)))


@documented
def resume(
    store: PathLike, *, replicas: Numbers = None, observe: Observe = None, **options: Unpack[Compute]
) -> xr.Dataset:
    """Finish a store, compute any damaged part again, or add replicas.

    Parameters
    ----------
    replicas
        Raise their total to this: one number, or one for each size.
    observe
        The functions that the run observed, since a store keeps no code.

    Returns
    -------
    xarray.Dataset
        The numbers of one undisturbed run.

    Examples
    --------
    >>> ds = gpumis.first_passage(L=20, rho0=1.6, replicas=10, out="run.zarr")
    >>> gpumis.resume("run.zarr", replicas=30).sizes["replica"]
    30
    """

    def adapted(stored: Experiment) -> Experiment:
        return with_functions(stored if replicas is None else with_replicas(stored, replicas), observe)

    return _with_warnings(runner.resume(files.as_path("store", store), options, adapted))


def _check_one_run(dataset: xr.Dataset, experiment: Experiment) -> None:
    """xarray.concat keeps the attributes of its first Dataset alone."""
    known = schema.coordinates(experiment)
    for name in (*CHAIN_PARAMETERS, "bond_rate", "replica"):
        if name in dataset.coords and name in known and not (name == "bond_rate" and experiment.profiles):
            labels = dataset[name].to_numpy()
            if not np.isin(labels, known[name][1]).all() or (
                name == "replica" and len(set(labels.flat)) < labels.size
            ):
                raise InputError(
                    "This Dataset joins several runs, which differ in {}, and its attributes describe only "
                    "the first. Rerun each by itself.",
                    name,
                )


@documented
def rerun(dataset: xr.Dataset, *, observe: Observe = None, **options: Unpack[Destination]) -> xr.Dataset:
    """Run again the whole ensemble that a Dataset came from.

    Parameters
    ----------
    dataset
        Any Dataset that has kept the attributes of its run. Of many profiles, those that it has kept are run.
    observe
        The functions that the run observed, since a store keeps no code.

    Returns
    -------
    xarray.Dataset
        The same numbers as the first time.
    """
    experiment = record.experiment_of(dataset.attrs, dataset)
    record.check_stream("The dataset", dataset.attrs.get("stream_version"))
    _check_one_run(dataset, experiment)
    again = run(with_functions(experiment, observe), options)
    return again.isel(profile=0) if experiment.profiles and "profile" not in dataset.dims else again
