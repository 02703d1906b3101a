"""Numbers as people type them. Ranges are checked later, where Python calls are checked too."""

import re
from decimal import Decimal, InvalidOperation
from typing import Any

from gpumis.errors import InputError

_COUNTS = ("L", "replicas", "bond")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


def _one(name: str, text: str) -> float:
    try:
        exact = Decimal(text.replace("\N{MINUS SIGN}", "-"))
        # A seed has more digits than a float holds.
        whole = exact.is_finite() and exact.adjusted() < 50 and exact == exact.to_integral_value()
        return int(exact) if whole else float(exact)
    except (InvalidOperation, ValueError):
        raise InputError(f"`{name}` needs a number, not {text!r:.40}.") from None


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
            several = " ".join(f"`{name}` {part.lstrip('0') or 0}" for part in text.split(","))
            raise InputError(
                f"`{name}` {text} is ambiguous. Write `{name}` {single} for one value, or {several} "
                "for several."
            )
    return [_one(name, part) for text in texts for part in text.split(",")]


def end_rates(name: str, texts: list[str] | None) -> list[Any] | None:
    """As `numbers`, where an entry may have a rate for each occupation, as in 0.9:0.4."""
    found: list[Any] = []
    for text in texts or ():
        if ":" in text and re.search(r"(^|:)\d+,\d+(:|$)", text) and "." not in text:
            raise InputError(
                f"`{name}` {text} is ambiguous. Use decimal points, and one `{name}` for each value."
            )
        found += text.split(",") if ":" in text else numbers(name, [text]) or ()
    return found or None


def number(name: str, text: str | None) -> float | None:
    if text is not None and "," in text:
        meant = text.replace(
            ",", "" if _THOUSANDS.fullmatch(text) else ".", -1 if _THOUSANDS.fullmatch(text) else 1
        )
        hint = f" If it is one, write `{name}` {meant}." * bool(re.fullmatch(r"\d+(\.\d+)?", meant))
        raise InputError(f"`{name}` takes one number, with no comma, not {text:.40}.{hint}")
    return None if text is None else _one(name, text)


def rate_table(entries: list[str] | None) -> dict[tuple[int, int], float] | None:
    if not entries:
        return None
    table: dict[tuple[int, int], float] = {}
    for entry in entries:
        if (match := re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*=(.+)", entry)) is None:
            raise InputError(f"`rate` must be written M,N=VALUE, as in 2,0=1.5, not {entry!r:.40}.")
        hop = int(match[1]), int(match[2])
        if hop in table:
            raise InputError(f"`rate` {hop[0]},{hop[1]} is given twice.")
        if "," in match[3]:
            raise InputError(
                f"`rate` {entry:.40} has a comma in its value. Use a decimal point, and one `rate` "
                "for each hop."
            )
        table[hop] = _one("rate", match[3])
    return table
