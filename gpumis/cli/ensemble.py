"""`gpumis ensemble`: each kind of run."""

import itertools
import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import typer

from gpumis.cli.command import COMPUTE, REPORT, Group, Keywords, command, compute_of, epilog, input_warnings
from gpumis.cli.config import CONFIG
from gpumis.common import options
from gpumis.common.errors import message, warn

if TYPE_CHECKING:
    from gpumis.experiments.experiment import Experiment

app = typer.Typer(
    cls=Group,
    help="Run independent replicas into a zarr store. Lists of sizes, densities or rates form a sweep.",
    epilog=epilog("ensemble fpt --rho0 1.6", "ensemble steady --rho0 2 --rhoL 0 --q 1 --p10 3 -L 20,40,80"),
    no_args_is_help=True,
)


def _fresh_name(experiment: "Experiment") -> str:
    chain = experiment.common.chain
    fixed = {"L": chain.L, **chain.parameters()}
    parts = []
    for name in ("L", "rho0", "ring"):
        if isinstance(fixed.get(name), int | float) and name not in experiment.axes:
            parts.append(f"{name}-{fixed[name]:g}")
    # The process number keeps apart the tasks of a job array that start in the same second.
    stem = "_".join([experiment.ensemble, *parts, time.strftime("%Y%m%d-%H%M%S"), str(os.getpid())])
    paths = itertools.chain([f"{stem}.zarr"], (f"{stem}-{count}.zarr" for count in itertools.count(2)))
    return next(name for name in paths if not os.path.lexists(name))


def _run(name: str, keywords: Keywords) -> None:
    from gpumis.cli import report
    from gpumis.ensembles import ENSEMBLES
    from gpumis.request.settings import parse
    from gpumis.running import runner

    ensemble = ENSEMBLES[name]
    compute = compute_of(keywords)
    with input_warnings() as warned:
        if keywords.get("overwrite") and "out" not in keywords:
            warn(message("`overwrite` replaces nothing without `out`, since the store gets a fresh name."))
        settings = parse(keywords, ensemble.defaults)
        experiment = ensemble.experiment(settings)
    out = keywords["out"] if "out" in keywords else _fresh_name(experiment)
    overwrite = keywords.get("overwrite", False)
    report.check_picture("plot", keywords.get("plot"), out)
    experiment = ensemble.for_precision(experiment, settings, {**compute, "out": out, "overwrite": overwrite})
    dataset = runner.run(experiment, out, overwrite, compute)
    report.present(dataset, out, keywords, [*keywords.get("warnings", ()), *warned])


def _ensemble(group: type, *examples: str) -> Callable[[Callable[[], None]], None]:
    """Add the command of an ensemble. The function gives only its name and its help."""

    def add(described: Callable[[], None]) -> None:
        def run(keywords: Keywords) -> None:
            _run(described.__name__, keywords)

        run.__name__ = described.__name__
        run.__doc__ = described.__doc__
        command(app, options.declared(group) | COMPUTE | REPORT | CONFIG, *examples)(run)

    return add


@_ensemble(
    options.FptOptions,
    "ensemble fpt --rho0 1.6",
    "ensemble fpt --rho0 1.5,1.6 -L 50,100,200 --replicas 1e4 --seed 1",
    "ensemble fpt --target frozen --rule 10:01=1 --rule 01:10=1 --rule 11:00=2 --ring 1",
)
def fpt() -> None:
    """First passage of the shock, or the time of freezing.

    Defaults: rhoL 0.2, start 0.75, L = 100, 200, 400, 800 and 1600, and 1e5/L replicas.
    With --target frozen: L = 10, 20, 40 and 80, and 1000 replicas.
    """


@_ensemble(
    options.MsdOptions,
    "ensemble msd --rho0 1.3",
    "ensemble msd --rho0 1.2,1.4 -L 1000 --t-max 1e4 --plot msd.png",
)
def msd() -> None:
    """Diffusion of the shock on the coexistence line.

    Defaults: the rhoL that keeps it at rest, L = 4000, 500 replicas, start 0.5, a t-max short of the walls.
    """


@_ensemble(
    options.SteadyOptions,
    "ensemble steady --rho0 1.7 --rhoL 0.2 -L 100,200",
    "ensemble steady --rho0 2 --rhoL 0 --q 1 --p10 3 -L 40 --correlations",
    "ensemble steady --k 1 -L 51 --alpha 0.1,0.3,0.7 --beta 0.2,0.8",
    "ensemble steady --ring 0.5,1.0,1.5 --p11 0.3 --precision 0.1%",
)
def steady() -> None:
    """Time averages: density, current, and the distribution of the shock.

    Defaults: rhoL 0.2, L = 100, 4 replicas, and a start near the stationary state.
    """


@_ensemble(
    options.TrajectoryOptions,
    "ensemble trajectory --rho0 1.4 --start 0.75 --plot kymograph.png",
    "ensemble trajectory --rho0 1.6 --initial 2121100 --times 0,0.5,10",
)
def trajectory() -> None:
    """Configurations and shock paths in time.

    Defaults: rhoL 0.2, L = 400, 1 replica, t-max 25 L, and a start near the stationary state.
    """


@_ensemble(
    options.CurrentOptions,
    "ensemble current --k 1 --initial step --plot current.png",
    "ensemble current --k 1 --alpha 1 --beta 1 -L 21 --bond 0,10 --t-max 1e3",
)
def current() -> None:
    """Statistics of the number of particles that have crossed a bond.

    Defaults: L = 1001, 1000 replicas, a t-max short of the ends, and with no ends or start given, a step.
    """
