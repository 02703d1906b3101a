"""The stores that `gpumis reproduce` keeps, and what the missing ones will cost."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.common.errors import RunError
from gpumis.common.options import Compute
from gpumis.engines import ENGINES, choose_engine, open_page, replica_cost
from gpumis.experiments import codec
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Measurement, Shock
from gpumis.experiments.point import Case
from gpumis.experiments.schedules import At
from gpumis.experiments.starts import shock_start
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope
from gpumis.random.philox import make_key
from gpumis.running import runner
from gpumis.store import metadata, reader
from gpumis.version import STREAM_VERSION


def store_path(directory: Path, name: str, experiment: Experiment) -> Path:
    """The name holds a hash of the run, so that no other scale or seed is mistaken for it."""
    return directory / "stores" / f"{name}-{make_key([codec.encode(experiment), STREAM_VERSION])[0]:08x}.zarr"


def is_complete(path: Path) -> bool:
    return path.exists() and metadata.read(path).complete


def obtain(path: Path, experiment: Experiment, compute: Compute) -> xr.Dataset:
    if not path.exists():
        return runner.run(experiment, path, False, compute)
    if is_complete(path):
        try:
            return reader.open(path)
        except RunError:
            pass  # damaged, which taking it up repairs
    return runner.resume(path, compute)


def core_seconds(experiments: list[Experiment]) -> float:
    """An estimate, from the speed of a short run on one of this machine's cores."""
    chain = HopChain.of(Misanthrope(), 1000, rho0=1.6, rhoL=0.2)
    probe = Case(0, chain, shock_start(chain, 0.5), 1).measured(Measurement(At(4e5, 1), (Shock(),)), "auto")
    probe = replace(probe, engine=choose_engine(probe, "auto"))
    page = open_page(probe, 0, 1)
    backend = CpuBackend()
    job = Job(ENGINES[probe.engine], page.plan, page.first_states(np.arange(1)))
    backend.advance([job], 0)  # compiles
    started = time.process_time()
    backend.advance([job], np.inf)
    work = sum(
        replica_cost(point) * point.replicas for experiment in experiments for point in experiment.points
    )
    return work * (time.process_time() - started) / replica_cost(probe)
