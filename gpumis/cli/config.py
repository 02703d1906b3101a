"""Options from a TOML file, which holds them as the keywords of Python."""

import glob
import os
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from gpumis.cli import values
from gpumis.common.errors import InputError, message, warn
from gpumis.common.options import END_RATES, OUTPUT, Kind, Option
from gpumis.common.overriding import not_replaced, overridden

CONFIG = {"config": Option(Kind.TEXT, OUTPUT, "A TOML file of Python's keywords. Flags override it.")}

_LISTS = (Kind.SIZES, Kind.DENSITIES, Kind.SHARES, Kind.RATES, Kind.RATIOS, Kind.LENGTHS, Kind.NUMBERS)
# The keywords that may name files to read.
_INPUTS = ("site_rates", "bond_rates", "initial", "after", "parameters", *END_RATES)


def _located(name: str, value: Any, folder: Path) -> Any:
    """A file is sought in the working folder, and then beside the TOML file."""
    if isinstance(value, dict):
        return {key: _located(name, each, folder) for key, each in value.items()}
    if isinstance(value, list):
        return [_located(name, each, folder) for each in value]
    if not isinstance(value, str) or re.fullmatch(r"[-+\d.,:/eE ]*|step|flat|bernoulli", value):
        return value
    beside = str(folder / value)
    is_here = os.path.exists(os.path.expanduser(value)) or bool(glob.glob(value))
    if not os.path.exists(beside) and not glob.glob(os.path.join(glob.escape(str(folder)), value)):
        return value
    if is_here and os.path.realpath(value) != os.path.realpath(beside):
        warn(
            message(
                "`{}` {} is read from the working folder, though there is one in {} too.", name, value, folder
            )
        )
    return value if is_here else beside


def _value(name: str, kind: Kind, value: Any) -> Any:
    """TOML has no tuples, so a rate table has keys such as "2,0". Text is read as that of a flag is."""
    if kind is Kind.RATE_TABLE and isinstance(value, dict) and value:
        return values.rate_table([f"{hop}={rate}" for hop, rate in value.items()])
    is_list_of_texts = isinstance(value, list) and all(isinstance(each, str) for each in value)
    if kind is Kind.FILES and is_list_of_texts:
        return [file for each in value for file in values.files_named(each)]
    if kind in (*_LISTS, Kind.END_RATES, Kind.FILES, Kind.NAMES) and isinstance(value, str):
        return values.from_texts(name, kind, [value])
    if kind is Kind.PARAMETERS and isinstance(value, dict):
        texts = [f"{key}={text}" for key, text in value.items() if isinstance(text, str)]
        return value | values.parameters(texts)
    if kind is Kind.SWITCH and not isinstance(value, bool):
        raise InputError("`config` must have true or false for {}, not {!r:.40}.", name, value)
    return value


def with_config(file: str, flags: dict[str, Any], options: dict[str, Option]) -> dict[str, Any]:
    """The options of the file, but for those whose place a flag takes."""
    path = Path(file).expanduser()
    try:
        keywords = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError("`config` {} cannot be read: {}.", file, cause) from None
    if isinstance(keywords.get("progress"), bool):
        keywords["quiet"] = not keywords.pop("progress")
    if unknown := [name for name in keywords if name not in options or name == "config"]:
        raise InputError("`config` {} has {!r:.40}, which is no keyword of this command.", file, unknown[0])
    if "observe" in keywords:
        sys.path.append(str(path.parent.resolve()))  # for its modules, after the working folder
    kept = {*not_replaced(keywords, flags), "parameters"}  # of which a flag may replace only some
    from_file = {}
    for name in (name for name in keywords if name in kept):
        value = keywords[name]
        value = _located(name, value, path.parent) if name in _INPUTS else value
        from_file[name] = _value(name, options[name].kind, value)
    return overridden(from_file, flags)
