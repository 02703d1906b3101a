"""From a chain's moves to the thresholds of `sequential`. layout.py has the words."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.engines import layout as common
from gpumis.engines.clock import thinning
from gpumis.engines.sequential import large_table, layout
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import has_large_sites
from gpumis.model.moves import Move, Place

_WHOLE = 2**common.FRACTION_BITS

Pair = tuple[int, int]


class _Outcome(NamedTuple):
    up_to: float  # its rate, and those of the ones before it
    after: Pair
    step: int


class _Rows(NamedTuple):
    of_sites: dict[Pair, list[_Outcome]]
    of_bonds: dict[Pair, list[_Outcome]]


def _on_pairs(move: Move, reservoir: int) -> list[tuple[Pair, Pair]]:
    """Before and after. The move of one site belongs to the bond on its left."""
    old = move.before[-1]
    new = move.after[-1]
    if move.place is Place.PAIR:
        return [((move.before[0], old), (move.after[0], new))]
    if move.place is Place.RIGHT:
        return [((old, reservoir), (new, reservoir))]
    neighbours = [reservoir] if move.place is Place.LEFT else range(reservoir + 1)
    return [((left, old), (left, new)) for left in neighbours]


@lru_cache(maxsize=1024)
def _rows_of(moves: tuple[tuple[Move, float], ...], k: int, amounts: Sequence[int] | None) -> _Rows:
    rows = _Rows(defaultdict(list), defaultdict(list))
    for move, rate in moves:
        step = move.carried(amounts) if amounts else 0
        for before, after in _on_pairs(move, k + 1):
            row = (rows.of_sites if move.place is Place.SITE else rows.of_bonds)[before]
            row.append(_Outcome((row[-1].up_to if row else 0) + rate, after, step))
    return rows


def _rows(chain: Chain) -> _Rows:
    return _rows_of(tuple(chain.moves.items()), chain.k, chain.counted)


def _busiest(rows: dict[Pair, list[_Outcome]]) -> float:
    return max((row[-1].up_to for row in rows.values()), default=0)


@lru_cache(maxsize=4096)
def attempt_rate(chain: Chain) -> float:
    """Attempts at each bond in unit time: enough for the busiest pair of states, and the busiest site."""
    if has_large_sites(chain):
        return large_table.attempt_rate(chain)
    rows = _rows(chain)
    if not rows.of_sites:
        return max(_busiest(rows.of_bonds), chain.plain_rate)
    return _busiest(rows.of_bonds) + _busiest(rows.of_sites) / thinning(chain).unit


def _row_words(pair: Pair, entries: list[tuple[int, Pair, int]], depth: int, share: int) -> list[int]:
    words = []
    below = 0
    flags = 0
    for threshold, after, step in entries + [(_WHOLE, pair, 0)] * (depth - len(entries)):
        if threshold > below and after != pair:
            flags |= 1 << layout.ENTRY_CAN_MOVE | (threshold <= share) << layout.ENTRY_SITE_CAN_MOVE
        below = threshold
        left, right = after
        words.append(
            threshold | left << layout.ENTRY_LEFT | right << layout.ENTRY_RIGHT | step << layout.ENTRY_STEP
        )
    return [word | flags for word in words]


def table_of(chain: Chain, unit: float) -> tuple[np.ndarray, int]:
    """The words [pair, entry], and the fraction below which sites move. The rate `unit` takes them all."""
    rows = _rows(chain)
    site_unit = unit * thinning(chain).unit
    share = round(_busiest(rows.of_sites) / site_unit * _WHOLE)
    entries: dict[Pair, list[tuple[int, Pair, int]]] = {}
    for pair in itertools.product(range(chain.k + 2), range(chain.k + 2)):
        of_site = rows.of_sites.get(pair, ())
        row = [(round(up_to / site_unit * _WHOLE), after, 0) for up_to, after, _ in of_site]
        if share > (row[-1][0] if row else 0):
            row.append((share, pair, 0))
        for up_to, after, step in rows.of_bonds.get(pair, ()):
            row.append((min(share + round(up_to / unit * _WHOLE), _WHOLE), after, step))
        entries[pair] = row
    depth = max(1, *map(len, entries.values())) + 1
    words = [_row_words(pair, row, depth, share) for pair, row in entries.items()]
    return np.array(words, dtype=np.int64), share
