"""Where a row keeps each bond, and where its variates lie.

The kernels take an argument `plane`. It is a quarter of the span for one replica's own row, and None where
eight replicas lie side by side. numba compiles each case by itself, with no test left in the code.
"""

from gpumis.backends.cpu.emitting import Pointer, compiled
from gpumis.backends.cpu.philox import VECTOR_WORDS
from gpumis.engines.layout import LANES
from gpumis.engines.passage import layout

Plane = int | None


@compiled
def slot(bond: int, plane: Plane) -> int:
    if plane is None:
        return bond * LANES
    return (bond & 3) * plane + (bond >> 2)


@compiled
def time_at(row: Pointer, bond: int, L: int, plane: Plane) -> int:
    return row[slot(bond, plane)] if 0 <= bond < L else layout.ORIGIN


@compiled
def log_at(logs: Pointer, word: int) -> float:
    """In the scan's logs, a chunk holds words 0 and 1 of its eight blocks, then words 2 and 3."""
    return logs[word & -VECTOR_WORDS | (word & 2) << 3 | (word & 28) >> 1 | word & 1]


@compiled
def copy_row(destination: Pointer, its_plane: Plane, source: Pointer, plane: Plane, span: int) -> None:
    for bond in range(span):
        destination[slot(bond, its_plane)] = source[slot(bond, plane)]
