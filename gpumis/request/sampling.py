"""The sample times of the ensembles that follow a replica in time."""

from collections.abc import Mapping
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.common.options import Sampling
from gpumis.defaults.times import SAMPLES
from gpumis.experiments.schedules import At


def burn_in_of(options: Mapping[str, Any]) -> float | None:
    return checks.optional(checks.parameter, "burn_in", options)


def sampled(options: Sampling, default_t_max: float, burn_in: float | None = None) -> At:
    """With a `burn_in`, even of 0, changes count from time 0, which is then always sampled."""
    from_zero = burn_in is not None
    t_max = checks.optional(checks.positive, "t_max", options)
    if options.get("times") is None:
        count = checks.optional(checks.whole, "samples", options, 1 + from_zero, limits.MAX_SAMPLES)
        schedule = At(t_max or default_t_max, count or SAMPLES, None, burn_in)
        if t_max is not None and t_max / schedule.records < 1e-300:
            raise InputError("`t_max` is too small to divide into samples.")
        return schedule
    if options.get("samples") is not None:
        raise InputError("Give `times` or `samples`, not both.")
    times = checks.distinct_numbers("times", options["times"], limits.MAX_SAMPLES).tolist()
    if from_zero and times[0] > 0:
        times.insert(0, 0.0)
    if from_zero and len(times) < 2:
        raise InputError("`times` needs a time after 0.")
    if t_max is not None and times[-1] > t_max:
        raise InputError("`times` goes to {:g}, past `t_max`. Leave `t_max` out.", times[-1])
    return At(times[-1], len(times), tuple(times), burn_in)
