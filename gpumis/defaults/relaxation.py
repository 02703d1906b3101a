"""How long a chain takes to forget, from its phase and its size, as default times assume it.

These are good to a factor of about two. The constants were fitted to the decay of the total mass, or to the
shock's MSD, in chains of 50 to 1000 sites.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.model import measures
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope
from gpumis.theory import hydrodynamics
from gpumis.theory.fokker_planck import Well
from gpumis.theory.of_chain import Theory, extra_lengths, is_reverse_biased, theory_for
from gpumis.theory.tasep_noise import domain_cumulants

# Times L^1.5, these are the inverse gaps of the TASEP at density 1/2.
_OPEN_KPZ = 0.28
_RING_KPZ = 0.15


class WellScales(NamedTuple):
    """Of a shock that is held between two maximal currents."""

    time: float
    width: float


def _net_rate(chain: Chain) -> float:
    return abs(1 - chain.q) * chain.slowest_hop


def _fitted_well(chain: Chain) -> WellScales:
    return WellScales(_ratio(0.1 * chain.L**2.2, _net_rate(chain)), 0.25 * chain.L**0.75)


def limiting_well(chain: Chain) -> WellScales:
    """A chain with no well of its own gets the limit of the paper's, to bound a slow drift near one."""
    return WellScales(_ratio(chain.L**2 / 3, _net_rate(chain)), math.nan)


def _solved_well_time(chain: Chain) -> float:
    """The heuristic of `theory.well`, repeated here so that it is free to improve there."""
    theory = theory_for(chain)
    if theory is None or not 0 < theory.stable_position < 1 or theory.model.p[1, 0] != theory.model.p[2, 1]:
        return limiting_well(chain).time
    left = _net_rate(chain) * domain_cumulants(theory.rho0 - 1, chain.L)
    right = _net_rate(chain) * domain_cumulants(1 - theory.rhoL, chain.L)[:, ::-1]
    return Well(chain.L, left[0] - right[0], (left[1] + right[1]) / 2).relaxation_time()


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.inf


def _slopes(model: Misanthrope, densities: list[float], least: float, most: float) -> np.ndarray:
    """The speeds J' of a small disturbance, from densities between `least` and `most`."""
    around = np.clip(np.add.outer(densities, [-1e-6, 1e-6]), least, most)
    rises = np.diff(hydrodynamics.current(model, around))
    return np.ravel(rises / np.maximum(np.diff(around), 1e-300))


def _diffusive(chain: HopChain, densities: np.ndarray) -> float:
    """(L / pi)^2 / D, with the mean of D^(-1/2) along the profile."""
    model = chain.model
    variances = hydrodynamics.compressibility(model, densities)
    fluctuates = variances > 0
    weights = model.weights(densities[fluctuates])
    hops = np.einsum("...m,mn,...n->...", weights, model.p, weights) * (1 + model.q) / 2
    if not len(hops) or not (hops > 0).all():
        return math.inf
    return float(chain.L / np.pi * np.sqrt(variances[fluctuates] / hops).mean()) ** 2


def _hop_rate(model: Misanthrope, rho: float) -> float:
    """The net rate of the TASEP that has this current and this compressibility."""
    current = float(hydrodynamics.current(model, rho))
    return _ratio(abs(current), float(hydrodynamics.compressibility(model, rho)))


def _wall(model: Misanthrope, left: float, right: float, slopes: np.ndarray) -> tuple[float, float]:
    """The diffusivity and the drift of a wall between two densities, at which J' is `slopes`."""
    noise = float(abs(slopes) @ hydrodynamics.compressibility(model, [left, right]))
    on_the_left, on_the_right = hydrodynamics.current(model, [left, right])
    return noise / (2 * (left - right) ** 2), float(on_the_right - on_the_left) / (right - left)


def _driven(chain: Chain, theory: Theory, well_time: float, longest_wells: float) -> tuple[float, float]:
    """The relaxation time, and the time that a wall takes to cross the chain."""
    model, rho0, rhoL = theory
    L = chain.L
    net = _net_rate(chain)
    bands = measures.spanned(model.p, min(rho0, rhoL), max(rho0, rhoL))
    least = bands[0][0]
    most = bands[-1][1]
    bulk = theory.bulk_density
    if math.isnan(bulk) and theory.phase not in ("coexistence", "reverse-bias"):
        return well_time, well_time
    if math.isnan(bulk):
        flush = 0.0
    elif hydrodynamics.compressibility(model, bulk) == 0:
        flush = L / net
    else:
        speed = abs(_slopes(model, [bulk], least, most).item())
        flush = min(_ratio(L / 2, speed), _ratio(_OPEN_KPZ * L**1.5, _hop_rate(model, bulk)))
    # A wall between two domains wanders over the chain, or as far from one end as its drift allows.
    left, right = theory.domain_densities
    if math.isnan(left):
        left = rho0
        right = rhoL
    slopes = _slopes(model, [left, right], least, most)
    if left == right or slopes[0] < -1e-5 * net or slopes[1] > 1e-5 * net:
        return flush, 2 * flush
    spread, drift = _wall(model, left, right, slopes)
    over_the_chain = min(_ratio(L**2, np.pi**2 * spread), longest_wells * well_time)
    near_an_end = _ratio(2 * spread, drift**2)
    crossing = min(_ratio(L, abs(drift)), over_the_chain)
    return max(flush, min(over_the_chain, near_an_end)), max(2 * flush, crossing)


