"""Rough work, for ordering batches and for progress. No result depends on it."""

import math

from gpumis.engines.sequential import attempt_rate
from gpumis.experiment import Point
from gpumis.physics import theory

_HOPS_PER_ATTEMPT = 2  # in time taken
_HOPS_PER_ROW = 130


def _passage_time(point: Point) -> float:
    chain = point.chain
    if chain.model.extreme and chain.rho0 is not None and chain.rhoL is not None:
        speed = float(theory.shock_velocity(chain.model, chain.rho0, chain.rhoL)) * point.goal()[1]
        if speed > 0:
            return min(0.6 * chain.L / speed, chain.L**2.2 / chain.slowest_rate)
    return 0.2 * chain.L**2.2 / chain.slowest_rate


def replica_cost(point: Point) -> float:
    """The work of one replica, in hops of the `passage` engine."""
    chain = point.chain
    time = point.end_time if point.target is None else min(point.t_max, _passage_time(point))
    if point.engine == "passage":
        rate = math.sqrt(chain.slowest_rate * chain.model.p.max() / chain.model.k) / 4
        return (chain.L + _HOPS_PER_ROW) * (1 + rate * time)
    return _HOPS_PER_ATTEMPT * chain.L * (1 + attempt_rate(chain) * time)
