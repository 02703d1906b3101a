"""Targets that the shock is driven away from."""

import math

import numpy as np

from gpumis.common.errors import InputError, warn
from gpumis.common.messages import message
from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.physics import starts, theory
from gpumis.physics.chain import Chain
from gpumis.physics.kink import front_spread
from gpumis.physics.relaxation import known_times
from gpumis.physics.well import predicted_well, shock_width

_HOPELESS = 25  # the logarithm of a wait that no run outlasts
_LEAST_DIFFUSIVITY = 0.25
_MARGIN = 10  # fast fluctuations, which the theory leaves out, reach a target sooner


def _predicted_width(chain: Chain) -> float:
    if chain.model.q == 1:
        return chain.predicted(front_spread) * math.sqrt(chain.L * math.log(chain.L))
    return chain.predicted(shock_width, chain.L)


def _released_width(chain: Chain) -> float:
    """Every release runs a target that a well of this width can reach, so none of those may be refused."""
    if chain.model.q == 1:
        drop = chain.predicted(lambda _, left, right: left - right)
        return 0.5 * math.sqrt(chain.L * math.log(chain.L)) / drop
    return 0.3 * chain.L**0.75


def _climb(point: Point) -> float:
    """The rise of the potential from start to target, in a Gaussian well of width 1. NaN without one."""
    chain, (_, direction) = point.chain, point.goal()
    bottom = chain.predicted(theory.x_star if chain.model.q == 1 else theory.stable_position)
    first, last = np.maximum(direction * (np.array(point.way()) - bottom) * chain.L, 0)
    return (last**2 - first**2) / 2


def _least_barrier(point: Point) -> float:
    """A low estimate of the logarithm of the wait."""
    chain, (goal, direction) = point.chain, point.goal()
    against = -direction * chain.predicted(theory.shock_velocity)
    if against > 0:  # drift times distance over diffusivity
        jump = chain.predicted(lambda *ends: np.subtract(*theory.domain_densities(*ends)))
        diffusivity = max(_LEAST_DIFFUSIVITY, 0.5 / jump - 0.5) / chain.unit_time
        return against * abs(goal - starts.doubled_shock(point.start)) / 2 / diffusivity
    if against < 0 or not (climb := _climb(point)) > 0:
        return 0
    return climb / np.fmax(_predicted_width(chain), _released_width(chain)) ** 2


def _outlasts(point: Point, time: float) -> bool:
    """Whether theory puts the mean wait beyond `time`."""
    chain = point.chain
    if (well := predicted_well(chain)) is not None:
        return well.passage_time(*point.way()) > time
    if not chain.predicted(front_spread) > 0:
        return False
    return _climb(point) / _predicted_width(chain) ** 2 > math.log(time / known_times(chain)[0])


def check_reachable(point: Point) -> None:
    """Refuse a target that is surely out of reach, and warn of one that the default `t_max` will miss."""
    assert isinstance(point.schedule, Until)
    target, L = point.schedule.target, point.chain.L
    if _least_barrier(point) > _HOPELESS:
        raise InputError(
            "The shock is driven away from `target` {:g}, and would practically never reach it at L = {}. "
            "Give `t_max` to run it anyway, with censoring.",
            target,
            L,
        )
    if _outlasts(point, _MARGIN * point.schedule.t_max):
        text = "By theory most replicas will miss `target` {:g} at L = {}. Give a `t_max` to give up sooner."
        warn([message(text, target, L)])
