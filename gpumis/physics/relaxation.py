"""How long a chain takes to forget, from its phase and its size.

These are estimates, good to a factor of about two. They set default times and warnings, and no result.
The shock's well comes from theory. Each other constant was fitted to the decay of the total mass, or to the
shock's MSD, in chains of 50 to 1000 sites.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.physics import measures, theory
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope
from gpumis.physics.well import rough_well

_OPEN_KPZ, _RING_KPZ = 0.28, 0.15  # times L^1.5: the inverse gaps of the TASEP at density 1/2


class _Scales(NamedTuple):
    """Of a shock that is held between two maximal currents."""

    time: float
    width: float


def _net_rate(chain: Chain) -> float:
    return abs(1 - chain.model.q) * chain.slowest_hop


def _released_well(chain: Chain) -> _Scales:
    """Fits, from which the default times of stream version 1 come. Theory would change a seed's numbers."""
    return _Scales(_ratio(0.1 * chain.L**2.2, _net_rate(chain)), 0.25 * chain.L**0.75)


@lru_cache(maxsize=4096)
def _known_well(chain: Chain) -> _Scales:
    """A chain with no well of its own gets the limit of the paper's, to bound a slow drift near one."""
    if (well := rough_well(chain)) is None:
        return _Scales(_ratio(chain.L**2 / 3, _net_rate(chain)), math.nan)
    return _Scales(well.relaxation_time(), well.width())


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.inf


def _slope(model: Misanthrope, rho: float, least: float, most: float) -> float:
    """The speed J' of a small disturbance, from densities between `least` and `most`."""
    around = np.clip([rho - 1e-6, rho + 1e-6], least, most)
    return float(np.diff(theory.current(model, around))[0] / max(np.diff(around)[0], 1e-300))


def _diffusive(chain: Chain, densities: np.ndarray) -> float:
    """(L / pi)^2 / D, with the mean of D^(-1/2) along the profile."""
    model = chain.model
    densities = densities[theory.compressibility(model, densities) > 0]
    weights = model.weights(densities)
    hops = np.einsum("...m,mn,...n->...", weights, model.p, weights) * (1 + model.q) / 2
    if not len(hops) or not (hops > 0).all():
        return math.inf
    return float(chain.L / np.pi * np.sqrt(theory.compressibility(model, densities) / hops).mean()) ** 2


def _hop_rate(model: Misanthrope, rho: float) -> float:
    """The net rate of the TASEP that has this current and this compressibility."""
    return _ratio(abs(float(theory.current(model, rho))), float(theory.compressibility(model, rho)))


def _wall(model: Misanthrope, left: float, right: float, slopes: np.ndarray) -> tuple[float, float]:
    """The diffusivity and the drift of a wall between two densities, at which J' is `slopes`."""
    spread = float(abs(slopes) @ theory.compressibility(model, [left, right])) / (2 * (left - right) ** 2)
    return spread, float(np.diff(theory.current(model, [left, right]))[0]) / (right - left)


def _driven(chain: Chain, rho0: float, rhoL: float, well: float, longest_wells: float) -> tuple[float, float]:
    """The relaxation time, and the time that a wall takes to cross the chain."""
    model, L, net = chain.model, chain.L, _net_rate(chain)
    bands = measures.spanned(model.p, min(rho0, rhoL), max(rho0, rhoL))
    least, most = bands[0][0], bands[-1][1]
    bulk = float(theory.bulk_density(model, rho0, rhoL))
    if math.isnan(bulk) and theory.phase(model, rho0, rhoL) not in ("coexistence", "reverse-bias"):
        return well, well
    if math.isnan(bulk):
        flush = 0.0
    elif theory.compressibility(model, bulk) == 0:
        flush = L / net
    else:
        speed = abs(_slope(model, bulk, least, most))
        flush = min(_ratio(L / 2, speed), _ratio(_OPEN_KPZ * L**1.5, _hop_rate(model, bulk)))
    # A wall between two domains wanders over the chain, or as far from one end as its drift allows.
    left, right = map(float, theory.domain_densities(model, rho0, rhoL))
    left, right = (rho0, rhoL) if math.isnan(left) else (left, right)
    slopes = np.array([_slope(model, rho, least, most) for rho in (left, right)])
    if left == right or slopes[0] < -1e-5 * net or slopes[1] > 1e-5 * net:
        return flush, 2 * flush
    spread, drift = _wall(model, left, right, slopes)
    over_the_chain = min(_ratio(L**2, np.pi**2 * spread), longest_wells * well)
    crossing = min(_ratio(L, abs(drift)), over_the_chain)
    return max(flush, min(over_the_chain, _ratio(2 * spread, drift**2))), max(2 * flush, crossing)


