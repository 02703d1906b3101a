"""Rough times and distances, for warnings, pilot runs and sharing out work. No default depends on them."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpumis.defaults import relaxation
from gpumis.defaults.relaxation import WellScales
from gpumis.defaults.times import reach
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until, shock_target
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.moves import Place
from gpumis.theory.of_chain import Theory, theory_for, theory_of_ends
from gpumis.theory.well import rough_well


@lru_cache(maxsize=4096)
def _well_scales(chain: Chain) -> WellScales:
    well = rough_well(chain)
    if well is None:
        return relaxation.limiting_well(chain)
    return WellScales(well.relaxation_time(), well.width())


@lru_cache(maxsize=4096)
def known_times(chain: Chain) -> tuple[float, float]:
    """The relaxation time, and the time that sweeps out a far start. NaN if unknown."""
    if isinstance(chain, HopChain) and chain.k == 1 and not chain.only_hops:
        # Two copies of the chain forget each difference at least this fast, whatever the hops do.
        renewal = 1 / ((chain.attach or 0) + (chain.detach or 0))
        by_hops, _ = known_times(replace(chain, attach=None, detach=None))
        return float(np.fmin(renewal, by_hops)), 0.0
    return relaxation.times_with_well(chain, _well_scales(chain).time)


def known_travel_time(chain: Chain, start: float) -> float:
    """How long a shock that starts at the fraction `start` takes to get where it stays."""
    return relaxation.travel_time_with_well(chain, start, known_times(chain)[0], _well_scales(chain))


def _passage_time(point: Point, goal: float) -> float:
    chain = point.chain
    start, target = point.way_to(goal)
    if (well := rough_well(chain)) is not None:
        return well.passage_time(start, target)
    wandering = chain.L**2 / chain.slowest_hop
    theory = theory_for(chain)
    if theory is not None and theory.shock_velocity * (target - start) > 0:
        return min((target - start) * chain.L / theory.shock_velocity, wandering)
    return wandering


def expected_time(point: Point) -> float:
    """How long a replica runs."""
    if (target := shock_target(point.schedule)) is not None:
        return min(point.schedule.t_max, _passage_time(point, target))
    if isinstance(point.schedule, Until):  # as long as diffusion takes to reach all of the chain
        return min(point.schedule.t_max, point.chain.L**2 / point.chain.fastest_rate)
    return point.schedule.end_time


def msd_excess(theory: Theory, L: int, lag: np.ndarray) -> np.ndarray:
    """What the MSD of a shock on the coexistence line has on top of 2 D t.

    S jitters over the spacing of the 2s and the 0s. Each domain also moves it as t^0.6, until the
    domain's own drift J' takes over, which is late near a maximal current.
    """
    model = theory.model
    excess = np.zeros(len(lag))
    for rho, rate in zip(theory.domain_densities, model.p[[2, 1], [1, 0]], strict=True):
        spacing = max(abs(rho - 1), 1 / L)
        growth = 0.48 * ((1 + model.q) ** 2 * rate * lag) ** 0.6
        saturation = 0.275 / (1 - model.q) / max(1 - 2 * spacing, 1e-9) ** 2
        excess += 0.2 / (1 - model.q) / spacing**2 + growth / np.hypot(1, growth / saturation)
    return excess


def _is_free_step(chain: Chain, initial: str | None) -> bool:
    """Whether it starts from a step that its ends continue, so that nothing happens there at first."""
    theory = theory_of_ends(chain)
    if initial != "step" or theory is None or theory.model.q >= 1:
        return False
    return not chain.has_leftward_ends and (theory.rho0, theory.rhoL) == (chain.k, 0)


def feels_the_ends(chain: Chain, initial: str | None, bond: int, time: float) -> bool:
    if not _is_free_step(chain, initial):
        return reach(chain, None, time) > chain.distance_to_end(bond)
    if reach(chain, None, time) < chain.L / 2 - 1:  # the fan has yet to arrive there
        return False
    return reach(chain, initial if bond == chain.middle_bond else None, time) > chain.distance_to_end(bond)


def size_clear_of_the_ends(chain: Chain, initial: str | None, time: float) -> float:
    """An L whose middle bond does not feel them by this time."""
    return 2 * reach(chain, initial if _is_free_step(chain, initial) else None, time) + 4


def is_tracy_widom(chain: Chain, initial: str | None, bond: int, time: float) -> bool:
    """Whether the crossings tend to that law, as at a step of an endless chain (Johansson, 2000)."""
    is_exclusion = chain.only_hops and chain.k == 1 and not chain.has_long_particles
    if not is_exclusion or chain.q >= 1 or not chain.rates_at(Place.PAIR) or not chain.is_uniform:
        return False
    if chain.is_ring and reach(chain, initial, time) > min(chain.particles, chain.L - chain.particles):
        return False  # the particles or the holes run out
    return initial == "step" and bond == chain.middle_bond and not feels_the_ends(chain, initial, bond, time)


@lru_cache(maxsize=1024)
def _rough_current(chain: HopChain) -> float:
    if (theory := theory_for(chain)) is not None:
        return theory.current
    typical_rate = math.sqrt(chain.slowest_rate * chain.model.p.max() / chain.model.k)
    bulk = typical_rate / (1 + math.sqrt(chain.particle_length)) ** 2
    return min(bulk, max(chain.boundary.alpha), max(chain.boundary.beta))


def is_short(point: Point) -> bool:
    """Whether the run ends long before anything has crossed its chain, which is a long one."""
    chain = point.chain
    return chain.L >= 1024 and point.schedule.end_time * chain.fastest_rate < chain.L / 4


def rows_needed(point: Point[HopChain], time: float) -> float:
    """For the engines that find crossings row by row."""
    rows = 1 + _rough_current(point.chain) * time
    if point.needs & {Reading.DENSITY, Reading.SNAPSHOTS}:  # what is on the lattice is followed to the ends
        followed: float = point.chain.L
        if is_short(point):
            followed = min(followed, 4 * time * point.chain.fastest_rate + 200)
        rows += followed / 4 / point.chain.particle_length
    return rows
