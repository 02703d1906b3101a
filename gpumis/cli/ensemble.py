"""`gpumis ensemble`: each kind of run."""

import itertools
import os
import time
from typing import TYPE_CHECKING, Any

import typer

from gpumis.cli.command import COMPUTE, REPORT, Given, command, compute_of, epilog
from gpumis.cli.config import CONFIG
from gpumis.common.options import MEASUREMENT, Kind, Option, Options, Setup, among, declared

if TYPE_CHECKING:
    from gpumis.experiments.experiment import Experiment

app = typer.Typer(
    help="Run independent replicas into a zarr store. Lists of sizes, densities or rates form a sweep.",
    epilog=epilog("ensemble fpt --rho0 1.6", "ensemble steady --rho0 2 --rhoL 0 --q 1 --p10 3 -L 20,40,80"),
    no_args_is_help=True,
)
_SHARED = declared(Options) | COMPUTE | REPORT | CONFIG
_SAMPLES = {
    "t_max": Option(Kind.NUMBER, MEASUREMENT, "The last sample time."),
    "samples": Option(Kind.NUMBER, MEASUREMENT, "Evenly spaced times from 0 to t-max. Default 101."),
    "times": Option(Kind.NUMBERS, MEASUREMENT, "The sample times, listed."),
}
_OBSERVE = Option(
    Kind.NAMES,
    MEASUREMENT,
    "particles, two_point, structure_factor, final or module:function. A trajectory also has tagged and tau.",
)


def _fresh_name(experiment: "Experiment") -> str:
    chain = experiment.common.chain
    fixed = {"L": chain.L, "rho0": chain.rho0, "ring": chain.ring}
    parts = [
        f"{name}-{value:g}"
        for name, value in fixed.items()
        if value is not None and name not in experiment.axes
    ]
    # The process number keeps apart the tasks of a job array that start in the same second.
    stem = "_".join([experiment.ensemble, *parts, time.strftime("%Y%m%d-%H%M%S"), str(os.getpid())])
    names = (f"{stem}{f'-{count}' * (count > 1)}.zarr" for count in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _run(name: str, given: Given) -> None:
    from gpumis.cli import report
    from gpumis.experiments.ensemble import ensemble_named
    from gpumis.running import runner

    ensemble: Any = ensemble_named(name)
    compute = compute_of(given)
    own = {name: value for name, value in given.items() if name not in _SHARED}
    with report.doubts_about_input() as doubts:
        experiment = ensemble.design(None, among(Setup, given), **own)
    out = given["out"] if "out" in given else _fresh_name(experiment)
    report.check_picture("plot", given.get("plot"), out)
    dataset = runner.run(experiment, out, given.get("overwrite"), compute)
    report.present(dataset, out, given, doubts)


@command(
    app,
    {
        "target": Option(Kind.NUMBER, MEASUREMENT, "Stop at this fraction of L. Default: the stable one."),
        "t_max": Option(Kind.NUMBER, MEASUREMENT, "Give up at this time, and record inf."),
        **_SHARED,
    },
    "ensemble fpt --rho0 1.6",
    "ensemble fpt --rho0 1.5,1.6 -L 50,100,200 --replicas 1e4 --seed 1",
)
def fpt(given: Given) -> None:
    """First passage of the shock.

    Defaults: rhoL 0.2, start 0.75, L = 100, 200, 400, 800 and 1600, and 1e5/L replicas.
    """
    _run("fpt", given)


@command(
    app,
    {**_SAMPLES, "burn_in": Option(Kind.NUMBER, MEASUREMENT, "Run this long before time 0."), **_SHARED},
    "ensemble msd --rho0 1.3",
    "ensemble msd --rho0 1.2,1.4 -L 1000 --t-max 1e4 --plot msd.png",
)
def msd(given: Given) -> None:
    """Diffusion of the shock on the coexistence line.

    Defaults: the rhoL that keeps it at rest, L = 4000, 500 replicas, start 0.5, a t-max short of the walls.
    """
    _run("msd", given)


@command(
    app,
    {
        "burn_in": Option(Kind.NUMBER, MEASUREMENT, "The average begins here. Default: t-max / 10."),
        "t_max": Option(Kind.NUMBER, MEASUREMENT, "It ends here. Default: 1e6, or as relaxation needs."),
        "blocks": Option(Kind.NUMBER, MEASUREMENT, "Blocks of time, for error bars. Default 16."),
        "correlations": Option(Kind.SWITCH, MEASUREMENT, "Also occupation and pair probabilities."),
        "observe": _OBSERVE,
        **_SHARED,
    },
    "ensemble steady --rho0 1.7 --rhoL 0.2 -L 100,200",
    "ensemble steady --rho0 2 --rhoL 0 --q 1 --p10 3 -L 40 --correlations",
    "ensemble steady --k 1 -L 51 --alpha 0.1,0.3,0.7 --beta 0.2,0.8",
    "ensemble steady --ring 0.5,1.0,1.5 --p11 0.3",
)
def steady(given: Given) -> None:
    """Time averages: density, current, and the distribution of the shock.

    Defaults: rhoL 0.2, L = 100, 4 replicas, and a start near the stationary state.
    """
    _run("steady", given)


@command(
    app,
    {**_SAMPLES, "observe": _OBSERVE, **_SHARED},
    "ensemble trajectory --rho0 1.4 --start 0.75 --plot kymograph.png",
    "ensemble trajectory --rho0 1.6 --initial 2121100 --times 0,0.5,10",
)
def trajectory(given: Given) -> None:
    """Configurations and shock paths in time.

    Defaults: rhoL 0.2, L = 400, 1 replica, t-max 25 L, and a start near the stationary state.
    """
    _run("trajectory", given)


@command(
    app,
    {
        "bond": Option(Kind.NUMBERS, MEASUREMENT, "Bond x joins sites x and x + 1. Default: L // 2."),
        "burn_in": Option(Kind.NUMBER, MEASUREMENT, "Run this long before time 0, for a finite chain."),
        **_SAMPLES,
        **_SHARED,
    },
    "ensemble current --k 1 --initial step --plot current.png",
    "ensemble current --k 1 --alpha 1 --beta 1 -L 21 --bond 0,10 --t-max 1e3",
)
def current(given: Given) -> None:
    """Statistics of the number of particles that have crossed a bond.

    Defaults: L = 1001, 1000 replicas, a t-max short of the ends, and with no ends or start given, a step.
    """
    _run("current", given)
