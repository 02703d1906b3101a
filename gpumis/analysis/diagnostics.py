"""What all checks of a Dataset share: a warning for one point, and one text for a whole sweep."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpumis.analysis.points import Labelled, Where, describe, each_point, text
from gpumis.common.errors import message

_MOST_PLACES = 4  # that a warning lists
_FIXED_SIZE = " The start that was given fixes `L`, so a longer chain needs a new one."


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
        said = message(template, *(_short(max(column)) for column in zip(*numbers, strict=True)))
        named = "; ".join(map(describe, points[:_MOST_PLACES]))
        if len(points) > _MOST_PLACES:
            named += f" and {len(points) - _MOST_PLACES} more"
        said = message("{} At {}.", said, named) if points[0] else said
        said.kind = template
        texts.append(said)
    return texts


def gather(ds: Labelled, check: Callable[[Any], Iterable[PointWarning]]) -> list[str]:
    """What `check` says of each point's part of the Dataset."""
    raised = []
    for where, part in each_point(ds):
        for warning in check(part):
            if "`L` to" in warning.text and text(part, "initial") == "listed":
                warning = warning._replace(text=warning.text + _FIXED_SIZE)
            raised.append((where, warning))
    return merged(raised)
