"""How long a chain takes to forget, from its phase and its size.

These are estimates, good to a factor of about two. They set default times and warnings, and no result.
Each constant was fitted to the decay of the total mass, or to the shock's MSD, in chains of 50 to 1000 sites.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.physics import measures, theory
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope

ENOUGH_REPLICAS = 16  # for error bars that need no blocks
_WELL = 0.1  # times L^2.2: a shock that is held between two maximal currents
_OPEN_KPZ, _RING_KPZ = 0.28, 0.15  # times L^1.5: the inverse gaps of the TASEP at density 1/2


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.inf


def _slope(model: Misanthrope, rho: float, least: float, most: float) -> float:
    """The speed J' of a small disturbance, from densities between `least` and `most`."""
    around = np.clip([rho - 1e-6, rho + 1e-6], least, most)
    return float(np.diff(theory.current(model, around))[0] / max(np.diff(around)[0], 1e-300))


def _diffusive(chain: Chain, densities: np.ndarray) -> float:
    """(L / pi)^2 / D, with the mean of D^(-1/2) along the profile. A drift only shortens it."""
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


def _driven(chain: Chain, rho0: float, rhoL: float, longest_wells: float) -> tuple[float, float]:
    """The relaxation time, and the time that a wall takes to cross the chain."""
    model, L, net = chain.model, chain.L, abs(1 - chain.model.q) * chain.slowest_hop
    bands = measures.spanned(model.p, min(rho0, rhoL), max(rho0, rhoL))
    least, most = bands[0][0], bands[-1][1]
    well = _WELL * L**2.2 / net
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
def _times(chain: Chain, longest_wells: float) -> tuple[float, float]:
    """The relaxation time, and the time in which a start far from the stationary state is swept out."""
    model, ends = chain.model, chain.reservoirs
    if ends is not None and model.p.any():
        diffusive = _diffusive(chain, np.linspace(*ends, 41))
        if any(lengths := np.array(chain.extra_lengths)):  # slow ends take long to fill the chain
            diffusive += chain.L / model.p.max() / (1 / (lengths + 1)).sum()
        if model.q == 1 or diffusive == math.inf:
            return diffusive, 0.0
        driven, crossing = _driven(chain, *ends, longest_wells)
        # A drift shortens the time, unless it presses the particles against ends that hardly let them out.
        if longest_wells == math.inf and driven > diffusive and _is_held_back(chain):
            return driven, crossing
        return min(diffusive, driven), crossing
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


def relaxation_time(chain: Chain) -> float:
    """The time in which the slowest mode decays by a factor e. NaN where theory is silent.

    Default times come from it, and a seed keeps its numbers, so it must stay as it is.
    """
    time = _times(chain, 4)[0]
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
    has_well = chain.model.extreme and chain.reservoirs is not None and not _is_held_back(chain)
    times = _times(chain, 4 if has_well else math.inf)
    return times if math.isfinite(sum(times)) else (math.nan, math.nan)


def travel_time(chain: Chain, start: float) -> float:
    """How long a shock that starts at the fraction `start` takes to get where it stays."""
    stable = chain.predicted(theory.stable_position)
    if not (distance := abs(stable - start) * chain.L) > 1:
        return 0.0
    speed = abs(chain.predicted(theory.shock_velocity))
    if speed > 0:
        return min(distance / speed, 20 * _WELL * chain.L**2.2 / ((1 - chain.model.q) * chain.slowest_hop))
    # In a well it relaxes from that distance down to the well's width.
    return relaxation_time(chain) * max(math.log(distance / (0.25 * chain.L**0.75)), 0)


def rounded_up(time: float) -> float:
    """To one digit, which is all that an estimate deserves."""
    unit = 10.0 ** math.floor(math.log10(time))
    return float(f"{math.ceil(time / unit) * unit:.1g}")


class Window(NamedTuple):
    """A time average, to be judged by the relaxation time `tau`. Where that is NaN, it passes."""

    chain: Chain
    tau: float
    start: float  # S / L, or NaN
    replicas: int
    burn_in: float
    t_max: float
    blocks: int
    copies: int = 1  # in each replica. They shrink the error bar, and not the bias of the start.
    sweep_out: float = 0.0  # the time that brings a far start near the stationary state

    def _wait(self, length: float, share: float) -> float:
        """The burn-in that brings the bias of the start down to this `share` of the error bar.

        A start is off by about one standard deviation, the same in all replicas, so more replicas need more.
        """
        tau = self.tau
        bias = math.sqrt(self.replicas * self.copies * min(tau / (2 * length), 1))
        return self.sweep_out + travel_time(self.chain, self.start) + tau * math.log(max(bias / share, 1))

    def is_relaxed(self) -> bool:
        return not self.burn_in < self._wait(self.t_max - self.burn_in, 0.5)

    def has_long_blocks(self) -> bool:
        """Blocks of two relaxation times make error bars a quarter too small."""
        length = (self.t_max - self.burn_in) / self.blocks
        return self.replicas >= ENOUGH_REPLICAS or self.blocks == 1 or not length < 2 * self.tau

    def advised(self) -> tuple[float, float]:
        """A burn-in and a t_max that pass with room to spare. The second is at least ten times the first."""
        tau = self.tau
        length = tau * (10 if self.replicas >= ENOUGH_REPLICAS else 4 * self.blocks)
        wait = rounded_up(max(self._wait(length, 0.1), 3 * tau))
        return wait, max(rounded_up(max(wait, self.burn_in) + length), 10 * wait)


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
