"""The simulations behind the paper's figures.

The paper's text gives the times, the run counts and the sizes of single panels. Where it plots against
L or rho0 it lists no values, so those are ours.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpumis.defaults.relaxation import relaxation_time
from gpumis.ensembles import FPT, MSD, STEADY, TRAJECTORY
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.schedules import Blocks

Value = TypeVar("Value")
_COPIES = 512
SYMMETRIC_P10 = (2, 3, 6, 9)
COEXISTENCE_RHO0 = (1.1, 1.3, 1.5)
MAXIMAL_RHO0 = (1.4, 1.5, 1.6)
_A_AND_B = ((0.01, 2), (0.1, 1.5), (0.25, 2), (1, 3))
DIAGRAM_RATES = [{"p10": 1, "p21": b - 1, "p11": a * b} for a, b in _A_AND_B]
DIAGRAM_RATES.append({"p10": 2, "p21": 1, "p11": 0})  # the extreme case
PHASE_RATES = {"p10": 1, "p21": 0.7, "p11": 0.017}  # a = 0.01 and b = 1.7
KINK_P10 = 9
MSD_RHO0 = (1.1, 1.2, 1.3, 1.4, 1.45)
_NEAR_BOUNDARY = (1.44, 1.47, 1.5, 1.53, 1.56)


@dataclass(frozen=True)
class Scale:
    name: str
    fraction: float  # of the length of each time average
    seed: int

    def pick(self, quick: Value, paper: Value) -> Value:
        return quick if self.name == "quick" else paper

    def setup(self, **options: Any) -> Any:
        return {"seed": self.seed, **options}

    def average(self, quick: float, paper: float, **options: Any) -> Experiment:
        """The paper discards t < 10^6. Shorter runs discard less, but no less than a fifth of that."""
        t_max = float(f"{self.fraction * self.pick(quick, paper):.3g}")
        burn_in = self.pick(t_max / 20, min(1e6 * max(self.fraction, 0.2), t_max / 2))
        return STEADY.design(**self.setup(**options), t_max=t_max, burn_in=burn_in, blocks=16)


def _ring(scale: Scale, index: int) -> Experiment:
    densities = (np.arange(1, 20) / 10).tolist()
    setup = scale.setup(L=100, ring=densities, replicas=1, **DIAGRAM_RATES[index])
    return STEADY.design(**setup, t_max=1e5, burn_in=1e4, blocks=8)


def _phases(scale: Scale) -> Experiment:
    """The two grids differ, so that no point lies on a line of coexistence."""
    rho0, rhoL = ((np.arange(10) / 5 + first).tolist() for first in (0.08, 0.13))
    # Every point starts flat at density 1, so that its start does not know its phase.
    setup = scale.setup(L=scale.pick(300, 1000), rho0=rho0, rhoL=rhoL, initial="flat:1", **PHASE_RATES)
    t_max = float(f"{scale.fraction * scale.pick(4e4, 3e5):.3g}")
    return STEADY.design(**setup, t_max=t_max, burn_in=t_max / 2, blocks=1, replicas=8, engine="passage")


def _bundles(scale: Scale, **options: Any) -> Experiment:
    """The symmetric chain, with times that `_timed` replaces."""
    return STEADY.design(**scale.setup(q=1, rho0=2, rhoL=0, copies=_COPIES, **options), t_max=1, burn_in=0)


def _timed(scale: Scale, bare: Experiment, times: Callable[[int, float], tuple[float, float]]) -> Experiment:
    """`times` turns a size and its relaxation time into a burn-in and a length."""
    points = []
    for point in bare.points:
        wait, length = times(point.chain.L, relaxation_time(point.chain))
        t_max = math.ceil(wait) + math.ceil(scale.fraction * length)
        schedule = Blocks(float(math.ceil(wait)), float(t_max), point.schedule.records)
        points.append(replace(point, schedule=schedule))
    return replace(bare, points=tuple(points))


def _symmetric(scale: Scale, p10: int) -> Experiment:
    """The copies of two bundles share the paper's averaging time, and each has a whole burn-in."""
    wanted = scale.pick((20, 30, 40, 60, 90, 130), (20, 30, 40, 60, 100, 160, 240, 360, 520, 700))
    sizes = [round(L / (1 + p10)) * (1 + p10) for L in wanted]  # x* L must be a site
    total = scale.pick(2e8, 1e9) if p10 <= 3 else scale.pick(5e7, 1e8)
    bare = _bundles(scale, L=sizes, p10=p10, replicas=2, blocks=16, correlations=p10 == 3)
    return _timed(scale, bare, lambda _, tau: (6 * tau, max(total / (2 * _COPIES), 36 * tau)))


