"""Running an ensemble, finishing a store, and running a Dataset again. All end with the same warnings."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from gpumis.analysis.points import chain_parameters
from gpumis.analysis.said import warn_once
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import (
    Compute,
    CurrentOptions,
    Destination,
    FptOptions,
    MsdOptions,
    Numbers,
    Observe,
    PathLike,
    SteadyOptions,
    TrajectoryOptions,
    among,
)
from gpumis.ensembles import CURRENT, FPT, MSD, STEADY, TRAJECTORY
from gpumis.ensembles.ensemble import Ensemble
from gpumis.ensembles.summary import warnings_of
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.variables import HASH
from gpumis.model.rates import Misanthrope
from gpumis.request.build import with_replicas
from gpumis.request.functions import with_functions
from gpumis.request.recheck import check_against_dataset, check_against_store
from gpumis.request.settings import parse
from gpumis.running import runner
from gpumis.store import files, metadata
from gpumis.store.layout import Layout
from gpumis.store.stored_experiment import experiment_of


def _with_warnings(dataset: xr.Dataset) -> xr.Dataset:
    warn_once(dataset, lambda: warnings_of(dataset))
    return dataset


def run(experiment: Experiment, options: Destination) -> xr.Dataset:
    out = options.get("out")
    overwrite = options.get("overwrite")
    return _with_warnings(runner.run(experiment, out, overwrite, among(Compute, options)))


def _run_anew(ensemble: Ensemble, model: Misanthrope | None, options: Any) -> xr.Dataset:
    settings = parse({**options, "model": model}, ensemble.defaults)
    where = among(Destination, options)
    return run(ensemble.for_precision(ensemble.experiment(settings), settings, where), where)


@documented
def first_passage(model: Misanthrope | None = None, **options: Unpack[FptOptions]) -> xr.Dataset:
    """Run replicas until the shock first reaches a target.

    By default rhoL is 0.2, the shock starts at 0.75 L, and there are 10^5 / L replicas at each of five sizes
    from 100 to 1600. Lists of sizes, densities or rates form a sweep.

    Returns the time ``fpt(replica)``, which is inf where the target was missed.

    Examples
    --------
    >>> ds = gpumis.first_passage(L=[20, 40], rho0=1.6, replicas=100, seed=1)
    >>> ds.fpt.dims
    ('L', 'replica')
    """
    return _run_anew(FPT, model, options)


@documented
def msd(model: Misanthrope | None = None, **options: Unpack[MsdOptions]) -> xr.Dataset:
    """Follow the shock in time, to measure how it diffuses.

    By default there are 500 replicas at L = 4000, rhoL keeps the shock at rest, and the run ends before the
    shock feels the ends of the chain.

    Returns the positions ``shock(replica, time)``. The times include 0.

    Examples
    --------
    >>> ds = gpumis.msd(L=200, rho0=1.3, replicas=50, seed=1)
    >>> float(ds.rhoL), float(ds.shock[0, 0])
    (0.7, 100.0)
    """
    return _run_anew(MSD, model, options)


@documented
def steady(model: Misanthrope | None = None, **options: Unpack[SteadyOptions]) -> xr.Dataset:
    """Average over time, once the chain has forgotten its start.

    By default there are 4 replicas at L = 100 with rhoL = 0.2, and they start near the stationary state.

    Returns ``density(replica, block, site)`` and ``current(replica, block)``. Where there is a shock, and the
    replicas are no bundles, it also has `shock_histogram` and `gap_histogram`. What `observe` lists is
    averaged over each block too.

    Examples
    --------
    >>> ds = gpumis.steady(k=1, L=11, alpha=1, beta=1, seed=1)
    >>> round(float(ds.current.mean()), 2)  # the exact current is 2/7
    0.29
    """
    return _run_anew(STEADY, model, options)


@documented
def trajectory(model: Misanthrope | None = None, **options: Unpack[TrajectoryOptions]) -> xr.Dataset:
    """Record the configuration at a series of times.

    By default there is one replica at L = 400 with rhoL = 0.2, and it runs for a time of 25 L.

    Returns the occupations ``tau(replica, time, site)``, and ``shock(replica, time)`` where there is a shock.
    What `observe` lists takes the place of `tau`, unless it lists tau too.

    Examples
    --------
    >>> ds = gpumis.trajectory(rho0=1.6, initial="2121100", times=[0, 5], seed=1)
    >>> ds.tau.sel(replica=0, time=0).values.tolist()
    [2, 1, 2, 1, 1, 0, 0]
    """
    return _run_anew(TRAJECTORY, model, options)


@documented
def integrated_current(model: Misanthrope | None = None, **options: Unpack[CurrentOptions]) -> xr.Dataset:
    """Count the net number of particles that have crossed a bond since time 0.

    By default there are 1000 replicas at L = 1001, and the run ends just before the ends are felt. With
    neither ends nor a start, it begins from a step.

    Returns the counts ``crossings(replica, time, bond)``.

    Examples
    --------
    >>> ds = gpumis.integrated_current(k=1, L=101, replicas=200, seed=1)
    >>> gpumis.analysis.cumulants(ds).value.dims
    ('order', 'time', 'bond')
    """
    return _run_anew(CURRENT, model, options)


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

    Returns the numbers of one undisturbed run.

    Examples
    --------
    >>> ds = gpumis.first_passage(L=20, rho0=1.6, replicas=10, out="run.zarr")
    >>> gpumis.resume("run.zarr", replicas=30).sizes["replica"]
    30
    """

    def adapted(stored: Experiment) -> Experiment:
        experiment = with_functions(stored if replicas is None else with_replicas(stored, replicas), observe)
        check_against_store(experiment, path)
        return experiment

    path = files.as_path("store", store)
    return _with_warnings(runner.resume(path, options, adapted))


def _check_one_run(dataset: xr.Dataset, experiment: Experiment) -> None:
    """xarray.concat keeps the attributes of its first Dataset alone."""
    known = Layout(experiment).coordinates
    for name in (*chain_parameters(dataset), "bond_rate", HASH, "replica"):
        if name in dataset.coords and name in known and not (name == "bond_rate" and experiment.profiles):
            labels = dataset[name].to_numpy()
            has_other_labels = not np.isin(labels, known[name][1]).all()
            has_a_replica_twice = name == "replica" and len(set(labels.flat)) < labels.size
            if has_other_labels or has_a_replica_twice:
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

    Returns the same numbers as the first time.
    """
    experiment = experiment_of(dataset.attrs, dataset)
    metadata.check_stream("The dataset", dataset.attrs.get("stream_version"))
    _check_one_run(dataset, experiment)
    experiment = with_functions(experiment, observe)
    check_against_dataset(experiment, dataset)
    again = run(experiment, options)
    return again.isel(profile=0) if experiment.profiles and "profile" not in dataset.dims else again
