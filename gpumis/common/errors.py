"""What gpumis raises and warns about."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpumis.common.messages import Message, message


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

    def __init__(self, store: Path) -> None:
        super().__init__(f"interrupted; gpumis.resume({str(store)!r}) goes on")
        self.store = store

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return type(self), (self.store,)


class ResultWarning(UserWarning):
    """The numbers are exact, but may not mean what they seem to."""


def warn(cautions: Iterable[str | None]) -> None:
    """Raise a ResultWarning for each, as from the first caller outside gpumis."""
    depth, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "gpumis":
        depth, frame = depth + 1, frame.f_back
    for caution in filter(None, cautions):
        warnings.warn(ResultWarning(caution), stacklevel=depth)
