"""The table of moves: all that can happen on a lattice. Every kind of model compiles to one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumis.model.boundary import Boundary
from gpumis.model.rates import Misanthrope

DIGITS = "0123456789abcdef"


class Place(IntEnum):
    PAIR = 0  # any two neighbours
    SITE = 1  # any one site. No bond's factor scales such a move.
    LEFT = 2  # the first site of an open chain, across bond 0
    RIGHT = 3  # its last site, across bond L - 1

    @property
    def is_an_end(self) -> bool:
        return self in (Place.LEFT, Place.RIGHT)


class Move(NamedTuple):
    place: Place
    before: tuple[int, ...]  # the state of each of its sites
    after: tuple[int, ...]

    @property
    def spelled(self) -> str:
        """As in 10:01, or as in 20,0:19,1 where a digit is too small."""
        sides = (self.before, self.after)
        if max(map(max, sides)) >= len(DIGITS):
            return ":".join(",".join(map(str, side)) for side in sides)
        return ":".join("".join(DIGITS[state] for state in side) for side in sides)

    @property
    def label(self) -> str:
        return f"{self.place.name.lower()} {self.spelled}" if self.place.is_an_end else self.spelled

    def carried(self, amounts: Sequence[int]) -> int:
        """What it takes to the right across its bond, if a site in state n holds `amounts[n]`."""
        if self.place is Place.SITE:
            return 0
        gains = [amounts[new] - amounts[old] for old, new in zip(self.before, self.after, strict=True)]
        if self.place is Place.LEFT:
            return gains[0]
        if self.place is Place.RIGHT:
            return -gains[0]
        # What one site gains and the other does not lose has been made there, and has crossed nothing.
        return gains[1] if sum(gains) == 0 else 0

    def gain(self, amounts: Sequence[int]) -> int:
        """What it adds to the sum of these amounts."""
        return sum(amounts[state] for state in self.after) - sum(amounts[state] for state in self.before)


# Each move with its rate. Their order decides which one a random number picks.
Moves = dict[Move, float]


def _hops(model: Misanthrope, fullest: int) -> Iterator[tuple[Move, float]]:
    p = model.rate(*np.ogrid[: fullest + 1, :fullest]).tolist()
    hops = [(m, n) for m in range(1, fullest + 1) for n in range(fullest)]
    for m, n in hops:
        yield Move(Place.PAIR, (m, n), (m - 1, n + 1)), p[m][n]
    for m, n in hops:
        yield Move(Place.PAIR, (n, m), (n + 1, m - 1)), model.q * p[m][n]


def _steps(place: Place, step: int, rates: Iterable[float]) -> Iterator[tuple[Move, float]]:
    """One site gains or loses a particle, at a rate for each of its occupations."""
    for n, rate in enumerate(rates):
        yield Move(place, (n,), (n + step,)), rate


@lru_cache(maxsize=64)  # thousands of profiles share their table
def compile_misanthrope(
    model: Misanthrope, fullest: int, ends: Boundary, attach: float, detach: float
) -> Moves:
    """For sites of up to `fullest` particles. Across each bond, rightward comes before leftward."""
    moves = list(_hops(model, fullest))
    moves += _steps(Place.LEFT, 1, ends.alpha)
    moves += _steps(Place.LEFT, -1, ends.gamma)
    moves += _steps(Place.RIGHT, -1, ends.beta)
    moves += _steps(Place.RIGHT, 1, ends.delta)
    moves += _steps(Place.SITE, 1, [attach] * fullest)
    moves += _steps(Place.SITE, -1, [n * detach for n in range(fullest + 1)])
    return {move: rate for move, rate in moves if rate}


def _whole_multiple(row: np.ndarray) -> list[int]:
    fractions = [Fraction(each).limit_denominator(2**16) for each in row]
    multiple = math.lcm(*(each.denominator for each in fractions))
    return [int(each * multiple) for each in fractions]


@lru_cache(maxsize=256)
def conserved_by(moves: tuple[Move, ...], k: int) -> list[tuple[int, ...]]:
    """A basis of all that these moves keep, with nothing in state 0. Each begins with a state of its own."""
    each_alone = np.eye(k + 1, dtype=int)[1:].tolist()
    gains = np.array([[move.gain(amounts) for move in moves] for amounts in each_alone])
    values, vectors = np.linalg.eigh(gains @ gains.T)
    basis = vectors[:, values < 1e-9].T
    leading: list[int] = []
    for state in range(k if len(basis) else 0):
        if np.linalg.matrix_rank(basis[:, [*leading, state]], tol=1e-7) > len(leading):
            leading.append(state)
    return [(0, *_whole_multiple(row)) for row in np.linalg.solve(basis[:, leading], basis)]


def can_bring_about(moves: Iterable[Move], differences: np.ndarray) -> np.ndarray:
    """Whether the moves' conservation laws allow each change [..., state] in the numbers of sites."""
    states = differences.shape[-1]
    laws = np.reshape(conserved_by(tuple(moves), states - 1), (-1, states))
    return (differences @ laws.T == 0).all(axis=-1)
