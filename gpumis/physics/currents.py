"""What theory says of one chain's current, and how long a bond stays unaware of the ends."""

import math
from functools import partial
from typing import Any

import numpy as np

from gpumis.errors import InputError
from gpumis.physics import exclusion, theory
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope


def is_current_exact(chain: Chain) -> bool:
    """Whether `predicted_current` holds at this L, and not only for a long chain."""
    return chain.model.q == 1


def predicted_current(chain: Chain) -> float:
    """Exact at q = 1, and otherwise the limit of a long chain."""
    model = chain.model
    if not chain.is_uniform:
        return math.nan
    if chain.ring is not None and model._broken_condition(rho := chain.particles / chain.L) is None:
        return float(theory.current(model, rho))
    if model.q != 1:
        return chain.predicted(theory.stationary_current)
    # An end that is no reservoir acts as a bond of another length.
    return chain.predicted(partial(theory.symmetric_current, L=chain.L + sum(chain.extra_lengths)))


def exact_current(chain: Chain) -> float:
    """At this L, for simple exclusion with q != 1: on a ring, or between ends with q = 0. Otherwise NaN."""
    model, ends, L, rate = chain.model, chain.ends, chain.L, chain.model.p[1, 0]
    if model.k != 1 or model.q == 1 or not chain.is_uniform or not rate or chain.boundary is not None:
        return math.nan
    if ends is None:
        return (1 - model.q) * rate * chain.particles * (L - chain.particles) / (L * (L - 1))
    if model.q or any(ends.gamma) or any(ends.delta):
        return math.nan
    return rate * float(exclusion.tasep_current(ends.alpha[0] / rate, ends.beta[1] / rate, L))


def exclusion_phase(chain: Chain) -> str | None:
    """For k = 1, by the names that the phases usually have."""
    if chain.model.k != 1 or chain.reservoirs is None:
        return None
    if chain.model.q == 1:
        return "diffusive"
    if math.isnan(bulk := chain.predicted(theory.bulk_density)):
        return "coexistence"
    return "maximal-current" if bulk == 0.5 else "low-density" if bulk < 0.5 else "high-density"


def predictions_between_rates(model: Misanthrope, L: int | None = None, **ends: Any) -> dict[str, Any]:
    """What `theory.predictions` is for reservoirs. With no `L`, only what holds for a long chain."""
    chain = Chain(model, L or 2, **ends)
    if chain.reservoirs is None:
        raise InputError(
            "Theory for boundary rates needs k = 1, a nonzero `p10`, and at q = 1 two open ends."
        )
    numbers = {
        "effective_rho0": chain.reservoirs[0],
        "effective_rhoL": chain.reservoirs[1],
        "current": predicted_current(chain) if L or model.q != 1 else 0.0,
        "current_exact": exact_current(chain) if L else math.nan,
        "bulk_density": chain.predicted(theory.bulk_density),
    }
    return {
        "phase": exclusion_phase(chain),
        **{name: None if math.isnan(x) else x for name, x in numbers.items()},
    }


def is_tracy_widom(chain: Chain, initial: str | None, bond: int) -> bool:
    """Whether the crossings tend to that law, as they do at a step (Johansson, 2000)."""
    plain = chain.model.k == 1 and chain.model.q < 1 and chain.is_uniform and chain.model.p.any()
    return bool(plain and initial == "step" and bond == chain.middle_bond)


def reach(chain: Chain, initial: str | None, time: float) -> float:
    """From how far away a bond can have had news by this time: by drift, and by diffusion on top of it."""
    model, fastest = chain.model, 1 if chain.factors is None else chain.factors.max()
    if model.k == 1 and model.q < 1 and initial == "step":
        speed = (1 - model.q) * model.p.max() / 4  # only the particles and holes that have crossed matter
    elif model._broken_condition(0, model.k) is None:
        speed = abs(np.diff(theory.current(model, np.linspace(0, model.k, 100 * model.k + 1)))).max() * 100
    else:
        speed = abs(1 - model.q) * model.p.max()
    return speed * fastest * time + 2.5 * math.sqrt(model.p.max() * max(model.q, 1) * fastest * time)


def room(chain: Chain, bond: int) -> float:
    """How far a bond is from the nearer end, or from the far side of a ring."""
    return chain.L / 2 if chain.ring is not None else min(bond, chain.L - 1 - bond)


def quiet_time(chain: Chain, initial: str | None, distance: float) -> float:
    """When the reach becomes this distance."""
    near, far = reach(chain, initial, 1), reach(chain, initial, 4)
    speed, spread = max(far / 2 - near, 0), 2 * near - far / 2
    return (2 * distance / (spread + math.sqrt(spread**2 + 4 * speed * distance))) ** 2 if near else 1.0
