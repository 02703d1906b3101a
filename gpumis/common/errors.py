"""What gpumis raises and warns about.

A message names a parameter as a keyword in Python, and as a flag on the command line. Its template is always
our own text, with each parameter's name in backticks. Whatever a user wrote comes in as a value, and is never
looked at again.
"""

import inspect
import os
import re
import shlex
import warnings
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from string import Formatter
from typing import Any


class Message(str):
    """The text as Python shows it."""

    for_command_line: str
    kind: str | None = None  # shared by warnings that differ only in their numbers and their points


def flag(name: str) -> str:
    return "--size" if name == "L" else "--" + name.replace("_", "-")


def for_command_line(text: Any) -> Any:
    return text.for_command_line if isinstance(text, Message) else text


def printable(value: Any) -> str:
    """A user's text, with its control characters spelled out, so that no terminal obeys them."""
    return re.sub("[\0-\x1f\x7f-\x9f]", lambda control: repr(control[0])[1:-1], str(value))


def message(template: str, *values: Any) -> Message:
    """Fill each {} with a value, which may be a message itself. The value for `{}` is a parameter's name."""
    if not values:
        template = template.replace("{", "{{").replace("}", "}}")
    made = Message(template.format(*values))
    parts = []
    waiting = list(values)
    for index, stretch in enumerate(template.split("`")):
        fields = [field for _, field, _, _ in Formatter().parse(stretch) if field is not None]
        text = stretch.format(*(for_command_line(waiting.pop(0)) for _ in fields))
        is_name = index % 2 == 1
        parts.append(flag(text) if is_name else text)
    made.for_command_line = printable("".join(parts))
    return made


def one_line(error: BaseException) -> str:
    """The gist of another library's exception."""
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return (lines[0] if lines else repr(error))[:160].rstrip(".")


def shell_word(path: str | Path) -> str:
    """A path, spelled so that it can be pasted into this system's shell."""
    text = str(path)
    if text.startswith(("-", "~")):  # or it would be taken for an option, or for a home
        text = os.path.join(".", text)
    if os.name != "nt":
        return shlex.quote(text)
    if re.fullmatch(r"[\w.:\\/-]+", text):
        return text
    # cmd.exe keeps single quotes, and expands a percent sign even between double ones.
    return "^%".join(f'"{part}"' for part in text.split("%"))


class InputError(ValueError):
    """A request that cannot be met. Nothing has been written."""

    def __init__(self, template: str = "", *values: Any) -> None:
        self.message = template if isinstance(template, Message) else message(template, *values)
        super().__init__(self.message)

    def for_command_line(self) -> str:
        """The message, with flags in place of keywords."""
        return self.message.for_command_line


class RunError(RuntimeError):
    """A disk, a device or a cluster failed. What was finished is still in the store."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run, and `store` can be resumed."""

    def __init__(self, store: Path, functions: Iterable[str] = ()) -> None:
        self.store = store
        self._functions = tuple(functions)
        named = ", ".join(f"{name!r}: {name}" for name in self._functions)
        observe = f", observe={{{named}}}" if named else ""
        super().__init__(f"interrupted; gpumis.resume({str(store)!r}{observe}) goes on")

    def __reduce__(self) -> tuple[type, tuple[Path, tuple[str, ...]]]:
        return type(self), (self.store, self._functions)


class ResultWarning(UserWarning):
    """The numbers are exact, but may not mean what they seem to."""


_given: dict[int, set[str]] = {}  # by the id of a Dataset, for as long as that lives
_given_here: ContextVar[set[str] | None] = ContextVar("given", default=None)


@contextmanager
def each_warning_once(dataset: object) -> Iterator[None]:
    """Leave out those that this Dataset has given before. Its parts, in nested calls, count as itself."""
    if _given_here.get() is not None:
        yield
        return
    if id(dataset) not in _given:
        weakref.finalize(dataset, _given.pop, id(dataset), None)
    token = _given_here.set(_given.setdefault(id(dataset), set()))
    try:
        yield
    finally:
        _given_here.reset(token)


def _is_new(text: str, depth: int) -> bool:
    """A warning that a filter hides does not count as given."""
    if (given := _given_here.get()) is None:
        return True
    if (kind := getattr(text, "kind", None) or text) in given:
        return False
    with warnings.catch_warnings(record=True) as shown:
        warnings.warn(ResultWarning(text), stacklevel=depth + 1)
    if shown:
        given.add(kind)
    return bool(shown)


def warn(*texts: str | None) -> None:
    """Raise a ResultWarning for each, as from the first caller outside gpumis."""
    depth = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "gpumis":
        depth += 1
        frame = frame.f_back
    for warning in filter(None, texts):
        if _is_new(warning, depth):
            warnings.warn(ResultWarning(warning), stacklevel=depth)