def _on_a_ring(chain: HopChain) -> float:
    model = chain.model
    density = chain.particles / chain.L
    if not chain.is_uniform or model._broken_condition(density) is not None:
        return math.nan
    if hydrodynamics.compressibility(model, density) == 0:
        return math.nan
    driven = _ratio(_RING_KPZ * chain.L**1.5, _hop_rate(model, density))
    return min(_diffusive(chain, np.array([density])) / 4, driven)


@lru_cache(maxsize=4096)
def _times(chain: Chain, well_time: float, longest_wells: float, slowing: float) -> tuple[float, float]:
    """The relaxation time, and the time in which a start far from the stationary state is swept out.

    A drift may make the chain slower than diffusion alone, by the factor `slowing` at most.
    """
    if not isinstance(chain, HopChain) or not chain.only_hops or chain.k == math.inf:
        return math.nan, math.nan
    if chain.is_ring:
        return _on_a_ring(chain), 0.0
    model = chain.model
    theory = theory_for(chain)
    if theory is None or not model.p.any():
        return math.nan, math.nan
    diffusive = _diffusive(chain, np.linspace(theory.rho0, theory.rhoL, 41))
    lengths = np.array(extra_lengths(chain))
    if lengths.any():  # slow ends take long to fill the chain
        diffusive += chain.L / model.p.max() / (1 / (lengths + 1)).sum()
    if model.q == 1 or diffusive == math.inf:
        return diffusive, 0.0
    driven, crossing = _driven(chain, theory, well_time, longest_wells)
    return min(slowing * diffusive, driven), crossing


def _is_held_back(theory: Theory) -> bool:
    """Whether a wall between two domains, and not a fan, joins the densities of the ends."""
    return (theory.rhoL - theory.rho0) * (1 - theory.model.q) > 0


def _longest_wells(theory: Theory | None) -> float:
    """The longest that a wall wanders, in units of the well's time. Only the extreme case has a well."""
    if theory is None or not theory.model.extreme or _is_held_back(theory):
        return math.inf
    return 1 if theory.rho0 > 1.5 or theory.rhoL < 0.5 else 4  # one maximal current is enough to push it


def _most_slowing(theory: Theory | None, L: int) -> float:
    """A drift shortens the time, unless it keeps a wall between two domains in the chain."""
    if theory is not None and _is_held_back(theory):
        return math.inf
    if theory is None or math.isnan(theory.shock_velocity):
        return 1
    # In Burgers' equation a domain of N sites carries (pi D / N)^2 / (1 - q) above the maximal current. That
    # restores the shock more slowly than diffusion does, by the second term. Noise only adds to the force.
    q = theory.model.q
    return 1 + (1 - q) * L / (16 * (1 + q))


def times_with_well(chain: Chain, well_time: float) -> tuple[float, float]:
    """The relaxation time, and the time that sweeps out a far start. NaN if unknown."""
    if is_reverse_biased(chain):
        return math.nan, math.nan
    theory = theory_for(chain)
    times = _times(chain, well_time, _longest_wells(theory), _most_slowing(theory, chain.L))
    return times if math.isfinite(sum(times)) else (math.nan, math.nan)


def solved_time(chain: Chain) -> float:
    """The relaxation time that the default of the ensemble current assumes. NaN if unknown."""
    return times_with_well(chain, _solved_well_time(chain))[0]


def relaxation_time(chain: Chain) -> float:
    """The one that the default of the ensemble steady assumes, with a well that was fitted."""
    time = _times(chain, _fitted_well(chain).time, 4, 1)[0]
    return time if math.isfinite(time) else math.nan


def travel_time_with_well(chain: Chain, start: float, tau: float, well: WellScales) -> float:
    """How long a shock that starts at the fraction `start` takes to get where it stays."""
    theory = theory_for(chain)
    if theory is None:
        return 0.0
    distance = abs(theory.stable_position - start) * chain.L
    if not distance > 1:
        return 0.0
    speed = abs(theory.shock_velocity)
    if speed > 0:
        return min(distance / speed, 20 * well.time)
    # In a well it relaxes from that distance down to the well's width.
    return tau * math.log(distance / well.width) if distance > well.width else 0.0


def travel_time(chain: Chain, start: float) -> float:
    return travel_time_with_well(chain, start, relaxation_time(chain), _fitted_well(chain))


def rounded_up(time: float) -> float:
    """To one digit, which is all that an estimate deserves."""
    unit = 10.0 ** math.floor(math.log10(time))
    return float(f"{math.ceil(time / unit) * unit:.1g}")
