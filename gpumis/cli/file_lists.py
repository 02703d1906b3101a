"""Options that take several files, as a shell's pattern gives them."""

import glob
import os

from gpumis.common.messages import flag
from gpumis.common.options import Kind, Setup, declared

_FLAGS = [flag(name) for name, option in declared(Setup).items() if option.kind is Kind.FILES]


def with_flags_repeated(arguments: list[str]) -> list[str]:
    """typer takes one word for each flag."""
    spread: list[str] = []
    for word in arguments:
        if len(spread) > 1 and spread[-2] in _FLAGS and not word.startswith("-"):
            spread.append(spread[-2])
        spread.append(word)
    return spread


def named_in(texts: list[str]) -> str | list[str]:
    """A text that is no file may list several with commas, or be a pattern, which Windows does not expand."""
    files = []
    for text in dict.fromkeys(texts):
        if os.path.lexists(os.path.expanduser(text)):
            files.append(text)
        else:
            files += [file for part in text.split(",") for file in sorted(glob.glob(part)) or [part]]
    return files[0] if len(files) == 1 else files
