"""The simulations that test the theory of the slow shock, at rhoL = 0.2."""

import math
from collections.abc import Callable
from functools import partial

from gpumis.ensembles import FPT, MSD
from gpumis.experiments.experiment import Experiment
from gpumis.paper.runs import Scale

RHOL = 0.2
STABLE_POSITIONS = {1.5: 0.25, 1.7: 0.5}  # for each rho0
BIASED_Q = 0.5
SAMPLES_PER_UNIT = 24  # the unit of time is L^2 / (1 - q), which is about three relaxation times
_PATHS = 32
_BURN_IN = 1.5  # units

# For each q and size: the length of each path in units, and the number of first passages.
_EFFORT = {
    0: {
        100: (400, 40000),
        200: (400, 20000),
        400: (200, 10000),
        800: (120, 5000),
        1600: (52, 1600),
        3200: (0, 288),
    },
    BIASED_Q: {100: (80, 6000), 200: (40, 1600), 400: (16, 400)},
}
_QUICK_LARGEST = {0: 400, BIASED_Q: 100}
_QUICK_SHARE = 1 / 20


def _share(scale: Scale) -> float:
    return scale.fraction * scale.pick(_QUICK_SHARE, 1)


def _sizes(scale: Scale, q: float) -> list[int]:
    return [L for L in _EFFORT[q] if scale.pick(_QUICK_LARGEST[q], L) >= L]


def paths_name(q: float, rho0: float, L: int) -> str:
    return f"well-{q}-{rho0}-{L}-paths"


def passages_name(q: float) -> str:
    return f"well-{q}-passages"


def _paths(scale: Scale, q: float, rho0: float, L: int) -> Experiment:
    unit = L**2 / (1 - q)
    units = math.ceil(_share(scale) * _EFFORT[q][L][0])
    setup = scale.setup(L=L, q=q, rho0=rho0, rhoL=RHOL, start=STABLE_POSITIONS[rho0], replicas=_PATHS)
    return MSD.design(
        **setup, t_max=units * unit, samples=units * SAMPLES_PER_UNIT + 1, burn_in=_BURN_IN * unit
    )


def _passages(scale: Scale, q: float) -> Experiment:
    sizes = _sizes(scale, q)
    replicas = [max(round(_share(scale) * _EFFORT[q][L][1]), 16) for L in sizes]
    setup = scale.setup(L=sizes, q=q, rho0=list(STABLE_POSITIONS), rhoL=RHOL, start=0.75, replicas=replicas)
    return FPT.design(**setup)


def runs_of_the_well(scale: Scale) -> dict[str, Callable[[Scale], Experiment]]:
    runs: dict[str, Callable[[Scale], Experiment]] = {}
    for q in _EFFORT:
        for rho0 in STABLE_POSITIONS:
            for L in _sizes(scale, q):
                if _EFFORT[q][L][0]:
                    runs[paths_name(q, rho0, L)] = partial(_paths, q=q, rho0=rho0, L=L)
        runs[passages_name(q)] = partial(_passages, q=q)
    return runs
