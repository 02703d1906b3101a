"""The sample times of the ensembles that follow a replica in time."""

from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError
from gpumis.experiments.ensemble import Settings
from gpumis.experiments.schedules import At


def sampled(settings: Settings, burn_in: float | None = None) -> At:
    return At(settings["t_max"], settings["samples"], settings.get("times"), burn_in)


def sampling(t_max: Any, samples: Any, times: Any, horizon: float, from_zero: bool) -> dict[str, Any]:
    """The settings for these options. `horizon` is the default t_max."""
    if times is None:
        count = checks.whole(
            "samples", 101 if samples is None else samples, 1 + from_zero, limits.MAX_SAMPLES
        )
        end = horizon if t_max is None else checks.positive("t_max", t_max)
        if end / count < 1e-300:
            raise InputError("`t_max` is too small to divide into samples.")
        return {"t_max": end, "samples": count}
    if samples is not None:
        raise InputError("Give `times` or `samples`, not both.")
    listed = checks.distinct_numbers("times", times, limits.MAX_SAMPLES).tolist()
    if from_zero and listed[0] > 0:
        listed.insert(0, 0.0)
    if from_zero and len(listed) < 2:
        raise InputError("`times` needs a time after 0.")
    if t_max is not None and listed[-1] > checks.positive("t_max", t_max):
        raise InputError("`times` goes to {:g}, past `t_max`. Leave `t_max` out.", listed[-1])
    return {"t_max": listed[-1], "samples": len(listed), "times": tuple(listed)}
