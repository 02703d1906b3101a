"""The rates alpha, beta, gamma and delta as parameters: one number, or one for each occupation."""

from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError

# A number serves every occupation that allows the move. Text such as "0.9:0.4" has one for each.
EndRate = float | str
SIDES = {"rho0": ("alpha", "gamma"), "rhoL": ("beta", "delta")}
_ENTERING = ("alpha", "delta")


def checked(name: str, value: Any, k: int, scale: float = 0) -> EndRate:
    if isinstance(value, str):
        try:
            value = [checks.real(name, part, -1e300) for part in value.split(":")]
        except ValueError:
            raise InputError(
                "`{}` needs a number, or one for each occupation as in 0.9:0.4, not {!r:.40}.", name, value
            ) from None
    rates = [
        checks.parameter(name, rate, high=limits.MAX_RATE, scale=scale)
        for rate in checks.as_list(name, value)
    ]
    if len(rates) not in (1, k):
        low = int(name not in _ENTERING)
        raise InputError(
            "`{}` has {} rates. A colon is no range: it parts the rates for each occupation that allows the "
            "move, which here is {} to {}. For a sweep, list the values with commas.",
            name,
            len(rates),
            low,
            low + k - 1,
        )
    return rates[0] if len(set(rates)) == 1 else ":".join(map(repr, rates))


def by_occupation(name: str, rate: EndRate | None, k: int) -> list[float]:
    """For the occupations 0 to k."""
    rates = [float(part) for part in str(rate or 0).split(":")]
    rates *= k // len(rates)
    return [*rates, 0] if name in _ENTERING else [0, *rates]
