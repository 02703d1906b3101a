"""The memory that a replica takes, and the pages that keep it bounded."""

import math

from gpumis.engines import ENGINES
from gpumis.engines.layout import HEADER_WORDS
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observed import OfConfigurations
from gpumis.experiments.point import Point

PAGE_BYTES = 2**23


def _result_bytes(point: Point) -> int:
    """What one record of a replica adds to the variables that are made from its snapshots."""
    made = [each for each in point.observables if isinstance(each, OfConfigurations)]
    return sum(8 * math.prod(each.shape(point.chain)) for each in made)


def _state_bytes(point: Point) -> int:
    """What one record adds to a replica's state, its time included."""
    page = ENGINES[point.engine].page
    return 8 * max(
        (sum(page.record_words(each).values()) + 2) * each.schedule.samples_each for each in point.passes
    )


def record_bytes(point: Point) -> int:
    return _state_bytes(point) + _result_bytes(point)


def page_length_of(experiment: Experiment) -> int:
    largest = max(map(record_bytes, experiment.points))
    return min(max(PAGE_BYTES // largest, 1), experiment.schedule.records)


def page_bytes(point: Point, length: int) -> int:
    """About those of one replica's state, or of its results if they are larger."""
    records = min(length, point.schedule.records)
    fixed = 8 * (
        HEADER_WORDS + ENGINES[point.engine].site_words * point.chain.L * point.chain.site_type.itemsize
    )
    return max(int(fixed) + records * _state_bytes(point), records * _result_bytes(point))
