"""What a precision asks of each quantity, and where a run has not reached it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from gpumis.analysis.diagnostics import PointWarning, merged
from gpumis.analysis.points import Where, known_chains, listed, numbers, places, text
from gpumis.analysis.quantities import Quantities
from gpumis.common import limits
from gpumis.model.chain import Chain
from gpumis.model.rule_chain import RuleChain
from gpumis.model.traps import trap_ahead

_NEAR_ENOUGH = 1.25  # an error is itself uncertain by about this factor
_NOT_ZERO = 3  # errors
NO_EVENT = "If such events are only rare, give a long `t_max` in place of `precision`."


def goals(precision: float | str, quantities: Quantities) -> dict[str, float]:
    """The relative error that is wanted, by name, for a precision such as 0.01 or "0.01 width=0.003"."""
    wanted: dict[str, float] = {}
    for entry in str(precision).split():  # the plain one is first
        name, _, share = entry.rpartition("=")
        names = [name] if name else [name for name, quantity in quantities.items() if quantity.goal]
        wanted |= dict.fromkeys(names, float(share))
    return wanted


def states_seen(samples: Mapping[str, np.ndarray]) -> set[int]:
    """Under rules, from the samples of each quantity."""
    states = range(limits.MAX_STATES + 1)
    return {state for state in states if np.any(samples.get(f"share_{state}", 0) > 0)}


def trap_warnings(chain: Chain, samples: Mapping[str, np.ndarray]) -> Iterator[PointWarning]:
    """For the samples of one point. Replicas that have frozen have a warning of their own."""
    times = samples.get("freezing_time", np.zeros(0))
    some_froze = (times < math.inf).any()
    some_survive = (times == math.inf).any()
    if some_froze and not some_survive:
        return
    if isinstance(chain, RuleChain) and (trap := trap_ahead(chain, states_seen(samples))):
        states = f"state {trap[0]}" if len(trap) == 1 else f"states {', '.join(map(str, trap))}"
        yield PointWarning(
            f"The chain can fall into the {states} and never get out, so these averages may not last."
        )
    if some_survive and not some_froze:
        yield PointWarning(
            "This chain may freeze, and none of these replicas did, so this is a mean over survivors. The "
            "ensemble fpt, with `target` frozen, gives their lifetime."
        )


def _traps(ds: xr.Dataset, quantities: Quantities) -> Iterator[tuple[Where, PointWarning]]:
    if "block" not in ds.coords:
        return
    watched = {name: each.samples for name, each in quantities.items() if name.startswith("share_")}
    if "freezing_time" in ds:
        watched["freezing_time"] = ds["freezing_time"]
    by_point = {name: listed(samples, ds, "replica", "block") for name, samples in watched.items()}
    for index, (where, chain) in enumerate(zip(places(ds), known_chains(ds), strict=True)):
        if chain is not None:
            samples = {name: each[index] for name, each in by_point.items()}
            yield from ((where, warning) for warning in trap_warnings(chain, samples))


def _best_estimate(quantities: Quantities, name: str) -> xr.Dataset:
    """Where replicas freeze, the pilots aim at the mean over survivors, if any last."""
    estimated = quantities[name].estimate()
    if (lasting := quantities.get(f"{name}_of_survivors")) is None:
        return estimated
    other = lasting.estimate()
    is_better = other["error"] / abs(other["value"]) < estimated["error"] / abs(estimated["value"])
    return other.where(is_better, estimated)


def _advice(replicas: int, most: int, start: str | None, lengths: tuple[float, ...]) -> PointWarning:
    """For a run that would need so many `replicas`. A time average has a burn-in and a t_max as `lengths`."""
    if replicas > most:
        return PointWarning("That would take {} replicas, which is beyond the limit.", (replicas,))
    if start == "listed":
        return PointWarning("That takes {} replicas, so run it again with as many starts.", (replicas,))
    way = "To go on, resume the store with `replicas` {}, or run it again with that many"
    if not lengths:
        return PointWarning(f"{way} in place of `precision`.", (replicas,))
    way += ", `burn_in` {} and `t_max` {} in place of `precision`."
    return PointWarning(way, (replicas, *lengths))


def shortfalls(ds: xr.Dataset, quantities: Quantities) -> list[str]:
    raised = list(_traps(ds, quantities))
    labels = places(ds)
    counts = listed((ds["done"] == 1).sum("replica"), ds)
    # Runs that are joined may have asked for different ones, and a selection may have left a quantity out.
    asked = listed(ds["precision"].isel(replica=0, missing_dims="ignore"), ds)
    wanted = [goals(precision, quantities) for precision in asked]
    most = limits.MAX_REPLICAS // len(labels)
    start = text(ds, "initial")
    agreed = numbers(ds, "pilots_agreed")
    lengths = list(zip(numbers(ds, "burn_in"), numbers(ds, "t_max"), strict=True))
    for name in (name for name in quantities if any(name in each for each in wanted)):
        title = quantities[name].goal or name  # an identifier, so it is safe in a template
        estimated = _best_estimate(quantities, name)
        values = abs(listed(estimated["value"], ds))
        errors = listed(estimated["error"], ds)
        for index, (where, value, error) in enumerate(zip(labels, values, errors, strict=True)):
            # Where the pilots disagree, that is the warning: more replicas would only sharpen the bias.
            if (precision := wanted[index].get(name)) is None or agreed[index] == 0:
                continue
            if value <= _NOT_ZERO * error and (value == 0 or _NEAR_ENOUGH * precision < 1 / _NOT_ZERO):
                fault = f"The {title} is consistent with 0, so it can have no relative `precision`."
                if error == 0 and "block" in ds.coords:
                    fault += f" No event added to it. {NO_EVENT}"
                raised.append((where, PointWarning(fault)))
            elif error > _NEAR_ENOUGH * precision * value:
                factor = error / (precision * value)
                replicas = math.ceil(1.1 * counts[index] * factor**2)
                advice = _advice(replicas, most, start, lengths[index] if "block" in ds.coords else ())
                fault = f"The error of the {title} is {{}} times what `precision` asks for. {advice.text}"
                raised.append((where, PointWarning(fault, (factor, *advice.numbers))))
    return merged(raised)
