"""Closed forms and hydrodynamic predictions. Densities may be arrays, and what does not exist is NaN."""

from gpumis.physics.exclusion import effective_densities, tasep_current
from gpumis.physics.theory import (
    bulk_density,
    compressibility,
    current,
    diffusivity,
    domain_densities,
    h,
    hydrodynamic_profile,
    phase,
    predictions,
    sep_correlation,
    sep_profile,
    shock_diffusivity,
    shock_velocity,
    stable_position,
    stationary_current,
    symmetric_current,
    x_star,
)

__all__ = [
    "bulk_density",
    "compressibility",
    "current",
    "diffusivity",
    "domain_densities",
    "effective_densities",
    "h",
    "hydrodynamic_profile",
    "phase",
    "predictions",
    "sep_correlation",
    "sep_profile",
    "shock_diffusivity",
    "shock_velocity",
    "stable_position",
    "stationary_current",
    "symmetric_current",
    "tasep_current",
    "x_star",
]
