"""What moves conserve. *Amounts* are a whole number for each state, whose sum a move of a pair keeps."""

from collections.abc import Iterable, Sequence
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.model.moves import Move, Place, conserved_by
from gpumis.model.rules import Rules

Amounts = tuple[int, ...]


def spelled(amounts: Sequence[int]) -> str:
    return ":".join(map(str, amounts))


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


def guessed_amounts(rules: Rules) -> Amounts | None:
    """One particle in each state but 0, or else n in the state n, if the rules keep that."""
    pairs = _pair_moves(rules)
    for amounts in (0,) + (1,) * rules.k, tuple(range(rules.k + 1)):
        if pairs and not any(move.gain(amounts) for move in pairs):
            return amounts
    return None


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
        if move.gain(amounts):
            text = "The move {} does not keep the `amounts` {}. These `rules` keep {}."
            raise InputError(text, move.spelled, spelled(amounts), what_is_kept(rules))
    return amounts
