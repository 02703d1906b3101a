"""What all checks of a Dataset share: a warning for one point, and one text for a whole sweep."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpumis.analysis.points import Labelled, Where, describe, each_point
from gpumis.common.errors import message

_MOST_PLACES = 4  # that a warning lists


class PointWarning(NamedTuple):
    text: str  # a template, with a {} for each number
    numbers: tuple[float, ...] = ()  # what to raise an option to; the largest over a sweep is shown


def _short(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}".replace("e+0", "e").replace("e+", "e")


def merged(raised: Iterable[tuple[Where, PointWarning]]) -> list[str]:
    """Each text once, with the points that it is about."""
    by_text = defaultdict(list)
    for where, warning in raised:
        by_text[warning.text].append((where, warning.numbers))
    texts: list[str] = []
    for template, entries in by_text.items():
        points, numbers = zip(*entries, strict=True)
        text = message(template, *(_short(max(column)) for column in zip(*numbers, strict=True)))
        named = "; ".join(map(describe, points[:_MOST_PLACES]))
        if len(points) > _MOST_PLACES:
            named += f" and {len(points) - _MOST_PLACES} more"
        text = message("{} At {}.", text, named) if points[0] else text
        text.kind = template
        texts.append(text)
    return texts


def gather(ds: Labelled, check: Callable[[Any], Iterable[PointWarning]]) -> list[str]:
    """What `check` says of each point's part of the Dataset."""
    return merged((where, warning) for where, part in each_point(ds) for warning in check(part))
