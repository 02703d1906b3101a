"""From the cases of a sweep to an experiment: engines, and the limits on its size."""

import logging
import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpumis.common import limits
from gpumis.common.errors import InputError, message
from gpumis.engines import ENGINES, choose_engine, gain_of_fastest
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observables import Measurement, Reading
from gpumis.experiments.point import Case, Point
from gpumis.experiments.schedules import Until
from gpumis.experiments.starts import PerReplica
from gpumis.request import profiles
from gpumis.request.settings import Settings, parse_replicas
from gpumis.request.sweep import Sweep, replicas_by_size
from gpumis.running.sizes import record_bytes
from gpumis.store.layout import Layout

Measure = Callable[[Case], Measurement]

_log = logging.getLogger("gpumis")
_MOST_POINTS_COMPARED = 100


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
    can_overflow = chain.k == math.inf and chain.particles > limits.MAX_OCCUPATION
    if can_overflow and point.first_lattices(np.arange(1)).max() >= limits.MAX_OCCUPATION:
        text = "The start fills a site to the limit of {:g} particles, and more would come. Lower `ring`."
        raise InputError(text, limits.MAX_OCCUPATION)
    if (size := record_bytes(point)) > limits.MAX_BLOCK_BYTES:
        text = "One block of one replica would take {:.3g} GB, and the limit is {:g} GB. Lower `L`"
        if point.samples_in_a_block:
            text += " or `samples`"
        if "pair" in point.variables:
            text += ", or leave out `correlations`"
        text += "."
        raise InputError(text, size / 1e9, limits.MAX_BLOCK_BYTES / 1e9)


def checked_point(point: Point, engine: str) -> Point:
    """With the engine for the one that was asked for. Freezing has no say in that, or seeds would change."""
    point = point.with_freezing(False)
    point = replace(point, engine=choose_engine(point, engine))
    _check_point(point)
    records_it = Reading.FREEZING in ENGINES[point.engine].readings and not isinstance(point.schedule, Until)
    return point.with_freezing(records_it and point.can_freeze)


def build(ensemble: str, settings: Settings, sweep: Sweep, measure: Measure) -> Experiment:
    points = []
    for case, profile in zip(sweep.cases, sweep.profiles, strict=True):
        with profiles.naming(profile):
            points.append(checked_point(case.measured(measure(case), settings.engine), settings.engine))
    wants_advice = settings.engine == "auto" and _log.isEnabledFor(logging.INFO)
    # The gain is rough, and to find it for thousands of genes would take as long as all the rest.
    sample = random.Random(0).sample(points, min(len(points), _MOST_POINTS_COMPARED))
    if wants_advice and (gain := gain_of_fastest(sample)) >= 2:
        text = "`engine` fastest would be about {:.0f} times as fast, with other random numbers."
        _log.info(message(text, gain))
    on_fast_engines = (point for point in sample if Reading.FREEZING not in ENGINES[point.engine].readings)
    if any(not isinstance(point.schedule, Until) and point.can_freeze for point in on_fast_engines):
        text = (
            "This chain can freeze, and this run will not record when. That takes `engine` sequential, "
            "with no `copies` and no `footprint`."
        )
        _log.info(message(text))
    chains = settings.chains
    for line in chains.formats:
        _log.info("Reading %s", line)
    return check_size(Experiment(ensemble, sweep.axes, tuple(points), chains.profiles.law, chains.formats))


def check_size(experiment: Experiment) -> Experiment:
    if (cells := experiment.replicas * len(experiment.points)) > limits.MAX_REPLICAS:
        text = "`replicas` times points is {:.3g}, and the limit is {:g}."
        raise InputError(text, cells, limits.MAX_REPLICAS)
    if (size := Layout(experiment).stored_bytes) > limits.MAX_STORE_BYTES:
        raise InputError(
            "The output would be {:.3g} TB, and the limit is {:g} TB. Use fewer `replicas`, samples or "
            "sites.",
            size / 1e12,
            limits.MAX_STORE_BYTES / 1e12,
        )
    return experiment


def with_replicas(experiment: Experiment, replicas: Any) -> Experiment:
    sizes = [point.chain.L for point in experiment.points]
    counts = replicas_by_size(parse_replicas("replicas", replicas), sizes)
    for point in experiment.points:
        if isinstance(point.start, PerReplica) and counts[point.chain.L] > point.replicas:
            text = "`replicas` cannot rise: that run has a start for each of its {}."
            raise InputError(text, point.replicas)
        if counts[point.chain.L] < point.replicas and point.precision is None:
            text = "`replicas` is the new total, and cannot fall: L = {} already has {}."
            raise InputError(text, point.chain.L, point.replicas)
    points = tuple(
        replace(point, replicas=max(counts[point.chain.L], point.replicas)) for point in experiment.points
    )
    return check_size(replace(experiment, points=points))
