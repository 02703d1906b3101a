"""What theory says of one chain's current, and how long a bond stays unaware of the ends."""

import math
from functools import partial
from typing import Any

import numpy as np

from gpumis.common.errors import InputError
from gpumis.physics import exclusion, theory
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope


def limiting_current(chain: Chain) -> float:
    """That of a long chain, which is 0 at q = 1."""
    if not chain.is_uniform:
        return math.nan
    if chain.ring is not None and chain.model._broken_condition(rho := chain.particles / chain.L) is None:
        return float(theory.current(chain.model, rho))
    return chain.predicted(theory.stationary_current)


def exact_current(chain: Chain) -> float:
    """At this L: at q = 1, and for simple exclusion on a ring or between ends with q = 0. Otherwise NaN."""
    model, ends, L, rate = chain.model, chain.ends, chain.L, chain.model.p[1, 0]
    if model.q == 1 and ends is None:
        return limiting_current(chain)
    if model.q == 1:  # an end that is no reservoir acts as a bond of another length
        return chain.predicted(partial(theory.symmetric_current, L=L + sum(chain.extra_lengths)))
    if chain.has_long_particles or model.k != 1 or not chain.is_uniform or not rate or chain.boundary:
        return math.nan
    if ends is None:
        return (1 - model.q) * rate * chain.particles * (L - chain.particles) / (L * (L - 1))
    if model.q or any(ends.gamma) or any(ends.delta):
        return math.nan
    return rate * float(exclusion.tasep_current(ends.alpha[0] / rate, ends.beta[1] / rate, L))


def exclusion_phase(chain: Chain) -> str | None:
    """For k = 1, by the names that the phases usually have."""
    if chain.model.k != 1 or chain.reservoirs is None or chain.ends is None:
        return None
    if chain.model.q == 1:
        return "diffusive"
    bulk = chain.predicted(theory.bulk_density)
    if not math.isnan(bulk):
        return {-1: "low-density", 0: "maximal-current", 1: "high-density"}[int(np.sign(bulk - 0.5))]
    if theory.phase(chain.model, *chain.reservoirs) == "coexistence":
        return "coexistence"
    ends = chain.ends
    can_pass = any(ends.alpha + ends.gamma) and any(ends.beta + ends.delta) and chain.model.q > 0
    return "reverse-bias" if can_pass else "blocked"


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
        "current": limiting_current(chain),
        "current_exact": exact_current(chain) if L else math.nan,
        "bulk_density": chain.predicted(theory.bulk_density),
    }
    return {
        "phase": exclusion_phase(chain),
        **{name: None if math.isnan(x) else x for name, x in numbers.items()},
    }


def _is_free_step(chain: Chain, initial: str | None) -> bool:
    """Whether it starts from a step that its ends continue, so that nothing happens there at first."""
    ends = chain.ends
    if initial != "step" or ends is None:
        return False
    return (
        chain.model.q < 1 and not any(ends.gamma + ends.delta) and chain.outer_densities == (chain.model.k, 0)
    )


def feels_the_ends(chain: Chain, initial: str | None, bond: int, time: float) -> bool:
    if not _is_free_step(chain, initial):
        return reach(chain, None, time) > room(chain, bond)
    if reach(chain, None, time) < chain.L / 2 - 1:  # the fan has yet to arrive there
        return False
    return reach(chain, initial if bond == chain.middle_bond else None, time) > room(chain, bond)


def size_clear_of_the_ends(chain: Chain, initial: str | None, time: float) -> float:
    """An L whose middle bond does not feel them by this time."""
    return 2 * reach(chain, initial if _is_free_step(chain, initial) else None, time) + 4


def is_tracy_widom(chain: Chain, initial: str | None, bond: int, time: float) -> bool:
    """Whether the crossings tend to that law, as at a step of an endless chain (Johansson, 2000)."""
    plain = chain.model.k == 1 and chain.model.q < 1 and chain.is_uniform and chain.model.p.any()
    at_the_step = initial == "step" and bond == chain.middle_bond
    return bool(
        plain
        and not chain.has_long_particles
        and at_the_step
        and not feels_the_ends(chain, initial, bond, time)
    )


def reach(chain: Chain, initial: str | None, time: float) -> float:
    """From how far away a bond can have had news by this time: by drift, and by diffusion on top of it."""
    model, fastest = chain.model, 1 if chain.factors is None else chain.factors.max()
    if chain.footprint is not None and chain.has_long_particles:
        speed = chain.footprint * model.p.max()  # a hole moves back by a whole particle
    elif model.k == 1 and model.q < 1 and initial == "step":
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
