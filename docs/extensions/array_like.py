"""Show numpy's ArrayLike by its name. Sphinx would spell out the long union that it stands for."""

import inspect
import re
from typing import Any, get_args

from numpy.typing import ArrayLike
from sphinx.application import Sphinx


def _is_array_like(annotation: Any) -> bool:
    """A union with None takes the members of ArrayLike for its own, unless numpy has made that an alias."""
    members = set(get_args(annotation))
    return (
        annotation is ArrayLike or ArrayLike in members or members >= set(get_args(ArrayLike) or [ArrayLike])
    )


def _name_types(app: Sphinx, what: str, name: str, documented: Any, options: Any, lines: list[str]) -> None:
    for index, line in reversed(list(enumerate(lines))):
        if found := re.match(r":param (\w+):", line):
            annotation = inspect.signature(documented, eval_str=True).parameters[found[1]].annotation
            if _is_array_like(annotation):
                or_none = " | None" if type(None) in get_args(annotation) else ""
                lines.insert(index, f":type {found[1]}: ArrayLike{or_none}")


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _name_types)
