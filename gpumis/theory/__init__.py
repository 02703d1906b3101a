"""Closed forms and hydrodynamic predictions. Densities may be arrays, and what does not exist is NaN."""

from gpumis.theory.exclusion import effective_densities, tasep_current
from gpumis.theory.hydrodynamics import (
    compressibility,
    critical_density,
    current,
    diffusivity,
    h,
    hydrodynamic_profile,
    sep_correlation,
    sep_profile,
    symmetric_current,
    x_star,
)
from gpumis.theory.kink import kink_amplitude
from gpumis.theory.phases import bulk_density, phase, stationary_current
from gpumis.theory.predictions import predictions
from gpumis.theory.rings import ring_current, ring_distribution
from gpumis.theory.shock import domain_densities, shock_diffusivity, shock_velocity, stable_position
from gpumis.theory.tasep_noise import tasep_variance_rate
from gpumis.theory.well import mean_first_passage, mean_shock_position, shock_relaxation_time, shock_width

__all__ = [
    "bulk_density",
    "compressibility",
    "critical_density",
    "current",
    "diffusivity",
    "domain_densities",
    "effective_densities",
    "h",
    "hydrodynamic_profile",
    "kink_amplitude",
    "mean_first_passage",
    "mean_shock_position",
    "phase",
    "predictions",
    "ring_current",
    "ring_distribution",
    "sep_correlation",
    "sep_profile",
    "shock_diffusivity",
    "shock_relaxation_time",
    "shock_velocity",
    "shock_width",
    "stable_position",
    "stationary_current",
    "symmetric_current",
    "tasep_current",
    "tasep_variance_rate",
    "x_star",
]
