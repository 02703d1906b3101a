"""What the engines share that find the crossings of all bonds row by row."""

import math
from functools import lru_cache

from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.model.chain import Chain
from gpumis.theory.of_chain import theory_for


@lru_cache(maxsize=1024)
def _rough_current(chain: Chain) -> float:
    if (theory := theory_for(chain)) is not None:
        return theory.current
    bulk = (
        math.sqrt(chain.slowest_rate * chain.model.p.max() / chain.model.k)
        / (1 + math.sqrt(chain.particle_length)) ** 2
    )
    return min(bulk, max(chain.boundary.alpha), max(chain.boundary.beta))


def rows_needed(point: Point, time: float) -> float:
    """Roughly. To see the whole lattice, it follows what is on it at that time to the ends."""
    sees_all = bool(point.needs & {Reading.DENSITY, Reading.SNAPSHOTS})
    return (
        1
        + _rough_current(point.chain) * time
        + (point.chain.L / 4 / (point.chain.particle_length) if sees_all else 0)
    )
