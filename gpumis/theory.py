"""Closed forms and hydrodynamic predictions. Densities may be arrays, and what does not exist is NaN."""

from gpumis.physics.exclusion import effective_densities, tasep_current
from gpumis.physics.kink import kink_amplitude
from gpumis.physics.predictions import predictions
from gpumis.physics.tasep_noise import tasep_variance_rate
from gpumis.physics.theory import (
    bulk_density,
    compressibility,
    current,
    diffusivity,
    domain_densities,
    h,
    hydrodynamic_profile,
    phase,
    sep_correlation,
    sep_profile,
    shock_diffusivity,
    shock_velocity,
    stable_position,
    stationary_current,
    symmetric_current,
    x_star,
)
from gpumis.physics.well import mean_first_passage, mean_shock_position, shock_relaxation_time, shock_width

__all__ = [
    "bulk_density",
    "compressibility",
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
