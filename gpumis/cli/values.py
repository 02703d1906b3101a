"""From the text of a flag to a keyword of Python. Ranges are checked later, with those of Python's calls."""

import glob
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

from gpumis.common import limits
from gpumis.common.errors import InputError, flag, message
from gpumis.common.options import SETUP, Kind

_COUNTS = ("L", "replicas", "bond", "footprint")
_MOST_DIGITS = 50
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_FILE_FLAGS = [flag(name) for name, option in SETUP.items() if option.kind is Kind.FILES]


def _exact(name: str, text: str) -> Fraction | float:
    """A float only if it is none of the numbers that anything takes, such as nan."""
    try:
        above, slash, below = text.replace("\N{MINUS SIGN}", "-").partition("/")
        exact = Decimal(above)
        if not exact.is_finite() or abs(exact.adjusted()) >= _MOST_DIGITS:
            return float(exact) / float(below or 1)
        return Fraction(exact) / Fraction(Decimal(below).normalize() if slash else 1)
    except (ArithmeticError, ValueError):
        raise InputError("`{}` needs a number, not {!r:.40}.", name, text) from None


def _plain(exact: Fraction | float) -> float:
    """A whole number stays one, since a seed has more digits than a float holds."""
    return int(exact) if isinstance(exact, Fraction) and exact.denominator == 1 else float(exact)


def _one(name: str, text: str) -> float:
    return _plain(_exact(name, text))


def _between(first: Fraction, step: Fraction, steps: int) -> Iterator[float]:
    """The values after `first` and before the last step. A Fraction for each of millions would be slow."""
    unit = math.lcm(first.denominator, step.denominator)
    start = int(first * unit)
    stride = int(step * unit)
    for numerator in range(start + stride, start + steps * stride, stride):
        yield numerator / unit if numerator % unit else numerator // unit


def _listed(name: str, text: str) -> list[float]:
    """In 0.1,0.2,...,0.9 the dots continue the step of the two values before them."""
    most = limits.MAX_SAMPLES if name in ("times", "bond") else limits.MAX_POINTS  # the rest are swept
    parts = [part.strip() for part in text.split(",")]
    values: list[float] = []
    exact: list[Fraction | float] = []  # the last two values
    for index, part in enumerate(parts):
        if part not in ("...", "\N{HORIZONTAL ELLIPSIS}"):
            exact = [*exact[-1:], _exact(name, part)]
            values.append(_plain(exact[-1]))
            continue
        if len(exact) < 2 or index == len(parts) - 1 or exact[0] == exact[1]:
            raise InputError("`{}` needs two values before ... and one after, as in 0.1,0.2,...,0.9.", name)
        step = exact[1] - exact[0]
        end = _exact(name, parts[index + 1])
        steps = (end - exact[1]) / step
        if not 1 <= steps < math.inf or steps != int(steps):
            raise InputError("`{}` does not reach {} in steps of {:g}.", name, parts[index + 1], float(step))
        if (length := len(values) + int(steps)) > most:
            raise InputError("`{}` lists {:.12g} values, and the limit is {:g}.", name, length, most)
        values += _between(Fraction(exact[1]), Fraction(step), int(steps))
        exact = [end - step]
    return values


def _as_one_number(name: str, text: str) -> str | None:
    """How a list reads if its commas belong to one number."""
    first, *rest = text.split(",")
    has_a_leading_zero = any(part.startswith("0") for part in rest)
    is_a_count_below_10000 = name in _COUNTS and len(text) == len("1,500")
    if _THOUSANDS.fullmatch(text) and (has_a_leading_zero or is_a_count_below_10000):
        return text.replace(",", "")
    if name not in (*_COUNTS, "times") and len(rest) == 1 and first.isdecimal() and rest[0].isdecimal():
        return text.replace(",", ".")
    return None


def numbers(name: str, texts: list[str]) -> list[float]:
    """From a repeated flag, each with a comma-separated list."""
    for text in map(str.strip, texts):
        if (single := _as_one_number(name, text)) is not None:
            several = message("")
            for part in text.split(","):
                several = message("{} `{}` {}", several, name, part.lstrip("0") or 0)
            refusal = "`{}` {} is ambiguous. Write `{}` {} for one value, or{} for several."
            raise InputError(refusal, name, text, name, single, several)
    return [value for text in texts for value in _listed(name, text)]


def _is_a_table(text: str) -> bool:
    return not re.fullmatch(r"[-+\d.,:/eE ]*", text) and os.path.isfile(os.path.expanduser(text))


def end_rates(name: str, texts: list[str]) -> list[Any] | Path:
    """As `numbers`, where an entry may have a rate for each occupation, as in 0.9:0.4. Or else a table."""
    if len(texts) == 1 and _is_a_table(texts[0]):
        return Path(texts[0])
    rates: list[Any] = []
    for text in texts:
        if ":" in text and re.search(r"(^|:)\d+,\d+(:|$)", text) and "." not in text:
            refusal = "`{}` {} is ambiguous. Use decimal points, and one `{}` for each value."
            raise InputError(refusal, name, text, name)
        rates += text.split(",") if ":" in text else numbers(name, [text])
    return rates


