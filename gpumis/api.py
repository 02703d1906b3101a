"""The calls that run ensembles."""

import os
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpumis import checks
from gpumis.analysis.cautions import cautions
from gpumis.ensembles import design
from gpumis.ensembles.sweep import Setup, with_replicas
from gpumis.errors import InputError, warn
from gpumis.experiment import Experiment
from gpumis.physics.model import Misanthrope
from gpumis.running import runner
from gpumis.running.runner import Compute
from gpumis.store import files, record, schema
from gpumis.variables import CHAIN_PARAMETERS


class Destination(Compute, total=False):
    out: str | os.PathLike[str] | None
    overwrite: bool


class Options(Setup, Destination, total=False):
    """The keywords of every ensemble. docs/reference.md explains each."""


def _only(kind: type, options: Any) -> Any:
    return {name: value for name, value in options.items() if name in kind.__annotations__}


def _setup(options: Options) -> Setup:
    checks.keywords(Options, options)
    return cast(Setup, _only(Setup, options))


def _with_warnings(dataset: xr.Dataset) -> xr.Dataset:
    warn(cautions(dataset, read_data=not dataset.chunks))  # a large store is not read through unasked
    return dataset


def _run(experiment: Experiment, options: Destination) -> xr.Dataset:
    out, overwrite = options.get("out"), options.get("overwrite")
    return _with_warnings(runner.run(experiment, out, overwrite, _only(Compute, options)))


def first_passage(
    model: Misanthrope | None = None,
    *,
    target: float | None = None,
    t_max: float | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The time `fpt(replica)` at which the shock first reaches `target`, or inf if not by `t_max`.

    By default the shock starts at 0.75 L with rhoL = 0.2, and the target is its stable position.

    >>> gpumis.first_passage(L=[100, 200, 400], rho0=1.6, seed=1).fpt.mean("replica")

    `options` set the rates (p10, p21, p11, q, bond_rates, bond_column, slow_bond), the lattice (L, rho0,
    rhoL, alpha, beta, gamma, delta, boundary, ring), the replicas (start, initial, replicas, copies, seed,
    engine) and the run (out, overwrite, backend, threads, scheduler, progress). Lists of sizes, densities or
    rates form a sweep.
    """
    return _run(design.first_passage(model, _setup(options), target, t_max), options)


def msd(
    model: Misanthrope | None = None,
    *,
    t_max: float | None = None,
    samples: int | None = None,
    times: ArrayLike | None = None,
    burn_in: float | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Shock paths `shock(replica, time)`. Time counts from the end of `burn_in`, and includes 0.

    By default, 500 replicas at L = 4000 with rhoL = 2 - rho0. `options` are those of `first_passage`.
    """
    return _run(design.msd(model, _setup(options), t_max, samples, times, burn_in), options)


def steady(
    model: Misanthrope | None = None,
    *,
    t_max: float | None = None,
    burn_in: float | None = None,
    blocks: int | None = None,
    correlations: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Averages over `burn_in` <= t <= `t_max`, in equal `blocks` of time.

    It gives `density` and `current`; `shock_histogram` and `gap_histogram` where a shock is defined;
    and with `correlations`, `occupation` and `pair`. `options` are those of `first_passage`. Among them,
    `copies=512` makes each replica the average of a bundle of copies, with no histograms of the shock.
    """
    return _run(design.steady(model, _setup(options), t_max, burn_in, blocks, correlations), options)


def trajectory(
    model: Misanthrope | None = None,
    *,
    t_max: float | None = None,
    samples: int | None = None,
    times: ArrayLike | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Configurations `tau(replica, time, site)`, and `shock(replica, time)` where it is defined.

    The times are `times`, or `samples` even ones from 0 to `t_max`. `options` are those of `first_passage`.
    """
    return _run(design.trajectory(model, _setup(options), t_max, samples, times), options)


def integrated_current(
    model: Misanthrope | None = None,
    *,
    bond: ArrayLike | None = None,
    t_max: float | None = None,
    samples: int | None = None,
    times: ArrayLike | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """`crossings(replica, time, bond)`: the net number of particles that have crossed a bond since time 0.

    By default at the middle bond, in 1000 replicas with L = 1001, until just before the ends are felt. With
    neither ends nor a start, it begins from a step. `options` are those of `first_passage`.
    """
    return _run(design.integrated_current(model, _setup(options), t_max, samples, times, bond), options)


def resume(
    store: str | os.PathLike[str], *, replicas: ArrayLike | None = None, **options: Unpack[Compute]
) -> xr.Dataset:
    """Finish a store, compute any damaged part again, and raise its replicas to a total of `replicas`.

    The numbers are those of one undisturbed run. `options` are backend, threads, scheduler and progress.
    """
    checks.keywords(Compute, options)
    grow = None if replicas is None else partial(with_replicas, replicas=replicas)
    return _with_warnings(runner.resume(files.as_path("store", store), options, grow))


def _check_one_run(dataset: xr.Dataset, experiment: Experiment) -> None:
    """xarray.concat keeps the attributes of its first Dataset alone."""
    known = schema.coordinates(experiment)
    for name in (*CHAIN_PARAMETERS, "bond_rate", "replica"):
        if name in dataset.coords and name in known:
            labels = dataset[name].to_numpy()
            if not np.isin(labels, known[name][1]).all() or (
                name == "replica" and len(set(labels.flat)) < labels.size
            ):
                raise InputError(
                    "This Dataset joins several runs, which differ in {}, and its attributes describe only "
                    "the first. Rerun each by itself.",
                    name,
                )


def rerun(dataset: xr.Dataset, **options: Unpack[Destination]) -> xr.Dataset:
    """Run again the whole ensemble that `dataset` came from, from its attributes alone.

    `options` are out, overwrite, backend, threads, scheduler and progress.
    """
    checks.keywords(Destination, options)
    experiment = record.experiment_of(dataset.attrs)
    record.check_stream("The dataset", dataset.attrs.get("stream_version"))
    _check_one_run(dataset, experiment)
    return _run(experiment, options)
