"""How long each ensemble runs by default."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpumis.defaults import relaxation
from gpumis.defaults.relaxation import rounded_up
from gpumis.experiments import starts
from gpumis.experiments.point import Case
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.moves import Place
from gpumis.theory import hydrodynamics
from gpumis.theory.of_chain import theory_for

SAMPLES = 101
BLOCKS = 16

ENOUGH_REPLICAS = 16  # for error bars that need no blocks


class TimeAverage(NamedTuple):
    """It is judged by the relaxation time `tau`. Where that is NaN, it passes."""

    chain: Chain
    tau: float
    approach: float  # the time that brings the start near the stationary state
    replicas: int
    burn_in: float
    t_max: float
    blocks: int
    copies: int = 1  # in each replica. They shrink the error bar, and not the bias of the start.

    def _wait(self, length: float, share: float) -> float:
        """The burn-in that brings the bias of the start down to this `share` of the error bar.

        A start is off by about one standard deviation, the same in all replicas, so more replicas need more.
        """
        tau = self.tau
        bias = math.sqrt(self.replicas * self.copies * min(tau / (2 * length), 1))
        return self.approach + tau * math.log(max(bias / share, 1))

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


def _to_digits(time: float, digits: int) -> float:
    return float(f"{time:.{digits}g}")


def for_first_passage(chain: Chain) -> float:
    """A hundred times the mean in the paper's cases."""
    far = max(1e5, 50 * chain.L**2.2) / chain.slowest_hop
    return min(_to_digits(far, 1), chain.longest_time)


def for_freezing(chain: Chain) -> float:
    """Far beyond the time of a critical or a diffusing chain. An active one lives exponentially long in L."""
    slowest = min(chain.slowest_rate, *chain.rates_at(*Place), math.inf)
    return min(_to_digits(max(1e5, 50 * chain.L**2) / slowest, 1), chain.longest_time)


def for_trajectory(chain: Chain) -> float:
    return _to_digits(25 * chain.L * chain.unit_time, 2)


def for_msd(chain: Chain, position: float) -> float:
    """12.5 L as in the paper, or less so that a shock that starts at this site stays clear of the ends."""
    usual = 12.5 * chain.L
    # The shock moves by the net drift, which is what leftward hops leave of the rates.
    net = 1 - chain.q if chain.q < 1 else 1
    bounds = [usual * chain.unit_time / net, chain.longest_time / 2]
    if net < 1:  # but a chain too short for so weak a drift is filled by diffusion first
        bounds.append(max(usual, chain.L**2 / 4) * chain.unit_time)
    distance = max(min(position, chain.L - position), 4)
    theory = theory_for(chain)
    if theory is not None and theory.shock_diffusivity > 0:  # four standard deviations must fit
        bounds.append((distance / 4) ** 2 / (2 * theory.shock_diffusivity))
    elif theory is not None and abs(theory.shock_velocity) > 0:
        bounds.append(distance / (2 * abs(theory.shock_velocity)))
    return _to_digits(min(bounds), 2)


def burn_in_for(t_max: float) -> float:
    return t_max / 10


def for_steady(case: Case, burn_in: float | None, blocks: int) -> float:
    """10^6 for the paper's rates, unless the chain relaxes too slowly for that."""
    chain = case.chain
    usual = max(_to_digits(1e6 * chain.unit_time, 1), 10 * (burn_in or 0))
    average = TimeAverage(
        chain,
        relaxation.relaxation_time(chain),
        relaxation.travel_time(chain, starts.shock_fraction(chain, case.start)),
        case.replicas,
        burn_in_for(usual) if burn_in is None else burn_in,
        usual,
        blocks,
        case.copies,
    )
    if average.is_relaxed() and average.has_long_blocks():
        return usual
    _, advised = average.advised()
    return max(min(advised, chain.longest_time), usual)


def for_stationary_current(chain: Chain) -> float:
    """A hundred relaxation times."""
    tau = relaxation.solved_time(chain)
    if math.isnan(tau):
        tau = chain.L * chain.unit_time
    return rounded_up(100 * tau)


def reach(chain: Chain, initial: str | None, time: float) -> float:
    """From how far away a bond can have had news by this time: by drift, and by diffusion on top of it."""
    if not isinstance(chain, HopChain) or chain.k == math.inf:
        return chain.fastest_rate * time + 2.5 * math.sqrt(chain.fastest_rate * time)
    model = chain.model
    fastest = 1 if chain.factors is None else chain.factors.max()
    if chain.has_long_particles:
        speed = chain.particle_length * model.p.max()  # a hole moves back by a whole particle
    elif model.k == 1 and model.q < 1 and initial == "step":
        speed = (1 - model.q) * model.p.max() / 4  # only the particles and holes that have crossed matter
    elif model._broken_condition(0, model.k) is None:
        steps = 10 if chain.has_large_sites else 100
        currents = hydrodynamics.current(model, np.linspace(0, model.k, steps * model.k + 1))
        speed = abs(np.diff(currents)).max() * steps
    else:
        speed = abs(1 - model.q) * model.p.max()
    return speed * fastest * time + 2.5 * math.sqrt(model.p.max() * max(model.q, 1) * fastest * time)


def for_current(chain: Chain, initial: str | None, bonds: Iterable[int]) -> float:
    """Just before these bonds feel the ends."""
    distance = max(min(map(chain.distance_to_end, bonds)), chain.L / 8)
    # The reach is speed t + spread sqrt(t), so two values give both.
    near = reach(chain, initial, 1)
    far = reach(chain, initial, 4)
    speed = max(far / 2 - near, 0)
    spread = 2 * near - far / 2
    time = (2 * distance / (spread + math.sqrt(spread**2 + 4 * speed * distance))) ** 2 if near else 1.0
    return min(_to_digits(0.94 * time, 2), chain.longest_time)  # so that rounding cannot pass that time
