"""Show numpy's ArrayLike by its name. Sphinx would spell out the long union that it stands for."""

import inspect
from typing import Any, get_args

from numpy.typing import ArrayLike
from sphinx.application import Sphinx


def _name_types(app: Sphinx, what: str, name: str, documented: Any, options: Any, lines: list[str]) -> None:
    if what not in ("function", "method", "class") or not documented.__doc__:
        return
    if inspect.isclass(documented) and issubclass(documented, BaseException):
        return
    array_like = {ArrayLike, *get_args(ArrayLike)}
    for parameter in inspect.signature(documented).parameters.values():
        members = {parameter.annotation, *get_args(parameter.annotation)}
        if ArrayLike in members or members > array_like - {ArrayLike} > set():
            is_optional = type(None) in members
            lines += ["", f":type {parameter.name}: ArrayLike{' | None' if is_optional else ''}"]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _name_types)
