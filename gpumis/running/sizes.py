"""How many replicas an experiment has, and whether it may be that large."""

import dataclasses
import itertools
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.experiments.experiment import Experiment
from gpumis.store import schema


def replica_counts(replicas: Any, sizes: tuple[float, ...]) -> dict[float, int]:
    counts = [
        checks.whole("replicas", count, 1, limits.MAX_REPLICAS)
        for count in checks.as_list("replicas", replicas)
    ]
    if len(counts) not in (1, len(sizes)):
        raise InputError(
            "`replicas` must be one number, or one for each of the {} values of `L`.", len(sizes)
        )
    return dict(zip(sizes, itertools.cycle(counts)))


def check_size(experiment: Experiment) -> Experiment:
    if (cells := experiment.replicas * len(experiment.points)) > limits.MAX_REPLICAS:
        raise InputError(
            "`replicas` times points is {:.3g}, and the limit is {:g}.", cells, limits.MAX_REPLICAS
        )
    if (size := schema.total_bytes(experiment)) > limits.MAX_STORE_BYTES:
        raise InputError(
            "The output would be {:.3g} TB, and the limit is {:g} TB. Use fewer `replicas`, samples or "
            "sites.",
            size / 1e12,
            limits.MAX_STORE_BYTES / 1e12,
        )
    return experiment


def with_replicas(experiment: Experiment, replicas: Any) -> Experiment:
    counts = replica_counts(replicas, tuple(dict.fromkeys(each.chain.L for each in experiment.points)))
    for point in experiment.points:
        if point.start.kind == "listed" and counts[point.chain.L] > point.replicas:
            raise InputError(
                "`replicas` cannot rise: that run has a start for each of its {}.", point.replicas
            )
        if counts[point.chain.L] < point.replicas:
            raise InputError(
                "`replicas` is the new total, and cannot fall: L = {} already has {}.",
                point.chain.L,
                point.replicas,
            )
    points = tuple(dataclasses.replace(point, replicas=counts[point.chain.L]) for point in experiment.points)
    return check_size(dataclasses.replace(experiment, points=points))