# For each size: the bundles, and the burn-in and the average of each, in relaxation times.
_EXPONENT: dict[int, tuple[int, float, float]] = {
    **dict.fromkeys((20, 28, 40, 60, 100, 140, 200), (32, 8, 64)),
    280: (16, 6, 64),
    400: (16, 6, 48),
    560: (6, 6, 64),
    800: (4, 5, 64),
    1600: (2, 4, 32),
    3200: (1, 3, 16.1),
}
_KINK: dict[int, tuple[int, float, float]] = {
    100: (32, 8, 64),
    200: (32, 8, 64),
    400: (16, 6, 48),
    800: (6, 5, 48),
    1600: (2, 4, 28),
}


def _kink(scale: Scale, p10: int, effort: dict[int, tuple[int, float, float]]) -> Experiment:
    sizes = [L for L in effort if scale.pick(400, L) >= L]
    replicas = [scale.pick(max(effort[L][0] // 16, 1), effort[L][0]) for L in sizes]
    bare = _bundles(scale, L=sizes, p10=p10, replicas=replicas, blocks=8, correlations=True)
    return _timed(scale, bare, lambda L, tau: (effort[L][1] * tau, effort[L][2] * tau))


def _coexistence_profiles(scale: Scale, rho0: float) -> Experiment:
    return scale.average(1e7, 1e8, L=scale.pick(200, 1000), rho0=rho0, rhoL=round(2 - rho0, 12), replicas=2)


def _snapshot(scale: Scale, rho0: float) -> Experiment:
    setup = scale.setup(L=scale.pick(4000, 10**4), rho0=rho0, rhoL=round(2 - rho0, 12), start=0.5)
    return TRAJECTORY.design(**setup, times=[scale.pick(1e5, 1e6)])


def _path(scale: Scale, quick: float, paper: float, **options: Any) -> Experiment:
    setup = scale.setup(L=scale.pick(1000, 4000), replicas=1, **options)
    return MSD.design(**setup, t_max=scale.pick(quick, paper), samples=1001)


def _msd(scale: Scale, rho0: float) -> Experiment:
    return MSD.design(**scale.setup(L=scale.pick(1000, 4000), rho0=rho0, replicas=scale.pick(200, 500)))


def _first_passage(scale: Scale) -> Experiment:
    sizes = scale.pick([50, 100, 200, 400, 800], [50, 100, 200, 400, 800, 1600, 3200])
    replicas = [scale.pick(2 * 10**4, 10**5) // L for L in sizes]
    return FPT.design(**scale.setup(L=sizes, rho0=MAXIMAL_RHO0, rhoL=0.2, replicas=replicas))


def _width(scale: Scale) -> Experiment:
    sizes = scale.pick([25, 50, 100, 200, 400], [25, 50, 100, 200, 400, 800, 1600])
    return scale.average(2e6, 1e8, L=sizes, rho0=1.7, rhoL=0.2, replicas=10)


_MAXIMAL: dict[str, Any] = {"rho0": MAXIMAL_RHO0, "rhoL": 0.2}

RUNS: dict[str, Callable[[Scale], Experiment]] = {
    **{f"ring-{index}": partial(_ring, index=index) for index in range(len(DIAGRAM_RATES))},
    **{f"symmetric-{p10}": partial(_symmetric, p10=p10) for p10 in SYMMETRIC_P10},
    "phases": _phases,
    "exponent": partial(_kink, p10=3, effort=_EXPONENT),
    "kink": partial(_kink, p10=KINK_P10, effort=_KINK),
    "coexistence-paths": lambda scale: _path(scale, 1e5, 2e6, rho0=COEXISTENCE_RHO0),
    **{f"snapshot-{rho0}": partial(_snapshot, rho0=rho0) for rho0 in COEXISTENCE_RHO0},
    **{f"coexistence-{rho0}": partial(_coexistence_profiles, rho0=rho0) for rho0 in COEXISTENCE_RHO0},
    **{f"msd-{rho0}": partial(_msd, rho0=rho0) for rho0 in MSD_RHO0},
    "short-paths": lambda scale: _path(scale, 8e4, 3e5, start=0.75, **_MAXIMAL),
    "long-paths": lambda scale: _path(scale, 3e6, 6e7, start=0.75, **_MAXIMAL),
    "maximal-profiles": lambda scale: scale.average(
        5e6, 1e8, L=scale.pick(200, 1000), replicas=2, **_MAXIMAL
    ),
    "near-boundary": lambda scale: scale.average(
        2e6, 1e8, L=scale.pick([50, 100, 200], [100, 400]), rho0=_NEAR_BOUNDARY, rhoL=0.2, replicas=2
    ),
    "first-passage": _first_passage,
    "width": _width,
}
