"""What gpumis raises and warns about."""

import os
import re
import shlex
from pathlib import Path


def _shell_word(path: str) -> str:
    if os.name != "nt":
        return shlex.quote(path)
    # cmd.exe keeps single quotes. It and PowerShell both take double ones, which no Windows path holds.
    return path if re.fullmatch(r"[\w.:\\/-]+", path) else f'"{path}"'


def resume_command(store: str | Path) -> str:
    """Quoted, so that it can be pasted into this system's shell."""
    return f"gpumis resume {_shell_word(str(store))}"


def with_flags(message: str) -> str:
    """Messages name arguments in backticks, so that the command line can show them as flags."""
    return re.sub(
        r"`(\w+)`", lambda name: "--" + {"L": "size"}.get(name[1], name[1].replace("_", "-")), message
    )


def one_line(error: Exception) -> str:
    return next(
        (line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), repr(error)
    )[:160].rstrip(".")


class InputError(ValueError):
    """A request that cannot be met. Nothing has been written."""

    def for_command_line(self) -> str:
        return with_flags(str(self))


class RunError(RuntimeError):
    """A disk, a device or a cluster failed. What was finished is still in the store."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run, and `store` can be resumed."""

    def __init__(self, store: Path) -> None:
        super().__init__(f"interrupted; gpumis.resume({str(store)!r}) goes on")
        self.store = store


class ResultWarning(UserWarning):
    """The numbers are exact, but may not mean what they seem to."""
