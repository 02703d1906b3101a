"""All that theory says of one chain between reservoirs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.physics import theory, well
from gpumis.physics.kink import kink_amplitude
from gpumis.physics.model import Misanthrope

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

    Returns
    -------
    dict[str, Any]
        The quantities by name, as ``gpumis theory`` prints them.
    """
    rho0, rhoL = checks.fraction("rho0", rho0, model.k), checks.fraction("rhoL", rhoL, model.k)
    boundary = model.boundary(rho0, rhoL)
    flow = theory.stationary_current(model, rho0, rhoL)
    left, right = theory.domain_densities(model, rho0, rhoL)
    symmetric = model.q == 1
    numbers = {
        "current": theory.symmetric_current(model, rho0, rhoL, L) if symmetric and L else flow,
        "current_exact": theory.symmetric_current(model, rho0, rhoL, L) if symmetric and L else np.nan,
        "current_times_L": theory.symmetric_current(model, rho0, rhoL, 1) if symmetric else np.nan,
        "bulk_density": theory.bulk_density(model, rho0, rhoL),
        "x_star": theory.x_star(model, rho0, rhoL),
        "left_density": left,
        "right_density": right,
        "shock_velocity": theory.shock_velocity(model, rho0, rhoL),
        "stable_position": theory.stable_position(model, rho0, rhoL),
        "shock_diffusivity": theory.shock_diffusivity(model, rho0, rhoL),
        "kink_amplitude": kink_amplitude(model, rho0, rhoL),
        **{name: quantity(model, rho0, rhoL, L) if L else np.nan for name, quantity in _IN_A_WELL.items()},
    }
    by_reservoir = {
        "weights": model.weights([rho0, rhoL]),
        "h": theory.h(model, [rho0, rhoL]),
        "diffusivity": theory.diffusivity(model, [rho0, rhoL]),
    }
    return {
        "phase": str(theory.phase(model, rho0, rhoL)),
        **{key: None if np.isnan(value) else float(value) for key, value in numbers.items()},
        **{
            f"{key}_{end}": None if np.isnan(values[side]).any() else values[side].tolist()
            for key, values in by_reservoir.items()
            for side, end in enumerate(("rho0", "rhoL"))
        },
        **{key: list(rates) for key, rates in vars(boundary).items()},
    }
