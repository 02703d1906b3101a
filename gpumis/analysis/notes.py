"""Cautions about single points, gathered over a sweep so that each is said once."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpumis.analysis.points import Labelled, describe, each_point
from gpumis.errors import ResultWarning


class Note(NamedTuple):
    text: str  # with a {} for each number
    numbers: tuple[float, ...] = ()  # what to raise an option to; the largest over a sweep is shown


def gather(ds: Labelled, check: Callable[[Any], Iterable[Note]]) -> list[str]:
    found: dict[str, list[tuple[str, tuple[float, ...]]]] = {}
    for where, part in each_point(ds):
        for note in check(part):
            found.setdefault(note.text, []).append((describe(where), note.numbers))
    said = []
    for text, entries in found.items():
        places, numbers = zip(*entries, strict=True)
        largest = (
            f"{float(f'{max(column):.2g}'):g}".replace("e+0", "e").replace("e+", "e")
            for column in zip(*numbers, strict=True)
        )
        more = f" and {len(places) - 4} more" * (len(places) > 4)
        said.append(text.format(*largest) + f" At {'; '.join(places[:4])}{more}." * bool(places[0]))
    return said


def warn(cautions: Iterable[str | None]) -> None:
    """As from the caller of the estimator that calls this."""
    for caution in filter(None, cautions):
        warnings.warn(caution, ResultWarning, stacklevel=3)
