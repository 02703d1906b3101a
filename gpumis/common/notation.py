"""A value and its standard error as physicists print them: 2.245(35)."""

import math


def with_error(value: float | None, error: float | None) -> str:
    """The error has two digits, and the value ends where they do."""
    if value is None or not math.isfinite(value):
        return "-"
    if error is None or not 0 < error < math.inf or error < 1e-14 * abs(value):
        return f"{value:.6g}"
    last = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    first = max(math.floor(math.log10(abs(value))) if value else last, last + 1)
    power = first if last > 0 or first < -4 else 0
    decimals = power - last
    digits = round(error / 10.0**last)
    # Where the point falls between the error's digits, it is shown: 12.3(1.4).
    shown = f"{digits / 10:.1f}" if decimals == 1 else digits
    mantissa = round(value / 10.0**power, decimals) + 0.0
    exponent = f"e{power}" if power else ""
    return f"{mantissa:.{decimals}f}({shown}){exponent}"


def rounded(value: float) -> str:
    """To three digits, for a number that is no better known."""
    mantissa, power = f"{value:.2e}".split("e")
    return f"{float(f'{value:.3g}'):g}" if -4 <= int(power) < 4 else f"{mantissa}e{int(power)}"


def core_time(seconds: float) -> str:
    """In the largest unit of which there are two or more."""
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    name, unit = next(((name, unit) for name, unit in units.items() if seconds >= 2 * unit), ("seconds", 1))
    return f"{float(f'{max(seconds / unit, 0.1):.2g}'):g} {name} on one core"
