"""Numbers as people type them. Ranges are checked later, where Python calls are checked too."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.common.messages import message

_COUNTS = ("L", "replicas", "bond", "footprint")
_MOST_DIGITS = 50
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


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


def _listed(name: str, text: str) -> list[float]:
    """In 0.1,0.2,...,0.9 the dots continue the step of the two values before them."""
    parts, values = [part.strip() for part in text.split(",")], list[Fraction | float]()
    for index, part in enumerate(parts):
        if part not in ("...", "\N{HORIZONTAL ELLIPSIS}"):
            values.append(_exact(name, part))
            continue
        if len(values) < 2 or index == len(parts) - 1 or values[-1] == values[-2]:
            raise InputError("`{}` needs two values before ... and one after, as in 0.1,0.2,...,0.9.", name)
        last, step = values[-1], values[-1] - values[-2]
        steps = (_exact(name, parts[index + 1]) - last) / step
        if not 1 <= steps <= limits.MAX_LISTED_VALUES or steps != int(steps):
            raise InputError("`{}` does not reach {} in steps of {:g}.", name, parts[index + 1], float(step))
        values += [last + count * step for count in range(1, int(steps))]
    return list(map(_plain, values))


def _as_one_number(name: str, text: str) -> str | None:
    """How a list reads if its commas belong to one number."""
    first, *rest = text.split(",")
    if _THOUSANDS.fullmatch(text) and (
        any(part[0] == "0" for part in rest) or (name in _COUNTS and len(text) == 5)
    ):
        return text.replace(",", "")
    if name not in (*_COUNTS, "times") and len(rest) == 1 and first.isdecimal() and rest[0].isdecimal():
        return text.replace(",", ".")
    return None


def numbers(name: str, texts: list[str] | None) -> list[float] | None:
    """From a repeated flag, each with a comma-separated list."""
    if not texts:
        return None
    for text in map(str.strip, texts):
        if (single := _as_one_number(name, text)) is not None:
            several = message("")
            for part in text.split(","):
                several = message("{} `{}` {}", several, name, part.lstrip("0") or 0)
            raise InputError(
                "`{}` {} is ambiguous. Write `{}` {} for one value, or{} for several.",
                name,
                text,
                name,
                single,
                several,
            )
    return [value for text in texts for value in _listed(name, text)]


def end_rates(name: str, texts: list[str] | None) -> list[Any] | None:
    """As `numbers`, where an entry may have a rate for each occupation, as in 0.9:0.4."""
    found: list[Any] = []
    for text in texts or ():
        if ":" in text and re.search(r"(^|:)\d+,\d+(:|$)", text) and "." not in text:
            raise InputError(
                "`{}` {} is ambiguous. Use decimal points, and one `{}` for each value.", name, text, name
            )
        found += text.split(",") if ":" in text else numbers(name, [text]) or ()
    return found or None


def number(name: str, text: str | None) -> float | None:
    if text is None:
        return None
    if "," not in text:
        return _one(name, text)
    refusal = message("`{}` takes one number, with no comma, not {:.40}.", name, text)
    single = text.replace(",", "") if _THOUSANDS.fullmatch(text) else text.replace(",", ".", 1)
    if re.fullmatch(r"\d+(\.\d+)?", single):
        raise InputError("{} If it is one, write `{}` {}.", refusal, name, single)
    raise InputError(refusal)


def rate_table(entries: list[str] | None) -> dict[tuple[int, int], float] | None:
    if not entries:
        return None
    table: dict[tuple[int, int], float] = {}
    for entry in entries:
        if (match := re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*=(.+)", entry)) is None:
            raise InputError("`rate` must be written M,N=VALUE, as in 2,0=1.5, not {!r:.40}.", entry)
        hop = int(match[1]), int(match[2])
        if hop in table:
            raise InputError("`rate` {},{} is given twice.", hop[0], hop[1])
        if "," in match[3]:
            raise InputError(
                "`rate` {:.40} has a comma in its value. Use a decimal point, and one `rate` for each hop.",
                entry,
            )
        table[hop] = _one("rate", match[3])
    return table