def number(name: str, text: str) -> float:
    if "," not in text:
        return _one(name, text)
    refusal = message("`{}` takes one number, with no comma, not {:.40}.", name, text)
    single = text.replace(",", "") if _THOUSANDS.fullmatch(text) else text.replace(",", ".", 1)
    if re.fullmatch(r"\d+(\.\d+)?", single):
        raise InputError("{} If it is one, write `{}` {}.", refusal, name, single)
    raise InputError(refusal)


def rate_table(entries: list[str]) -> dict[tuple[int, int], float]:
    table: dict[tuple[int, int], float] = {}
    for entry in entries:
        if (match := re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*=(.+)", entry)) is None:
            raise InputError("`rate` must be written M,N=VALUE, as in 2,0=1.5, not {!r:.40}.", entry)
        hop = int(match[1]), int(match[2])
        if hop in table:
            raise InputError("`rate` {},{} is given twice.", hop[0], hop[1])
        if "," in match[3]:
            text = "`rate` {:.40} has a comma in its value. Use a decimal point, and one `rate` for each hop."
            raise InputError(text, entry)
        table[hop] = _one("rate", match[3])
    return table


def _assignments(name: str, entries: list[str], example: str) -> dict[str, str]:
    table: dict[str, str] = {}
    for entry in entries:
        key, _, value = (part.strip() for part in entry.partition("="))
        if not key or not value or "=" in value:
            text = "`{}` must be written as in {}, once for each, not {!r:.40}."
            raise InputError(text, name, example, entry)
        if key in table:
            raise InputError("`{}` {:.40} is given twice.", name, key)
        table[key] = value
    return table


def rules(name: str, entries: list[str]) -> dict[str, float | str]:
    """A rate is a number, or else stays text, to be read as an expression."""
    table: dict[str, float | str] = {}
    for move, rate in _assignments(name, entries, "10:01=1" if name == "rules" else "0:1=0.5").items():
        if "," in rate:
            text = "`{}` {:.40} takes one rate, with no comma. To sweep it, name it in `parameters`."
            raise InputError(text, name, move)
        table[move] = rate
        if not rate[0].isalpha():
            with suppress(InputError):
                table[move] = _one(name, rate)
    return table


def _values_of_rate(name: str, text: str) -> list[float] | Path:
    if _is_a_table(text):
        return Path(text)
    if (single := _as_one_number("parameters", text)) is not None:
        several = ",".join(f"{int(part)}.0" for part in text.split(","))
        refusal = "`parameters` {}={} is ambiguous. Write {}={} for one value, or {}={} for several."
        raise InputError(refusal, name, text, name, single, name, several)
    return _listed("parameters", text)


def parameters(entries: list[str]) -> dict[str, Any]:
    """Each has a list of numbers, or a table with one for each profile."""
    texts = _assignments("parameters", entries, "b=1.6,1.7")
    return {name: _values_of_rate(name, text) for name, text in texts.items()}


def with_flags_repeated(arguments: list[str]) -> list[str]:
    """typer takes one word for each flag."""
    spread: list[str] = []
    for word in arguments:
        name, _, value = word.partition("=")
        if name in _FILE_FLAGS and value:
            spread += [name, value]
            continue
        if len(spread) > 1 and spread[-2] in _FILE_FLAGS and not word.startswith("-"):
            spread.append(spread[-2])
        spread.append(word)
    return spread


def files_named(text: str) -> list[str]:
    """A text that is no file may list several with commas, or be a pattern, which Windows does not expand."""
    if os.path.lexists(os.path.expanduser(text)):
        return [text]
    files = []
    for part in text.split(","):
        matches = sorted(glob.glob(os.path.expanduser(part)))
        files += matches or [part]
    return files


def from_texts(name: str, kind: Kind, texts: Any) -> Any:
    if kind in (Kind.SWITCH, Kind.BY_TABLE, Kind.PRECISIONS):
        return texts
    if kind is Kind.NAMES:
        return [part.strip() for text in texts for part in text.split(",")]
    if kind is Kind.FILES:
        files = [file for text in dict.fromkeys(texts) for file in files_named(text)]
        return files[0] if len(files) == 1 else files
    if kind is Kind.RATE_TABLE:
        return rate_table(texts)
    if kind is Kind.RULES:
        return rules(name, texts)
    if kind is Kind.PARAMETERS:
        return parameters(texts)
    if kind in (Kind.END_RATES, Kind.SHARES):
        return end_rates(name, texts)
    if kind not in (Kind.NUMBER, Kind.TEXT):
        return numbers(name, texts)
    if len(set(texts)) > 1:
        raise InputError("`{}` takes one value, but is given {}.", name, " and ".join(texts))
    return number(name, texts[0]) if kind is Kind.NUMBER else texts[0]
