"""What moves conserve. *Amounts* are a whole number for each state, whose sum a move of a pair keeps."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.model.moves import Move, Place
from gpumis.model.rules import Rules

Amounts = tuple[int, ...]


def spelled(amounts: Sequence[int]) -> str:
    return ":".join(map(str, amounts))


def _whole_multiple(row: np.ndarray) -> list[int]:
    fractions = [Fraction(each).limit_denominator(2**16) for each in row]
    multiple = math.lcm(*(each.denominator for each in fractions))
    return [int(each * multiple) for each in fractions]


@lru_cache(maxsize=256)
def conserved_by(moves: tuple[Move, ...], k: int) -> list[Amounts]:
    """A basis of all that these moves keep, with nothing in state 0. Each begins with a state of its own."""
    changes = np.zeros((len(moves), k + 1))
    for change, move in zip(changes, moves, strict=True):
        change += np.bincount(move.after, minlength=k + 1) - np.bincount(move.before, minlength=k + 1)
    values, vectors = np.linalg.eigh(changes[:, 1:].T @ changes[:, 1:])
    basis = vectors[:, values < 1e-9].T
    leading: list[int] = []
    for state in range(k if len(basis) else 0):
        if np.linalg.matrix_rank(basis[:, [*leading, state]], tol=1e-7) > len(leading):
            leading.append(state)
    return [(0, *_whole_multiple(row)) for row in np.linalg.solve(basis[:, leading], basis)]


def _pair_moves(rules: Rules) -> tuple[Move, ...]:
    """Those at the rate 0 count, so that all the points of a sweep keep the same."""
    return tuple(move for move, _ in rules.written if move.place is Place.PAIR)


def kept_by(rules: Rules) -> list[Amounts]:
    """Rules with no move of a pair carry nothing."""
    pairs = _pair_moves(rules)
    return conserved_by(pairs, rules.k) if pairs else []


def default_amounts(rules: Rules) -> Amounts | None:
    """The one thing that the rules keep, if there is just one."""
    kept = kept_by(rules)
    return kept[0] if len(kept) == 1 and max(map(abs, kept[0])) <= limits.MAX_AMOUNT else None


def what_is_kept(rules: Rules) -> str:
    kept = list(map(spelled, kept_by(rules)))
    if len(kept) < 2:
        return f"only {kept[0]}, and its multiples" if kept else "nothing"
    return f"{', '.join(kept[:-1])} and {kept[-1]}, and any sum of their multiples"


def checked_amounts(given: Any, rules: Rules) -> Amounts:
    """From a list, or from text such as 0:1:1:2."""
    parts: Iterable[Any] = given.split(":") if isinstance(given, str) else checks.as_list("amounts", given)
    if isinstance(given, int) or (isinstance(given, str) and ":" not in given):  # YAML reads 1:0 in base 60
        raise InputError('`amounts` needs a number for each state, as in "0:1:1:2", not {!r:.40}.', given)
    amounts = tuple(checks.whole("amounts", part, -limits.MAX_AMOUNT, limits.MAX_AMOUNT) for part in parts)
    if len(amounts) != rules.k + 1:
        text = "`amounts` has {} numbers, and needs one for each state from 0 to {}."
        raise InputError(text, len(amounts), rules.k)
    if len(set(amounts)) == 1:
        raise InputError("`amounts` is the same for all states, so nothing would flow.")
    for move in _pair_moves(rules):
        if not move.keeps(amounts):
            text = "The move {} does not keep the `amounts` {}. These `rules` keep {}."
            raise InputError(text, move.spelled, spelled(amounts), what_is_kept(rules))
    return amounts
