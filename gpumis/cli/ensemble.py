"""`gpumis ensemble`: each kind of run."""

import itertools
import os
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpumis.cli.command import command
from gpumis.cli.numbers import number, numbers
from gpumis.cli.options import (
    BondOptions,
    ChainOptions,
    ComputeOptions,
    ReplicaOptions,
    ReportOptions,
    StoreOptions,
    Text,
    Texts,
    examples,
    option,
)

if TYPE_CHECKING:
    from gpumis.experiment import Experiment

app = typer.Typer(
    help="Run independent replicas into a zarr store. Lists of sizes, densities or rates form a sweep.",
    epilog=examples(
        "ensemble fpt --rho0 1.6", "ensemble steady --rho0 2 --rhoL 0 --q 1 --p10 3 --size 20,40,80"
    ),
    no_args_is_help=True,
)


@dataclass
class SampleOptions:
    t_max: Annotated[Text, option("T", "The last sample time.", "--t-max")] = None
    samples: Annotated[
        Text, option("N", "Evenly spaced times from 0 to t-max. Default 101.", "--samples")
    ] = None
    times: Annotated[Texts, option("T,...", "The sample times, listed.", "--times")] = None

    def values(self) -> dict[str, Any]:
        singles = {name: number(name, getattr(self, name)) for name in ("t_max", "samples")}
        return {**singles, "times": numbers("times", self.times)}


@dataclass
class RunOptions:
    chain: ChainOptions
    bonds: BondOptions
    replica: ReplicaOptions
    compute: ComputeOptions
    store: StoreOptions
    report: ReportOptions


def _fresh_name(experiment: "Experiment") -> str:
    chain = experiment.common.chain
    fixed = {"L": chain.L, "rho0": chain.rho0, "ring": chain.ring}
    parts = [
        f"{name}-{value:g}"
        for name, value in fixed.items()
        if value is not None and name not in experiment.axes
    ]
    # The process number keeps apart the tasks of a job array that start in the same second.
    stem = "_".join([experiment.common.ensemble, *parts, time.strftime("%Y%m%d-%H%M%S"), str(os.getpid())])
    names = (f"{stem}{f'-{count}' * (count > 1)}.zarr" for count in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _run(kind: str, options: RunOptions, **own: Any) -> None:
    from gpumis.cli import report
    from gpumis.ensembles import design
    from gpumis.running import runner

    setup = {**options.chain.lists(), **options.bonds.values(), **options.replica.values()}
    with report.doubts_about_input() as doubts:
        experiment = getattr(design, kind)(options.chain.model(), setup, **own)
    out = _fresh_name(experiment) if options.store.out is None else options.store.out
    report.check_picture("plot", options.report.plot, out)
    dataset = runner.run(experiment, out, options.store.overwrite, options.compute.values())
    report.present(dataset, out, options.report, doubts)


@app.command(
    epilog=examples(
        "ensemble fpt --rho0 1.6", "ensemble fpt --rho0 1.5,1.6 -L 50,100,200 --replicas 1e4 --seed 1"
    ),
)
@command
def fpt(
    *,
    target: Annotated[
        Text, option("FRACTION", "Where to stop. Default: the stable position.", "--target")
    ] = None,
    t_max: Annotated[Text, option("T", "Give up at this time, and record inf.", "--t-max")] = None,
    options: RunOptions,
) -> None:
    """First passage of the shock.

    Defaults: rhoL 0.2, start 0.75, L = 100, 200, 400, 800 and 1600, and 1e5/L replicas.
    """
    _run("first_passage", options, target=number("target", target), t_max=number("t_max", t_max))


@app.command(
    epilog=examples(
        "ensemble msd --rho0 1.3", "ensemble msd --rho0 1.2,1.4 -L 1000 --t-max 1e4 --plot msd.png"
    ),
)
@command
def msd(
    *,
    sampling: SampleOptions,
    burn_in: Annotated[Text, option("T", "Run this long before time 0. Default 0.", "--burn-in")] = None,
    options: RunOptions,
) -> None:
    """Diffusion of the shock on the coexistence line.

    Defaults: the rhoL that keeps it at rest, L = 4000, 500 replicas, start 0.5, a t-max short of the walls.
    """
    _run("msd", options, **sampling.values(), burn_in=number("burn_in", burn_in))


@app.command(
    epilog=examples(
        "ensemble steady --rho0 1.7 --rhoL 0.2 -L 100,200",
        "ensemble steady --rho0 2 --rhoL 0 --q 1 --p10 3 -L 40 --correlations",
        "ensemble steady --k 1 -L 51 --alpha 0.1,0.3,0.7 --beta 0.2,0.8 --plot phases.png",
        "ensemble steady --ring 0.5,1.0,1.5 --p11 0.3",
    ),
)
@command
def steady(
    *,
    burn_in: Annotated[
        Text, option("T", "The average begins here. Default: t-max / 10.", "--burn-in")
    ] = None,
    t_max: Annotated[
        Text, option("T", "It ends here. Default: 1e6, or as relaxation needs.", "--t-max")
    ] = None,
    blocks: Annotated[Text, option("N", "Blocks of time, for error bars. Default 16.", "--blocks")] = None,
    correlations: Annotated[
        bool, option(None, "Also occupation and pair probabilities.", "--correlations")
    ] = False,
    options: RunOptions,
) -> None:
    """Time averages: density, current, and the distribution of the shock.

    Defaults: rhoL 0.2, L = 100, 4 replicas, and a start near the stationary state.
    """
    own = {
        name: number(name, text)
        for name, text in (("burn_in", burn_in), ("t_max", t_max), ("blocks", blocks))
    }
    _run("steady", options, **own, correlations=correlations)


@app.command(
    epilog=examples(
        "ensemble trajectory --rho0 1.4 --start 0.75 --plot kymograph.png",
        "ensemble trajectory --rho0 1.6 --initial 2121100 --times 0,0.5,10 --replicas 1000",
    ),
)
@command
def trajectory(*, sampling: SampleOptions, options: RunOptions) -> None:
    """Configurations and shock paths in time.

    Defaults: rhoL 0.2, L = 400, 1 replica, t-max 25 L, and a start near the stationary state.
    """
    _run("trajectory", options, **sampling.values())


@app.command(
    epilog=examples(
        "ensemble current --k 1 --initial step --plot current.png",
        "ensemble current --k 1 --alpha 1 --beta 1 -L 21 --bond 0,10 --t-max 1e3",
    ),
)
@command
def current(
    *,
    bond: Annotated[
        Texts, option("X,...", "Bond x joins sites x and x + 1. Default: L // 2.", "--bond")
    ] = None,
    sampling: SampleOptions,
    options: RunOptions,
) -> None:
    """Statistics of the number of particles that have crossed a bond.

    Defaults: L = 1001, 1000 replicas, a t-max short of the ends, and with no ends or start given, a step.
    """
    _run("integrated_current", options, **sampling.values(), bond=numbers("bond", bond))
