"""Where a run has not reached the precision that was asked for."""

import math
from collections.abc import Mapping

import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, merged
from gpumis.analysis.points import listed, numbers, places

_NEAR_ENOUGH = 1.25  # an error is itself uncertain by about this factor
_NOT_ZERO = 3  # errors


def shortfalls(ds: xr.Dataset, estimates: Mapping[str, xr.Dataset]) -> list[str]:
    """The names of the `estimates` are our own, and become part of the texts."""
    raised = []
    labels = places(ds)
    wanted = numbers(ds, "precision")
    counts = listed((ds["done"] == 1).sum("replica"), ds)
    for name, estimated in estimates.items():
        values = abs(listed(estimated["value"], ds))
        errors = listed(estimated["error"], ds)
        for where, value, error, precision, count in zip(labels, values, errors, wanted, counts, strict=True):
            if value <= _NOT_ZERO * error and (value == 0 or _NEAR_ENOUGH * precision < 1 / _NOT_ZERO):
                text = f"The {name} is consistent with 0, so it can have no relative `precision`."
                raised.append((where, PointWarning(text)))
            elif error > _NEAR_ENOUGH * precision * value:
                factor = error / (precision * value)
                text = (
                    f"The error of the {name} is {{}} times what `precision` asks for. To go on, resume the "
                    "store with `replicas` {}, or run again with no ceiling."
                )
                raised.append((where, PointWarning(text, (factor, math.ceil(1.1 * count * factor**2)))))
    return merged(raised)
