"""All that is asked of an ensemble, as one value. Nothing further down sees a dictionary of options."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message, warn
from gpumis.defaults.setups import FREEZING, Defaults
from gpumis.defaults.times import BLOCKS, SAMPLES
from gpumis.engines import CHOICES, copies_for
from gpumis.experiments.observed import Function
from gpumis.experiments.schedules import FROZEN, At, Target
from gpumis.model.ends import END_PARAMETERS
from gpumis.request import earlier, functions
from gpumis.request.chains import Chains, parse_chains, parse_model
from gpumis.request.initial import Initial, loaded, parse_initial


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to the ensemble, or means that it has no such option."""

    defaults: Defaults
    chains: Chains
    initial: Initial
    left_behind: earlier.LeftBehind  # of the run that `initial` is from
    named: frozenset[str]  # the options that the user gave, for the warnings about those left out
    seed: int
    replicas: tuple[int, ...] | None  # one number, or one for each size
    copies: int
    engine: str
    precision: float | str | None  # as in `Precision.wanted`
    t_max: float | None
    burn_in: float | None
    samples: int | None
    times: tuple[float, ...] | None  # in rising order
    blocks: int
    correlations: bool
    observed: Mapping[str, Function | None]  # None for one that is built in
    target: Target | None
    bonds: tuple[Any, ...] | None  # whose range depends on the sizes

    def sampled(self, default_t_max: float, burn_in: float | None = None) -> At:
        """With a `burn_in`, even of 0, changes count from time 0, which is then always sampled."""
        from_zero = burn_in is not None
        if self.times is None:
            count = checks.whole("samples", self.samples or SAMPLES, 1 + from_zero, limits.MAX_SAMPLES)
            if self.t_max is not None and self.t_max / count < 1e-300:
                raise InputError("`t_max` is too small to divide into samples.")
            return At(self.t_max or default_t_max, count, None, burn_in)
        if self.samples is not None:
            raise InputError("Give `times` or `samples`, not both.")
        times = self.times
        if from_zero and times[0] > 0:
            times = (0.0, *times)
        if from_zero and len(times) < 2:
            raise InputError("`times` needs a time after 0.")
        if self.t_max is not None and times[-1] > self.t_max:
            raise InputError("`times` goes to {:g}, past `t_max`. Leave `t_max` out.", times[-1])
        if self.t_max is not None and times[-1] < self.t_max:
            warn(message("`t_max` {:g} is not reached, since `times` ends at {:g}.", self.t_max, times[-1]))
        return At(times[-1], len(times), times, burn_in)


def parse_replicas(name: str, value: Any) -> tuple[int, ...]:
    return tuple(checks.whole(name, count, 1, limits.MAX_REPLICAS) for count in checks.as_list(name, value))


def _relative_error(name: str, value: Any) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        share = checks.real(name, value.strip().removesuffix("%")) / 100
    elif (share := checks.real(name, value)) >= 0.5:
        raise InputError("`precision` {:g} is ambiguous. Write {:g}% or {:g}.", share, share, share / 100)
    return checks.parameter(name, share, limits.MIN_PRECISION, 0.5)


def _precision(name: str, value: Any) -> float | str:
    entries = value if isinstance(value, list | tuple) else [value]
    if isinstance(value, Mapping):
        entries = [f"{quantity}={error}" for quantity, error in value.items()]
    wanted: dict[str, float] = {}
    for entry in entries:
        quantity, _, error = entry.rpartition("=") if isinstance(entry, str) else ("", "", entry)
        quantity = quantity.strip()
        if quantity and not quantity.isidentifier():
            text = "`precision` must be written as in 1% or width=1%, once for each, not {!r:.40}."
            raise InputError(text, entry)
        share = _relative_error(name, error)
        if wanted.setdefault(quantity, share) != share:
            raise InputError("`precision` has two values for {}.", quantity or "the usual quantities")
    if not wanted:
        raise InputError("`precision` is empty.")
    if list(wanted) == [""]:
        return wanted[""]
    return " ".join(f"{quantity}={share:.12g}".lstrip("=") for quantity, share in sorted(wanted.items()))


def _times(name: str, value: Any) -> tuple[float, ...]:
    return tuple(checks.distinct_numbers(name, value, limits.MAX_SAMPLES).tolist())


def parse_target(name: str, value: Any) -> Target:
    if not isinstance(value, str) or checks.is_numeric_text(value):
        return checks.fraction(name, value)
    if value.strip().lower() != FROZEN:
        raise InputError("`target` must be one fraction of L, such as 0.5, or frozen, not {!r:.40}.", value)
    return FROZEN


def parse(keywords: Mapping[str, Any], defaults: Defaults) -> Settings:
    """From the keywords of Python, with `model` among them. None is the same as leaving one out."""
    options = {name: value for name, value in keywords.items() if value is not None}
    named = frozenset(options)
    target = checks.optional(parse_target, "target", options)
    defaults = FREEZING if target == FROZEN else defaults
    if "initial" in options:
        options["initial"] = loaded(options["initial"])
    if "after" in options:
        options = earlier.continued(earlier.opened("after", options["after"]), options)
    elif named.isdisjoint({"start", "initial"}):
        options["start"] = defaults.shock
        if named.isdisjoint({*END_PARAMETERS, "rules"}):
            options["initial"] = defaults.initial
    process = parse_model(options)
    inherits_a_ring = "ring" in options and named.isdisjoint({"ring", "initial"})
    initial = parse_initial(options.get("start"), options.get("initial"), process, inherits_a_ring)
    seed = checks.seed(options.get("seed", secrets.randbits(63)))
    earlier.warn_of_same_seed(options, seed)
    engine = checks.choice("engine", options.get("engine", "auto"), CHOICES)
    return Settings(
        defaults=defaults,
        chains=parse_chains(process, options, seed, initial),
        initial=initial,
        left_behind={} if "after" in options else earlier.left_behind(options),
        named=named,
        seed=seed,
        replicas=checks.optional(parse_replicas, "replicas", options),
        copies=copies_for(options.get("copies"), engine),
        engine=engine,
        precision=checks.optional(_precision, "precision", options),
        t_max=checks.optional(checks.positive, "t_max", options),
        burn_in=checks.optional(checks.parameter, "burn_in", options),
        samples=checks.optional(checks.whole, "samples", options, 1, limits.MAX_SAMPLES),
        times=checks.optional(_times, "times", options),
        blocks=checks.whole("blocks", options.get("blocks", BLOCKS), 1, limits.MAX_BLOCKS),
        correlations=checks.switch("correlations", options.get("correlations")),
        observed=functions.asked_for(options.get("observe")),
        target=target,
        bonds=tuple(checks.as_list("bond", options["bond"])) if "bond" in options else None,
    )