@lru_cache(maxsize=4096)
def _times(chain: Chain, well: float, longest_wells: float, slowing: float) -> tuple[float, float]:
    """The relaxation time, and the time in which a start far from the stationary state is swept out.

    A drift may make the chain slower than diffusion alone, by the factor `slowing` at most.
    """
    model, ends = chain.model, chain.reservoirs
    if ends is not None and model.p.any():
        diffusive = _diffusive(chain, np.linspace(*ends, 41))
        if any(lengths := np.array(chain.extra_lengths)):  # slow ends take long to fill the chain
            diffusive += chain.L / model.p.max() / (1 / (lengths + 1)).sum()
        if model.q == 1 or diffusive == math.inf:
            return diffusive, 0.0
        driven, crossing = _driven(chain, *ends, well, longest_wells)
        return min(slowing * diffusive, driven), crossing
    rho = chain.particles / chain.L
    if chain.ring is None or not chain.is_uniform or model._broken_condition(rho) is not None:
        return math.nan, math.nan
    if theory.compressibility(model, rho) == 0:
        return math.nan, math.nan
    driven = _ratio(_RING_KPZ * chain.L**1.5, _hop_rate(model, rho))
    return min(_diffusive(chain, np.array([rho])) / 4, driven), 0.0


def _is_held_back(chain: Chain) -> bool:
    """Whether a wall between two domains, and not a fan, joins the densities of the ends."""
    assert chain.reservoirs is not None
    return bool((chain.reservoirs[1] - chain.reservoirs[0]) * (1 - chain.model.q) > 0)


def _longest_wells(chain: Chain) -> float:
    """The longest that a wall wanders, in units of the well's time. Only the extreme case has a well."""
    if not chain.model.extreme or chain.reservoirs is None or _is_held_back(chain):
        return math.inf
    rho0, rhoL = chain.reservoirs
    return 1 if rho0 > 1.5 or rhoL < 0.5 else 4  # one maximal current is enough to push the wall


def _most_slowing(chain: Chain) -> float:
    """A drift shortens the time, unless it keeps a wall between two domains in the chain."""
    if chain.reservoirs is not None and _is_held_back(chain):
        return math.inf
    if math.isnan(chain.predicted(theory.shock_velocity)):
        return 1
    # In Burgers' equation a domain of N sites carries (pi D / N)^2 / (1 - q) above the maximal current. That
    # restores the shock more slowly than diffusion does, by the second term. Noise only adds to the force.
    q = chain.model.q
    return 1 + (1 - q) * chain.L / (16 * (1 + q))


def relaxation_time(chain: Chain) -> float:
    """The time in which the slowest mode decays by a factor e. NaN where theory is silent.

    Default times come from it, and a seed keeps its numbers, so it must stay as it is.
    """
    time = _times(chain, _released_well(chain).time, 4, 1)[0]
    return time if math.isfinite(time) else math.nan


def is_reverse_biased(chain: Chain) -> bool:
    """Whether domains that carry no current share the chain. It then relaxes exponentially slowly in L."""
    if chain.reservoirs is None or chain.model.q == 1:
        return False
    return chain.predicted(theory.stationary_current) == 0 and math.isnan(
        chain.predicted(theory.bulk_density)
    )


@lru_cache(maxsize=4096)
def known_times(chain: Chain) -> tuple[float, float]:
    """For warnings: the relaxation time, and the time that sweeps out a far start. NaN if unknown."""
    if is_reverse_biased(chain):
        return math.nan, math.nan
    times = _times(chain, _known_well(chain).time, _longest_wells(chain), _most_slowing(chain))
    return times if math.isfinite(sum(times)) else (math.nan, math.nan)


def _travel_time(chain: Chain, start: float, tau: float, well: _Scales) -> float:
    stable = chain.predicted(theory.stable_position)
    if not (distance := abs(stable - start) * chain.L) > 1:
        return 0.0
    speed = abs(chain.predicted(theory.shock_velocity))
    if speed > 0:
        return min(distance / speed, 20 * well.time)
    # In a well it relaxes from that distance down to the well's width.
    return tau * math.log(distance / well.width) if distance > well.width else 0.0


def travel_time(chain: Chain, start: float) -> float:
    """For default times: how long a shock that starts at the fraction `start` takes to get where it stays."""
    return _travel_time(chain, start, relaxation_time(chain), _released_well(chain))


def known_travel_time(chain: Chain, start: float) -> float:
    """The same for warnings."""
    return _travel_time(chain, start, known_times(chain)[0], _known_well(chain))


def rounded_up(time: float) -> float:
    """To one digit, which is all that an estimate deserves."""
    unit = 10.0 ** math.floor(math.log10(time))
    return float(f"{math.ceil(time / unit) * unit:.1g}")


def msd_excess(chain: Chain, lag: np.ndarray) -> np.ndarray:
    """What the MSD of a shock on the coexistence line has on top of 2 D t.

    S jitters over the spacing of the 2s and the 0s. Each domain also moves it as t^0.6, until the
    domain's own drift J' takes over, which is late near a maximal current.
    """
    assert chain.reservoirs is not None
    model, excess = chain.model, np.zeros(len(lag))
    for rho, rate in zip(
        theory.domain_densities(model, *chain.reservoirs), model.p[[2, 1], [1, 0]], strict=True
    ):
        spacing = max(abs(rho - 1), 1 / chain.L)
        growth = 0.48 * ((1 + model.q) ** 2 * rate * lag) ** 0.6
        saturation = 0.275 / (1 - model.q) / max(1 - 2 * spacing, 1e-9) ** 2
        excess += 0.2 / (1 - model.q) / spacing**2 + growth / np.hypot(1, growth / saturation)
    return excess
