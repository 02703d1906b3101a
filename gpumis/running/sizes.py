"""The memory that a replica takes, and the pages that keep it bounded."""

import math

from gpumis.engines import ENGINES
from gpumis.engines.layout import HEADER_WORDS
from gpumis.engines.page import lattice_words
from gpumis.experiments.experiment import Experiment
from gpumis.experiments.observed import OfConfigurations
from gpumis.experiments.point import Point

PAGE_BYTES = 2**23


def _result_bytes(point: Point) -> int:
    """What one record of a replica adds to the variables that are made from its snapshots."""
    made = [each for each in point.observables if isinstance(each, OfConfigurations)]
    return sum(8 * math.prod(each.shape(point.chain)) for each in made)


def _state_bytes(point: Point) -> int:
    """What one record adds to a replica's state, its times included."""
    words = sum(ENGINES[point.engine].page.record_words(point).values()) + 2
    return 8 * (words + point.samples_in_a_block * (lattice_words(point.chain) + 1))


def record_bytes(point: Point) -> int:
    return _state_bytes(point) + _result_bytes(point)


def page_length_of(experiment: Experiment) -> int:
    largest = max(map(record_bytes, experiment.points))
    # Long runs have many snapshots, and a GPU must hold those of all its replicas at once.
    room = PAGE_BYTES // 8 if experiment.common.has_snapshots_in_blocks else PAGE_BYTES
    return min(max(room // largest, 1), experiment.schedule.records)


def page_bytes(point: Point, length: int) -> int:
    """About those of one replica's state, or of its results if they are larger."""
    records = min(length, point.schedule.records)
    fixed = 8 * (
        HEADER_WORDS + ENGINES[point.engine].site_words * point.chain.L * point.chain.site_type.itemsize
    )
    return max(int(fixed) + records * _state_bytes(point), records * _result_bytes(point))
