"""Roughly how long a replica runs, for estimates of work."""

from gpumis.experiments.point import Point
from gpumis.experiments.schedules import Until
from gpumis.physics import theory
from gpumis.physics.well import rough_well


def _passage_time(point: Point) -> float:
    chain, (start, target) = point.chain, point.way()
    if (well := rough_well(chain)) is not None:
        return well.passage_time(start, target)
    wandering = chain.L**2 / chain.slowest_hop
    speed = chain.predicted(theory.shock_velocity)
    return min((target - start) * chain.L / speed, wandering) if speed * (target - start) > 0 else wandering


def expected_time(point: Point) -> float:
    if isinstance(point.schedule, Until):
        return min(point.schedule.t_max, _passage_time(point))
    return point.schedule.end_time
