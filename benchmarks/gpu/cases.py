"""What is timed. Beside each stands what release 0.4.0 made of it on an H200, from docs/performance.md."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from benchmarks.timing import ASYMMETRIC, SYMMETRIC
from gpumis import Misanthrope
from gpumis.ensembles import MSD, STEADY
from gpumis.experiments.point import Point


class Shape(NamedTuple):
    L: int
    replicas: int


class Kernel(NamedTuple):
    title: str
    options: dict[str, Any]
    chain: dict[str, float] | None  # the same model for baseline.c and the textbook kernel, if they have it
    shapes: dict[Shape, float]  # each with its earlier speed, in 1e9 a second
    counts_hops: bool = True  # or else attempts

    def point(self, shape: Shape) -> Point:
        """It lasts far longer than any measurement."""
        options = {**self.options, **shape._asdict(), "t_max": 1e8, "seed": 1}
        if "samples" in options:
            return MSD.design(**options).common
        return STEADY.design(**options, burn_in=0, blocks=1).common


def _shapes(*speeds: float | None) -> dict[Shape, float]:
    sizes = (100, 100, 400, 400, 1000, 1600, 4000, 1600)
    replicas = (2000, 20_000, 500, 5000, 2000, 5000, 500, 1)
    shapes = map(Shape, sizes, replicas)
    return {shape: speed for shape, speed in zip(shapes, speeds, strict=True) if speed is not None}


_SHOCK = {"rho0": 1.6, "rhoL": 0.2}
KERNELS = (
    Kernel(
        "`passage`, for `msd`",
        {**_SHOCK, "samples": 2},
        ASYMMETRIC,
        _shapes(47, 56, 49, 98, 119, 145, 127, 0.40),
    ),
    Kernel("`passage`, for `steady`", _SHOCK, ASYMMETRIC, _shapes(29, 36, 34, 70, 90, 109, 98, 0.28)),
    Kernel(
        "Any four rates",
        {**_SHOCK, "model": Misanthrope(p11=0.3), "engine": "passage"},
        {**ASYMMETRIC, "p11": 0.3},
        _shapes(29, 29, 29, 38, 33, 35, 22, 0.21),
    ),
    Kernel(
        "A footprint of 10",
        {"k": 1, "alpha": 0.5, "beta": 1, "footprint": 10},
        None,
        _shapes(47, None, 48, None, 47, None, 38, None),
    ),
    Kernel(
        "`sequential`, the ASEP",
        {"k": 1, "q": 0.3, "rho0": 0.8, "rhoL": 0.2},
        {"p10": 1, "p21": 0, "p11": 0, "q": 0.3, "rho0": 0.8, "rhoL": 0.2},
        _shapes(45, 44, 38, 67, 70, 80, 45, 0.20),
        counts_hops=False,
    ),
    Kernel(
        "`sequential`, zero range",
        {"zero_range": 4, "ring": 2},
        None,
        _shapes(33, None, 31, None, 56, None, 39, None),
        counts_hops=False,
    ),
    Kernel(
        "`bundle`, each for 512 copies",
        {"p10": 3, "q": 1, "rho0": 2, "rhoL": 0, "copies": 512},
        SYMMETRIC,
        _shapes(None, None, 5.6, None, None, None, 3.9, None),
        counts_hops=False,
    ),
)


class Run(NamedTuple):
    title: str
    line: str  # after `gpumis ensemble`
    earlier: str  # seconds


def _steady(title: str, line: str, earlier: str) -> Run:
    return Run(title, f"steady {line} --blocks 4", earlier)


COMMANDS = (
    Run("`fpt --rho0 1.6`", "fpt --rho0 1.6", "10.8"),
    Run("`msd --rho0 1.3`", "msd --rho0 1.3", "6.9"),
    Run("A tiny run", "fpt --rho0 1.6 -L 10 --replicas 2", "6.6"),
)
_LARGE = "-L 1000 --replicas 2000"
RUNS = (
    Run("`fpt --rho0 1.6`", "fpt --rho0 1.6", "5.1"),
    Run("`msd --rho0 1.3`", "msd --rho0 1.3", "0.6"),
    Run("`fpt`, 200,000 replicas of L = 100", "fpt --rho0 1.6 -L 100 --replicas 200000", "2.3"),
    Run("`fpt`, 5000 of L = 400", "fpt --rho0 1.6 -L 400 --replicas 5000", "0.9"),
    Run("`fpt` at q = 0.2, 1000 of L = 200", "fpt --rho0 1.6 --q 0.2 -L 200 --replicas 1000", "1.6"),
    _steady("`steady` in the extreme case, 2000 of L = 1000", f"--rho0 1.7 {_LARGE} --t-max 1e5", "10.2"),
    _steady("The same at p11 = 0.3", f"--rho0 1.7 --p11 0.3 --engine passage {_LARGE} --t-max 3e4", "3.6"),
    _steady("The ASEP, 2000 of L = 1000", f"--k 1 --q 0.3 --rho0 0.8 {_LARGE} --t-max 1e4", "2.2"),
    _steady(
        "A zero-range ring, 1000 of L = 1000",
        "--zero-range 4 --ring 2 -L 1000 --replicas 1000 --t-max 2e3",
        "3.1",
    ),
    _steady(
        "264 bundles of L = 400",
        "--rho0 2 --rhoL 0 --q 1 --p10 3 --copies 512 -L 400 --replicas 264 --t-max 1e4",
        "3.3",
    ),
    _steady(
        "2000 genes with a footprint, 8 replicas each",
        "--site-rates GENES --alpha 0.2 --footprint 10 --replicas 8 --t-max 2e4",
        "over 12",
    ),
    Run(
        "`current`, 20,000 of L = 2000",
        "current --k 1 --initial step -L 2000 --replicas 20000 --t-max 800",
        "1.6",
    ),
    Run(
        "Langmuir kinetics to a precision",
        "steady --k 1 -L 500 --alpha 0.2 --beta 0.25 --attach 4e-4 --detach 4e-4 --precision 0.05%",
        "7.4",
    ),
    Run("2 replicas of L = 1000", "steady --rho0 1.7 -L 1000 --replicas 2 --t-max 4e6", "5.3"),
    Run(
        "One ring of 10^6 sites",
        "steady --k 1 --q 0.3 --ring 0.5 -L 1000000 --replicas 1 --t-max 500 --blocks 2",
        "4.4",
    ),
)


class Scope(NamedTuple):
    """All of the benchmark, unless a test makes it smaller."""

    seconds: float = 280  # which leaves a margin for a compilation or a slice that is under way
    kernels: Sequence[Kernel] = KERNELS
    commands: Sequence[Run] = COMMANDS
    runs: Sequence[Run] = RUNS
    genes: int = 2000
    window: float = 0.1  # the seconds over which a speed is taken
    gpumis: Sequence[str] = (sys.executable, "-m", "gpumis")
    compiles_first: bool = True  # so that numba compiles in no measurement
