"""Options from a TOML file, which holds them as the keywords of Python."""

import difflib
import glob
import os
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from gpumis.cli import values
from gpumis.common.errors import InputError, message, warn
from gpumis.common.options import END_RATES, OUTPUT, START, Kind, Option

CONFIG = {"config": Option(Kind.TEXT, OUTPUT, "A TOML file of Python's keywords. Flags override it.")}

# The keywords that may name files to read.
_INPUTS = ("site_rates", "bond_rates", "initial", "after", "parameters", *END_RATES)
_QUOTING = (
    """TOML needs straight quotes around text such as "0110" or "1%", and around a key such as "10:01". """
    r"A path with backslashes needs single ones, as in 'data\rates.csv'."
)


def _check_path(name: str, value: Any) -> None:
    if isinstance(value, str) and re.search("[\0-\x1f]", value):  # as the \r in "data\rates.csv"
        raise InputError("`{}` {!r:.60} has a control character. {}", name, value, _QUOTING)


def _located(name: str, value: Any, folder: Path) -> Any:
    """A file is sought in the working folder, and then beside the TOML file."""
    if isinstance(value, dict):
        return {key: _located(name, each, folder) for key, each in value.items()}
    if isinstance(value, list):
        return [_located(name, each, folder) for each in value]
    if not isinstance(value, str) or re.fullmatch(r"[-+\d.,:/eE ]*|step|flat|bernoulli", value):
        return value
    _check_path(name, value)
    beside = str(folder / value)
    is_here = os.path.exists(os.path.expanduser(value)) or bool(glob.glob(value))
    if not os.path.exists(beside) and not glob.glob(os.path.join(glob.escape(str(folder)), value)):
        return value
    if is_here and os.path.realpath(value) != os.path.realpath(beside):
        text = "`{}` {} is read from the working folder, though there is one in {} too."
        warn(message(text, name, value, folder))
    return value if is_here else beside


def _value(name: str, option: Option, value: Any) -> Any:
    """Text is read as that of a flag is. TOML has no tuples, so a hop is a key "2,0"."""
    kind = option.kind
    if kind is Kind.SWITCH and not isinstance(value, bool):
        raise InputError("`config` must have true or false for {}, not {!r:.40}.", name, value)
    if kind is Kind.TEXT and option.role in (START, OUTPUT):
        if isinstance(value, float):  # as the digits 12e3 are
            raise InputError("`config` has the number {:g} for {}, which takes text. Quote it.", value, name)
        _check_path(name, value)
        return str(value) if type(value) is int else value
    if kind in (Kind.RULES, Kind.PARAMETERS) and not isinstance(value, dict):
        text = """`config` needs a table for {}: the line [{}], and under it such lines as {}."""
        raise InputError(text, name, name, "b = 1.6" if kind is Kind.PARAMETERS else '"0:1" = 0.5')
    if kind is Kind.RATE_TABLE and isinstance(value, dict) and value:
        return values.rate_table([f"{hop}={rate}" for hop, rate in value.items()])
    if kind is Kind.PARAMETERS:
        texts = [f"{key}={text}" for key, text in value.items() if isinstance(text, str)]
        return value | values.parameters(texts)
    if kind is Kind.FILES and isinstance(value, list) and all(isinstance(each, str) for each in value):
        return [file for each in value for file in values.files_named(each)]
    return values.from_texts(name, kind, [value]) if isinstance(value, str) else value


def _loaded(file: str, path: Path) -> dict[str, Any]:
    from gpumis.tables.text import text_of

    try:
        text = text_of(path.read_bytes())
    except OSError as error:
        raise InputError("`config` {} cannot be read: {}.", file, error.strerror or error) from None
    except InputError:
        raise InputError("`config` {} is no plain text. Save it in UTF-8.", file) from None
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except ValueError as error:
        raise InputError("`config` {} cannot be read: {}. {}", file, error, _QUOTING) from None


def _check_keys(file: str, keywords: dict[str, Any], options: dict[str, Option]) -> None:
    known = {name: name for name in options if name != "config"}
    spellings = known | {each.lstrip("-"): name for name in known for each in options[name].flags}
    for name, value in keywords.items():
        if name not in known:
            close = difflib.get_close_matches(name, spellings, 1, 0.75)
            advice = f" Did you mean {spellings[close[0]]}?" if close else ""
            text = "`config` {} has {!r:.40}, which is no keyword of this command.{}"
            raise InputError(text, file, name, advice)
        # One under [parameters] or [separator] is refused later, unless a rule or a table has its name.
        has_names = options[name].kind in (Kind.PARAMETERS, Kind.BY_TABLE)
        if isinstance(value, dict) and not has_names and (stray := sorted(set(value) & set(known))):
            text = "In {}, {} stands under [{}], so it is no option. If it should be, move it to the top."
            warn(message(text, file, stray[0], name))


def with_config(file: str, flags: dict[str, Any], options: dict[str, Option]) -> dict[str, Any]:
    """The flags, and those options of the file whose place no flag takes."""
    from gpumis.request import layers

    path = Path(os.path.expanduser(file))
    keywords = _loaded(file, path)
    if "progress" in keywords:
        quiet = not _value("progress", options["quiet"], keywords.pop("progress"))
        if keywords.setdefault("quiet", quiet) != quiet:
            raise InputError("In {}, progress and quiet contradict each other. Leave one out.", file)
    _check_keys(file, keywords, options)
    if "observe" in keywords:
        sys.path.append(str(path.parent.resolve()))  # for its modules, after the working folder
    staying = layers.remaining(keywords, flags, file)
    for name, value in staying.items():
        value = _located(name, value, path.parent) if name in _INPUTS else value
        staying[name] = _value(name, options[name], value)
    return layers.joined(staying, flags)
