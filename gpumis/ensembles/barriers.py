"""Targets that the shock is driven away from."""

import math

import numpy as np

from gpumis.common.errors import InputError, message, warn
from gpumis.estimates import known_times
from gpumis.experiments.point import Case
from gpumis.model.chain import Chain
from gpumis.theory.kink import front_spread
from gpumis.theory.of_chain import Theory, theory_for
from gpumis.theory.well import predicted_well

_HOPELESS = 25  # the logarithm of a wait that no run outlasts
_LEAST_DIFFUSIVITY = 0.25
_MARGIN = 10  # fast fluctuations, which the theory leaves out, reach a target sooner


def _predicted_width(chain: Chain, theory: Theory) -> float:
    if chain.q == 1:
        return float(front_spread(*theory)) * math.sqrt(chain.L * math.log(chain.L))
    well = predicted_well(chain)
    return math.nan if well is None else well.width()


def _released_width(chain: Chain, theory: Theory) -> float:
    """Every release runs a target that a well of this width can reach, so none of those may be refused."""
    if chain.q == 1:
        return 0.5 * math.sqrt(chain.L * math.log(chain.L)) / (theory.rho0 - theory.rhoL)
    return 0.3 * chain.L**0.75


def _climb(case: Case, theory: Theory, target: float) -> float:
    """The rise of the potential from start to target, in a Gaussian well of width 1. NaN without one."""
    _, direction = case.goal(target)
    bottom = theory.x_star if theory.model.q == 1 else theory.stable_position
    first, last = np.maximum(direction * (np.array(case.way_to(target)) - bottom) * case.chain.L, 0)
    return (last**2 - first**2) / 2


def _least_barrier(case: Case, theory: Theory, target: float) -> float:
    """A low estimate of the logarithm of the wait."""
    chain = case.chain
    goal, direction = case.goal(target)
    against = -direction * theory.shock_velocity
    if against > 0:  # drift times distance over diffusivity
        left, right = theory.domain_densities
        diffusivity = max(_LEAST_DIFFUSIVITY, 0.5 / (left - right) - 0.5) / chain.unit_time
        return against * abs(goal - case.start.doubled_shock) / 2 / diffusivity
    climb = _climb(case, theory, target)
    if against < 0 or not climb > 0:
        return 0
    return climb / np.fmax(_predicted_width(chain, theory), _released_width(chain, theory)) ** 2


def _outlasts(case: Case, theory: Theory, target: float, time: float) -> bool:
    """Whether theory puts the mean wait beyond `time`."""
    chain = case.chain
    climb = _climb(case, theory, target)
    if not climb > 0:  # the way down a well never takes so long
        return False
    if (well := predicted_well(chain)) is not None:
        return well.passage_time(*case.way_to(target)) > time
    if not front_spread(*theory) > 0:
        return False
    barrier = climb / _predicted_width(chain, theory) ** 2
    return barrier > math.log(time / known_times(chain)[0])


def check_reachable(case: Case, target: float, t_max: float) -> None:
    """Refuse a target that is surely out of reach, and warn of one that the default `t_max` will miss."""
    if (theory := theory_for(case.chain)) is None:
        return
    L = case.chain.L
    if _least_barrier(case, theory, target) > _HOPELESS:
        raise InputError(
            "The shock is driven away from `target` {:g}, and would practically never reach it at L = {}. "
            "Give `t_max` to run it anyway, with censoring.",
            target,
            L,
        )
    if _outlasts(case, theory, target, _MARGIN * t_max):
        text = "By theory most replicas will miss `target` {:g} at L = {}. Give a `t_max` to give up sooner."
        warn(message(text, target, L))
