"""What a precision asks of each quantity, and where a run has not reached it."""

import math

import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, merged
from gpumis.analysis.points import listed, places
from gpumis.analysis.quantities import Quantities

_NEAR_ENOUGH = 1.25  # an error is itself uncertain by about this factor
_NOT_ZERO = 3  # errors


def goals(precision: float | str, quantities: Quantities) -> dict[str, float]:
    """The relative error that is wanted, by name, for a precision such as 0.01 or "0.01 width=0.003"."""
    wanted: dict[str, float] = {}
    for entry in str(precision).split():  # the plain one is first
        name, _, share = entry.rpartition("=")
        names = [name] if name else [name for name, quantity in quantities.items() if quantity.goal]
        wanted |= dict.fromkeys(names, float(share))
    return wanted


def shortfalls(ds: xr.Dataset, quantities: Quantities) -> list[str]:
    raised = []
    labels = places(ds)
    counts = listed((ds["done"] == 1).sum("replica"), ds)
    # Runs that are joined may have asked for different ones, and a selection may have left a quantity out.
    asked = listed(ds["precision"].isel(replica=0, missing_dims="ignore"), ds)
    wanted = [goals(precision, quantities) for precision in asked]
    for name in (name for name in quantities if any(name in each for each in wanted)):
        title = quantities[name].goal or name  # an identifier, so it is safe in a template
        estimated = quantities[name].estimate()
        values = abs(listed(estimated["value"], ds))
        errors = listed(estimated["error"], ds)
        for where, value, error, count, by_name in zip(labels, values, errors, counts, wanted, strict=True):
            if (precision := by_name.get(name)) is None:
                continue
            if value <= _NOT_ZERO * error and (value == 0 or _NEAR_ENOUGH * precision < 1 / _NOT_ZERO):
                fault = f"The {title} is consistent with 0, so it can have no relative `precision`."
                raised.append((where, PointWarning(fault)))
            elif error > _NEAR_ENOUGH * precision * value:
                factor = error / (precision * value)
                fault = (
                    f"The error of the {title} is {{}} times what `precision` asks for. To go on, resume the "
                    "store with `replicas` {}, or run again with no ceiling."
                )
                raised.append((where, PointWarning(fault, (factor, math.ceil(1.1 * count * factor**2)))))
    return merged(raised)
