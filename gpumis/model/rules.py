"""A model that is written as rules, such as 10:01=1, whose rates are numbers, or expressions with names."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message
from gpumis.model import expressions
from gpumis.model.moves import DIGITS, Move, Moves, Place
from gpumis.model.rate_tables import checked_rate

# The options that hold rules, and the coordinate of each.
RULE_LABELS = {"rules": "rules", "left": "left_rules", "right": "right_rules"}
NO_RULES = "none"

_OPTION_OF = {Place.PAIR: "rules", Place.SITE: "rules", Place.LEFT: "left", Place.RIGHT: "right"}
_ENDS = {"left": Place.LEFT, "right": Place.RIGHT}


def _move(option: str, text: Any) -> Move:
    width, example = ("", "0:1") if option in _ENDS else ("{1,2}", "10:01 or 0:1")
    if isinstance(text, int):  # YAML reads 10:01 in base 60
        refusal = "`{}` has the number {} for a move such as {}. Put it in quotes."
        raise InputError(refusal, option, text, example)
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
    return {move: rate if expressions.names_in(rate) else float(rate) for move, rate in entries}


def _evaluated(move: Move, text: str, parameters: Mapping[str, float]) -> float:
    try:
        rate = expressions.evaluated(text, parameters)
    except ZeroDivisionError:
        fault = "divides by 0"
    except OverflowError:
        fault = "is too large"
    else:
        if rate == 0 or limits.MIN_RATE <= rate <= limits.MAX_RATE:
            return rate
        fault = f"is {rate:g}"
    point = ", ".join(f"{name} = {parameters[name]:.12g}" for name in sorted(set(expressions.names_in(text))))
    rule = message("`{}` {}={} {}", _OPTION_OF[move.place], move.spelled, text, fault)
    refusal = "{}{}. A rate cannot be negative, and is 0 or else between {:g} and {:g}."
    raise InputError(refusal, rule, point and f" at {point}", limits.MIN_RATE, limits.MAX_RATE)


def _rate(move: Move, rate: Any) -> float | str:
    """A number, or else an expression with a name in it and with no space, as a label can hold it."""
    option = _OPTION_OF[move.place]
    if isinstance(rate, str) and (rate.isalpha() or not checks.is_numeric_text(rate)):  # inf is a name
        text = " ".join(rate.replace("\N{MINUS SIGN}", "-").split())
        if not expressions.is_valid(text):
            refusal = "`{}` {} needs numbers, names, brackets and the four operations + - * /, not {!r:.40}."
            raise InputError(refusal, option, move.spelled, rate)
        if expressions.names_in(text):
            return text.replace(" ", "")
        rate = _evaluated(move, text, {})
    return checked_rate(option, checks.parameter(option, rate))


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
                written[move] = _rate(move, rate)
        if all(move.place.is_an_end for move in written):
            raise InputError("`rules` needs at least one move, such as 10:01 at rate 1.")
        return cls(tuple(sorted(written.items())))

    @cached_property
    def k(self) -> int:
        """The highest state."""
        return max(max(move.before + move.after) for move, _ in self.written)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted({name for _, rate in self.written for name in expressions.names_in(rate)}))

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.names, self.values, strict=True))

    def at(self, values: Mapping[str, Any]) -> Rules:
        """With a value for each name."""
        checked = [checks.real("parameters", values[name], -limits.MAX_RATE) for name in self.names]
        return replace(self, values=tuple(checked))

    @cached_property
    def rates(self) -> Moves:
        """Those of 0 included. An expression that gives no rate is refused."""
        parameters = self.parameters
        return {
            move: _evaluated(move, rate, parameters) if isinstance(rate, str) else rate
            for move, rate in self.written
        }

    @cached_property
    def moves(self) -> Moves:
        return {move: rate for move, rate in self.rates.items() if rate}

    def labels(self) -> dict[str, str | None]:
        """The coordinates that spell them out."""
        entries: dict[str, list[str]] = {label: [] for label in RULE_LABELS.values()}
        for move, rate in self.written:
            text = rate if isinstance(rate, str) else str(rate).removesuffix(".0")
            entries[RULE_LABELS[_OPTION_OF[move.place]]].append(f"{move.spelled}={text}")
        return {label: " ".join(listed) or None for label, listed in entries.items()}

    def _labels(self) -> dict[str, Any]:
        return {**self.labels(), **self.parameters}

    def _to_json(self) -> dict[str, Any]:
        return {**self.labels(), "parameters": self.parameters}

    @classmethod
    def from_labels(cls, labels: Mapping[str, Any]) -> Rules:
        """The names have no values yet."""
        present = {option: labels.get(label) for option, label in RULE_LABELS.items()}
        return cls.of({option: split_rules(text) for option, text in present.items() if text})
