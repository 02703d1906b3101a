"""What the cell of a table may be: a number, a number that went wrong, or words."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TOO_MANY = "it has more than the limit of {:g} rates"
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
_AS_PYTHON = str.maketrans(",dD\N{MINUS SIGN}", ".ee-")
_MISSING = re.compile(r"(?i)[-+]?(nan|n[/.]?[ad]\.?|<na>|none|null|inf(inity)?|missing)|([#=]|err:).*|[-?.]*")
_UNIT = re.compile(
    r"[\[(]?(-|1?/[a-z]\w*|\w+/[a-z]+|s|sec|Hz|units?|a\.u\.|per \w+|[a-z]+\^?[{(]?-1[})]?)[\])]?"
)
# It begins with a word, or is a name such as k1. O.5 and l2 are mistyped numbers.
_NAME = re.compile(r"\W*([^\W\d]{2}.*|[^\W\d][^\d.]*|[^\W\dOoIl]\w*(\W+[^\W\d].*)?)", re.DOTALL)
# Headings that say that a column names profiles, and those that may say so.
OF_PROFILES = re.compile(r"(gene|profile|transcript|orf|mrna|reali[sz]ation)s?[ _.-]?(id|name)?", re.I)
OF_NAMES = re.compile(rf"{OF_PROFILES.pattern}|[ _.-]?(id|name)", re.I)
OF_IDS = re.compile(r"(?i:.*[ _.-](id|name|symbol))|.*[a-z]I[Dd]")  # as entrez_id is
OF_POSITIONS = re.compile(r"((codon|site)[ _.-]?)?(pos|position|index|idx)|site|bond", re.I)
OF_COUNTERS = re.compile(r"i|x|n|no|nr|id|idx|index|site|bond|pos|position|codon", re.I)
OF_RATES = re.compile(r"(\w+_)?rates?( ?[(\[/].*)?", re.I)


class Line(NamedTuple):
    number: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def as_number(cell: str) -> float:
    """NaN if it is none."""
    is_well_formed = _NUMBER.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
    return float(cell.translate(_AS_PYTHON)) if is_well_formed else math.nan


def is_number(cell: str) -> bool:
    return not math.isnan(as_number(cell))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return cell == "-" or (_UNIT.fullmatch(cell) is not None and not is_missing(cell))


def is_name(cell: str) -> bool:
    """Whether it can head a column. Anything else is a rate, or is meant to be one."""
    return not is_missing(cell) and (_NAME.fullmatch(cell) is not None or is_unit(cell))


def is_index(values: Sequence[float] | np.ndarray, evenly: bool = True) -> bool:
    steps = np.diff(values)
    rising = len(steps) > 0 and (steps > 0).all() and (np.asarray(values) % 1 == 0).all()
    return bool(rising and (not evenly or np.ptp(steps) == 0))
