"""Roughly how long a replica runs, for estimates of work."""

from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.physics import theory


def _passage_time(point: Point) -> float:
    chain = point.chain
    if chain.model.extreme and chain.rho0 is not None and chain.rhoL is not None:
        speed = float(theory.shock_velocity(chain.model, chain.rho0, chain.rhoL)) * point.goal()[1]
        if speed > 0:
            return min(0.6 * chain.L / speed, chain.L**2.2 / chain.slowest_rate)
    return 0.2 * chain.L**2.2 / chain.slowest_rate


def expected_time(point: Point) -> float:
    if isinstance(point.schedule, Until):
        return min(point.schedule.t_max, _passage_time(point))
    return point.schedule.end_time
