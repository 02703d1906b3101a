"""The specialised forms of a kernel that the cases reach."""

import itertools
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from gpu import cases
from gpumis.backends.base import Job


class Use(NamedTuple):
    job: Job
    threads: int
    in_shared: bool


@cache
def forms(name):
    """The uses of each set of switches."""
    found = defaultdict(list)
    jobs = [job for job in cases.jobs(name) if job.engine.name == name]
    for job, threads, in_shared in itertools.product(jobs, (32, 96), (True, False)):
        found[job.engine.on_cuda.switches(job.plan, in_shared)].append(Use(job, threads, in_shared))
    return dict(found)
