"""Plots with error bars and theory. Each draws on `ax`, or else on pyplot's current Axes, and returns it."""

from gpumis.plots.crossings import cumulants, current_distribution
from gpumis.plots.diagrams import fundamental_diagram, phase_diagram
from gpumis.plots.lattice import kymograph
from gpumis.plots.maps import phase_map
from gpumis.plots.motion import first_passage, msd, shock_paths, survival, tracer
from gpumis.plots.overview import overview
from gpumis.plots.states import occupations, state_currents
from gpumis.plots.stationary import (
    correlations,
    current,
    density_profile,
    gap_distribution,
    occupation_distribution,
    shock_distribution,
)

__all__ = [
    "correlations",
    "cumulants",
    "current",
    "current_distribution",
    "density_profile",
    "first_passage",
    "fundamental_diagram",
    "gap_distribution",
    "kymograph",
    "msd",
    "occupation_distribution",
    "occupations",
    "overview",
    "phase_diagram",
    "phase_map",
    "shock_distribution",
    "shock_paths",
    "state_currents",
    "survival",
    "tracer",
]
