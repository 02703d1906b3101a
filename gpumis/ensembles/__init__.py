"""One module for each ensemble: its defaults, schedule, observables, summary, warnings and panels."""

from gpumis.ensembles.current import CURRENT, integrated_current
from gpumis.ensembles.diffusion import MSD, msd
from gpumis.ensembles.fpt import FPT, first_passage
from gpumis.ensembles.stationary import STEADY, steady
from gpumis.ensembles.trajectories import TRAJECTORY, trajectory

__all__ = [
    "CURRENT",
    "FPT",
    "MSD",
    "STEADY",
    "TRAJECTORY",
    "first_passage",
    "integrated_current",
    "msd",
    "steady",
    "trajectory",
]
