"""Messages that name a parameter as a keyword in Python, and as a flag on the command line.

A template is always our own text, with each parameter's name in backticks. Whatever a user wrote comes in
as a value, and is never looked at again.
"""

import os
import re
import shlex
from pathlib import Path
from string import Formatter
from typing import Any


class Message(str):
    """The text as Python shows it."""

    for_command_line: str


def flag(name: str) -> str:
    return "--size" if name == "L" else "--" + name.replace("_", "-")


def for_command_line(text: Any) -> Any:
    return text.for_command_line if isinstance(text, Message) else text


def message(template: str, *values: Any) -> Message:
    """Fill each {} with a value, which may be a message itself. The value for `{}` is a parameter's name."""
    if not values:
        template = template.replace("{", "{{").replace("}", "}}")
    made, parts, waiting = Message(template.format(*values)), [], list(values)
    for index, stretch in enumerate(template.split("`")):
        fields = [field for _, field, _, _ in Formatter().parse(stretch) if field is not None]
        text = stretch.format(*(for_command_line(waiting.pop(0)) for _ in fields))
        is_name = index % 2 == 1
        parts.append(flag(text) if is_name else text)
    made.for_command_line = "".join(parts)
    return made


def one_line(error: Exception) -> str:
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


def resume_command(store: str | Path) -> str:
    return f"gpumis resume {shell_word(store)}"
