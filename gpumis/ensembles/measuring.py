"""From the bare points of a sweep to points that can run."""

import dataclasses
import logging
from collections.abc import Callable

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.common.messages import message
from gpumis.common.options import Setup
from gpumis.engines import CHOICES, choose_engine, copies_for, gain_of_fastest
from gpumis.experiments.ensemble import Settings, ensemble_named
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.point import Point
from gpumis.physics import profiles
from gpumis.running.sizes import check_size
from gpumis.store import schema

_log = logging.getLogger("gpumis")


def _check_point(point: Point) -> None:
    chain = point.chain
    if (spread := chain.fastest_rate / chain.slowest_rate) > limits.MAX_RATE_SPREAD * (1 + 1e-9):
        raise InputError(
            "The rates span a factor of {:.3g}, and the limit is {:g}. Bring them closer, or set the "
            "slowest (`q` or a bond's factor times a rate counts) to 0.",
            spread,
            limits.MAX_RATE_SPREAD,
        )
    if point.schedule.end_time > chain.longest_time:
        raise InputError(
            "The run would last to time {:.3g}, and the limit for these rates and this `L` is {:.3g}. "
            "Lower `t_max`.",
            point.schedule.end_time,
            chain.longest_time,
        )
    if (size := schema.record_bytes(point)) > limits.MAX_BLOCK_BYTES:
        raise InputError(
            "One block of `correlations` or `observe` would take {:.3g} GB, and the limit is {:g} GB. "
            "Lower `L`.",
            size / 1e9,
            limits.MAX_BLOCK_BYTES / 1e9,
        )


def measure(experiment: Experiment, setup: Setup, settings: Callable[[Point], Settings]) -> Experiment:
    """Give each point the schedule and the observables of its `settings`, and an engine. Check the limits."""
    given, points = setup.get("engine"), []
    engine = checks.choice("engine", "auto" if given is None else given, CHOICES)
    copies = copies_for(setup.get("copies"), engine)
    for index, bare in enumerate(experiment.points):
        with profiles.naming(experiment.profile_of(index)):
            point = dataclasses.replace(bare, copies=copies)
            point = ensemble_named(experiment.ensemble).measuring(point, settings(point))
            points.append(dataclasses.replace(point, engine=choose_engine(point, engine)))
            _check_point(points[-1])
    if engine == "auto" and _log.isEnabledFor(logging.INFO) and (gain := gain_of_fastest(points)) >= 2:
        _log.info(
            message("`engine` fastest would be about {:.0f} times as fast, with other random numbers.", gain)
        )
    return check_size(dataclasses.replace(experiment, points=tuple(points)))
