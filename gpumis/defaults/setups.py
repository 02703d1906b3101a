"""The default sizes, replicas, ends and starts of each ensemble."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpumis.common import checks
from gpumis.common.errors import InputError
from gpumis.experiments import starts
from gpumis.experiments.starts import Fixed, HydrodynamicProfile, Independent, Shuffled, Start
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope
from gpumis.theory.of_chain import theory_of_ends

REALISATIONS = 100  # of disorder
NO_DENSITY = "With `k` inf, `initial` needs a density, as in flat:2."


def usual_rhoL(model: Misanthrope, rho0: float) -> float:
    return 0.2


def _coexisting_rhoL(model: Misanthrope, rho0: float) -> float:
    """The density whose domain carries the same current as that of `rho0`."""
    if not model.extreme or model.q >= 1 or rho0 <= 1 or model.p[2, 1] == model.p[1, 0]:
        return min(max(round(2 - rho0, 12), 0), model.k)
    twos = min(rho0, 1.5) - 1
    flow = model.p[2, 1] * twos * (1 - twos)
    most = model.p[1, 0] / 4
    if flow > most * (1 + 1e-12) or not most:
        raise InputError(
            "No `rhoL` keeps the shock at rest: `rho0` {:g} carries more current than any density below "
            "1 can. Lower `rho0`, or give `rhoL` to watch it drift.",
            rho0,
        )
    return checks.fraction("rhoL", (1 + math.sqrt(max(round(1 - flow / most, 14), 0))) / 2)


@dataclass(frozen=True)
class Defaults:
    sizes: tuple[int, ...]
    replicas: Callable[[int], int]  # from L
    shock: float | None = None  # where one starts that is to be followed; None for near the stationary state
    rhoL: Callable[[Misanthrope, float], float] = usual_rhoL
    initial: str | None = None  # where neither ends nor a start are given


FPT = Defaults((100, 200, 400, 800, 1600), lambda L: max(10**5 // L, 2), shock=0.75)
FREEZING = Defaults((10, 20, 40, 80), lambda L: 1000)
MSD = Defaults((4000,), lambda L: 500, shock=0.5, rhoL=_coexisting_rhoL)
STEADY = Defaults((100,), lambda L: 4)
TRAJECTORY = Defaults((400,), lambda L: 1)
CURRENT = Defaults((1001,), lambda L: 1000, initial="step")


def _bulk_density(chain: Chain, otherwise: float) -> float:
    theory = theory_of_ends(chain)
    bulk = math.nan if theory is None else theory.bulk_density
    return round(float(np.nan_to_num(bulk, nan=otherwise)), 6)


def start_density(chain: Chain) -> float:
    """Of a flat or a bernoulli start."""
    if chain.has_long_particles:
        return 0.5 / chain.particle_length
    if chain.k == math.inf:
        raise InputError(NO_DENSITY)
    return _bulk_density(chain, chain.k / 2)


def stationary_start(chain: Chain) -> Start:
    """A start near the stationary state, to keep the burn-in short."""
    if chain.is_ring:
        return Shuffled()
    if not isinstance(chain, HopChain) or chain.has_long_particles or chain.k == math.inf:
        return Independent((0.0,))
    has_shock = chain.why_no_shock() is None
    theory = theory_of_ends(chain)
    if theory is None and has_shock:
        return starts.shock_start(chain, 0.5)
    if theory is None:
        return Fixed(starts.as_digits(np.full(chain.sites, chain.k // 2)))
    if chain.model.q == 1 and None not in chain.reservoirs:
        return HydrodynamicProfile()
    if has_shock:
        stable = theory.stable_position
        return starts.shock_start(chain, 0.5 if math.isnan(stable) else stable)
    return Independent((_bulk_density(chain, (theory.rho0 + theory.rhoL) / 2),))
