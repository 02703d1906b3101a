"""All that theory says of one chain between reservoirs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope
from gpumis.theory import hydrodynamics, of_chain, phases, rings, shock, well
from gpumis.theory.kink import kink_amplitude

_IN_A_WELL: dict[str, Callable[..., np.ndarray]] = {
    "mean_shock_position": well.mean_shock_position,
    "shock_width": well.shock_width,
    "shock_relaxation_time": well.shock_relaxation_time,
    "mean_first_passage": well.mean_first_passage,
}


@documented
def predictions(model: Misanthrope, rho0: float, rhoL: float, L: int | None = None) -> dict[str, Any]:
    """All that theory says of one open chain, with None for what does not exist.

    At q = 1 the current is that of a chain of size `L`, or its limit 0 without one. The theory of the
    slow shock needs a size too, and its first passage is from 0.75 L to the stable position.

    Returns the quantities by name, as ``gpumis theory`` prints them.
    """
    rho0 = checks.fraction("rho0", rho0, model.k)
    rhoL = checks.fraction("rhoL", rhoL, model.k)
    boundary = model.boundary(rho0, rhoL)
    flow = phases.stationary_current(model, rho0, rhoL)
    left, right = shock.domain_densities(model, rho0, rhoL)
    symmetric = model.q == 1
    exact = hydrodynamics.symmetric_current(model, rho0, rhoL, L) if symmetric and L else np.nan
    numbers = {
        "current": exact if symmetric and L else flow,
        "current_exact": exact,
        "current_times_L": hydrodynamics.symmetric_current(model, rho0, rhoL, 1) if symmetric else np.nan,
        "bulk_density": phases.bulk_density(model, rho0, rhoL),
        "x_star": hydrodynamics.x_star(model, rho0, rhoL),
        "left_density": left,
        "right_density": right,
        "shock_velocity": shock.shock_velocity(model, rho0, rhoL),
        "stable_position": shock.stable_position(model, rho0, rhoL),
        "shock_diffusivity": shock.shock_diffusivity(model, rho0, rhoL),
        "kink_amplitude": kink_amplitude(model, rho0, rhoL),
        **{name: quantity(model, rho0, rhoL, L) if L else np.nan for name, quantity in _IN_A_WELL.items()},
    }
    by_reservoir = {
        "weights": model.weights([rho0, rhoL]),
        "h": hydrodynamics.h(model, [rho0, rhoL]),
        "diffusivity": hydrodynamics.diffusivity(model, [rho0, rhoL]),
    }
    predicted: dict[str, Any] = {"phase": str(phases.phase(model, rho0, rhoL))}
    predicted |= _with_none_for_nan(numbers)
    for key, both in by_reservoir.items():
        for end, value in zip(("rho0", "rhoL"), both, strict=True):
            predicted[f"{key}_{end}"] = None if np.isnan(value).any() else value.tolist()
    for key, rates in vars(boundary).items():
        predicted[key] = list(rates)
    return predicted


def predictions_between_rates(chain: HopChain, has_size: bool) -> dict[str, Any]:
    """What `predictions` is for reservoirs. Unless `has_size`, only what holds for a long chain."""
    theory = of_chain.theory_for(chain)
    if theory is None:
        raise InputError(
            "Theory for boundary rates needs k = 1, a nonzero `p10`, and at q = 1 two open ends."
        )
    bulk = of_chain.exclusion_bulk(chain)
    numbers = {
        "effective_rho0": theory.rho0,
        "effective_rhoL": theory.rhoL,
        "current": of_chain.limiting_current(chain),
        "current_exact": of_chain.exact_current(chain) if has_size else np.nan,
        "bulk_density": theory.bulk_density if bulk is None else bulk.density,
    }
    return {"phase": of_chain.exclusion_phase(chain), **_with_none_for_nan(numbers)}


def predictions_on_a_ring(model: Misanthrope, density: float, L: int | None) -> dict[str, Any]:
    critical = hydrodynamics.critical_density(model)
    numbers = {
        "current": hydrodynamics.current(model, density),
        "current_exact": rings.ring_current(model, density, L) if L else np.nan,
        "compressibility": hydrodynamics.compressibility(model, density),
        "critical_density": critical if critical < np.inf else np.nan,
        "share_in_the_condensate": max(1 - critical / density, 0) if density else 0,
    }
    return _with_none_for_nan(numbers)


def _with_none_for_nan(numbers: dict[str, Any]) -> dict[str, float | None]:
    return {name: None if np.isnan(value) else float(value) for name, value in numbers.items()}
