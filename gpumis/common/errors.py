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
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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


class LimitError(RunError):
    """The dynamics have passed a limit. The same seed gives the same path, so resuming cannot help."""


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


_holders: list[list[str]] = []


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """For the command line, which prints warnings itself. Those of the block are listed, and not raised."""
    _holders.append([])
    try:
        yield _holders[-1]
    finally:
        _holders.pop()


def warn(*texts: str | None) -> None:
    """Raise a ResultWarning for each, as from the first caller outside gpumis."""
    depth = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "gpumis":
        depth += 1
        frame = frame.f_back
    for warning in filter(None, texts):
        if _holders:
            _holders[-1].append(warning)
        else:
            warnings.warn(ResultWarning(warning), stacklevel=depth)
