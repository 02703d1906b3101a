"""What the engines share that find the crossings of all bonds row by row."""

import math
from functools import lru_cache

from gpumis.common.messages import message
from gpumis.experiments.observables import Reading
from gpumis.experiments.point import Point
from gpumis.model.chain import Chain
from gpumis.theory.of_chain import theory_for


def why_no_rows(chain: Chain) -> str | None:
    if chain.ends is None:
        return "it needs open boundaries"
    if chain.model.q or any(chain.ends.gamma) or any(chain.ends.delta):
        return message("it needs `q` = 0, with no leftward hops at the ends either")
    return None if chain.model.k <= 2 else f"it needs k = 1 or 2, and k is {chain.model.k}"


@lru_cache(maxsize=1024)
def _rough_current(chain: Chain) -> float:
    assert chain.ends is not None
    if (theory := theory_for(chain)) is not None:
        return theory.current
    bulk = (
        math.sqrt(chain.slowest_rate * chain.model.p.max() / chain.model.k)
        / (1 + math.sqrt(chain.footprint or 1)) ** 2
    )
    return min(bulk, max(chain.ends.alpha), max(chain.ends.beta))


def rows_needed(point: Point, time: float) -> float:
    """Roughly. To see the whole lattice, it follows what is on it at that time to the ends."""
    sees_all = bool(point.needs & {Reading.DENSITY, Reading.SNAPSHOTS})
    return (
        1
        + _rough_current(point.chain) * time
        + (point.chain.L / 4 / (point.chain.footprint or 1) if sees_all else 0)
    )
