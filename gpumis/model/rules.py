"""A model that is written as rules, such as 10:01=1, whose rates are numbers or names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.model.moves import DIGITS, Move, Moves, Place
from gpumis.model.rate_tables import checked_rate

# The options that hold rules, and the coordinate of each.
RULE_LABELS = {"rules": "rules", "left": "left_rules", "right": "right_rules"}
NO_RULES = "none"
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")

_OPTION_OF = {Place.PAIR: "rules", Place.SITE: "rules", Place.LEFT: "left", Place.RIGHT: "right"}
_ENDS = {"left": Place.LEFT, "right": Place.RIGHT}


def _move(option: str, text: Any) -> Move:
    width, example = ("", "0:1") if option in _ENDS else ("{1,2}", "10:01 or 0:1")
    side = rf"\s*([0-9a-fA-F]{width})\s*"
    match = re.fullmatch(f"{side}:{side}", text) if isinstance(text, str) else None
    if match is None or len(match[1]) != len(match[2]):
        raise InputError("`{}` needs moves such as {}, not {!r:.40}.", option, example, text)
    before, after = (tuple(map(DIGITS.index, digits.lower())) for digits in match.groups())
    if max(before + after) >= limits.MAX_STATES:
        raise InputError("`{}` {} has the state f, and the states are 0 to e.", option, text)
    if before == after:
        raise InputError("`{}` {} changes nothing.", option, text)
    return Move(_ENDS.get(option, Place.PAIR if len(before) == 2 else Place.SITE), before, after)


def split_rules(label: str) -> dict[str, float | str]:
    """From a coordinate to an option."""
    entries = (entry.split("=") for entry in label.split() if entry != NO_RULES)
    return {move: rate if NAME.fullmatch(rate) else float(rate) for move, rate in entries}


@dataclass(frozen=True)
class Rules:
    written: tuple[tuple[Move, float | str], ...]  # sorted, so that their order changes no number
    values: tuple[float, ...] = ()  # of the `names`

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Rules:
        """From the options `rules`, `left` and `right`, checked."""
        written: dict[Move, float | str] = {}
        for option in RULE_LABELS:
            rates = options.get(option, {})
            if not isinstance(rates, Mapping):
                raise InputError('`{}` must map moves to rates, as in {{"0:1": 0.5}}.', option)
            for text, rate in rates.items():
                move = _move(option, text)
                if move in written:
                    raise InputError("`{}` {} is given twice.", option, move.spelled)
                is_name = isinstance(rate, str) and NAME.fullmatch(rate)
                written[move] = rate if is_name else checked_rate(option, checks.parameter(option, rate))
        if all(move.place.is_an_end for move in written):
            raise InputError("`rules` needs at least one move, such as 10:01 at rate 1.")
        return cls(tuple(sorted(written.items())))

    @cached_property
    def k(self) -> int:
        """The highest state."""
        return max(max(move.before + move.after) for move, _ in self.written)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted({rate for _, rate in self.written if isinstance(rate, str)}))

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.names, self.values, strict=True))

    def at(self, values: Mapping[str, Any]) -> Rules:
        """With a value for each name."""
        return replace(self, values=tuple(checked_rate("parameters", values[name]) for name in self.names))

    @cached_property
    def rates(self) -> Moves:
        """Those of 0 included."""
        parameters = self.parameters
        return {move: parameters[rate] if isinstance(rate, str) else rate for move, rate in self.written}

    @cached_property
    def moves(self) -> Moves:
        return {move: rate for move, rate in self.rates.items() if rate}

    def labels(self) -> dict[str, str | None]:
        """The coordinates that spell them out."""
        entries: dict[str, list[str]] = {label: [] for label in RULE_LABELS.values()}
        for move, rate in self.written:
            entries[RULE_LABELS[_OPTION_OF[move.place]]].append(f"{move.spelled}={rate}".removesuffix(".0"))
        return {label: " ".join(listed) or None for label, listed in entries.items()}

    @classmethod
    def from_labels(cls, labels: Mapping[str, Any]) -> Rules:
        """The names have no values yet."""
        present = {option: labels.get(label) for option, label in RULE_LABELS.items()}
        return cls.of({option: split_rules(text) for option, text in present.items() if text})

    @cached_property
    def ways_to_count(self) -> list[Sequence[int]]:
        """The particles in each state, by the readings under which every move of a pair keeps them.

        Either each state but 0 is one particle, or else the state is the number of particles.
        """
        readings = dict.fromkeys([(0,) + (1,) * self.k, tuple(range(self.k + 1))])
        pairs = [move for move, _ in self.written if move.place is Place.PAIR]
        return [amounts for amounts in readings if pairs and all(move.keeps(amounts) for move in pairs)]
