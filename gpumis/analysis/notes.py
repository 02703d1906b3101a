"""Cautions about single points, gathered over a sweep so that each is said once."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from gpumis.analysis.points import Labelled, Where, describe, each_point
from gpumis.common.messages import message

_MOST_PLACES = 4  # that a caution lists
_wanted = ContextVar("cautions", default=True)


class Note(NamedTuple):
    text: str  # a template, with a {} for each number
    numbers: tuple[float, ...] = ()  # what to raise an option to; the largest over a sweep is shown


def are_wanted() -> bool:
    return _wanted.get()


@contextmanager
def left_out() -> Iterator[None]:
    """For a summary, whose many estimators would each look for the same cautions."""
    token = _wanted.set(False)
    try:
        yield
    finally:
        _wanted.reset(token)


def _short(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}".replace("e+0", "e").replace("e+", "e")


def merged(notes: Iterable[tuple[Where, Note]]) -> list[str]:
    """Each text once, with the points that it is about."""
    by_text: dict[str, list[tuple[Where, tuple[float, ...]]]] = {}
    for where, note in notes:
        by_text.setdefault(note.text, []).append((where, note.numbers))
    said: list[str] = []
    for text, entries in by_text.items():
        places, numbers = zip(*entries, strict=True)
        caution = message(text, *(_short(max(column)) for column in zip(*numbers, strict=True)))
        if places[0]:
            rest = len(places) - _MOST_PLACES
            named = "; ".join(map(describe, places[:_MOST_PLACES])) + (
                f" and {rest} more" if rest > 0 else ""
            )
            caution = message("{} At {}.", caution, named)
        said.append(caution)
    return said


def gather(ds: Labelled, check: Callable[[Any], Iterable[Note]]) -> list[str]:
    """What `check` says of each point's part of the Dataset."""
    if not are_wanted():
        return []
    return merged((where, note) for where, part in each_point(ds) for note in check(part))
