"""Options from a TOML file, which holds them as the keywords of Python."""

import tomllib
from pathlib import Path
from typing import Any

from gpumis.cli import numbers
from gpumis.common.errors import InputError
from gpumis.common.options import OUTPUT, Kind, Option

CONFIG = {"config": Option(Kind.TEXT, OUTPUT, "A TOML file of Python's keywords. Flags override it.")}
_LISTS = (Kind.SIZES, Kind.DENSITIES, Kind.RATES, Kind.RATIOS, Kind.LENGTHS, Kind.NUMBERS)


def _value(name: str, kind: Kind, value: Any) -> Any:
    """TOML has no tuples, so a rate table has keys such as "2,0". A list may be text, as in a flag."""
    if kind is Kind.RATE_TABLE and isinstance(value, dict):
        return numbers.rate_table([f"{hop}={rate}" for hop, rate in value.items()])
    if kind in _LISTS and isinstance(value, str):
        return numbers.numbers(name, [value])
    if kind is Kind.END_RATES and isinstance(value, str):
        return numbers.end_rates(name, [value])
    if kind is Kind.SWITCH and not isinstance(value, bool):
        raise InputError("`config` must have true or false for {}, not {!r:.40}.", name, value)
    return value


def read(file: str, options: dict[str, Option]) -> dict[str, Any]:
    try:
        keywords = tomllib.loads(Path(file).expanduser().read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            "`config` {} cannot be read: {}.", file, getattr(error, "strerror", None) or error
        ) from None
    if isinstance(keywords.get("progress"), bool):
        keywords["quiet"] = not keywords.pop("progress")
    if unknown := [name for name in keywords if name not in options or name == "config"]:
        raise InputError("`config` {} has {!r:.40}, which is no keyword of this command.", file, unknown[0])
    return {name: _value(name, options[name].kind, value) for name, value in keywords.items()}
