"""The ensembles: what each observes, and its defaults."""

import dataclasses
import math
from typing import Any

import numpy as np

from gpumis import checks, limits
from gpumis.ensembles.sweep import Defaults, Setup, observe, span
from gpumis.errors import InputError
from gpumis.experiment import Experiment, Point
from gpumis.physics import currents, relaxation, starts, theory
from gpumis.physics.chain import Chain
from gpumis.physics.model import Misanthrope
from gpumis.variables import END_RATES

_HOPELESS = 25  # the logarithm of a wait that no run outlasts


def _unit_time(chain: Chain) -> float:
    """1 for the paper's rates."""
    return (
        chain.model.k
        / chain.plain_rate
        / (1 if chain.factors is None else float(np.median(chain.factors[chain.factors > 0])))
    )


def _usual_rhoL(model: Misanthrope, rho0: float) -> float:
    return 0.2


def _coexisting_rhoL(model: Misanthrope, rho0: float) -> float:
    """The density whose domain carries the same current as that of `rho0`."""
    if not model.extreme or model.q >= 1 or rho0 <= 1 or model.p[2, 1] == model.p[1, 0]:
        return max(round(2 - rho0, 12), 0)
    twos = min(rho0, 1.5) - 1
    flow, most = model.p[2, 1] * twos * (1 - twos), model.p[1, 0] / 4
    if flow > most * (1 + 1e-12) or not most:
        raise InputError(
            "No `rhoL` keeps the shock at rest: `rho0` {:g} carries more current than any density below "
            "1 can. Lower `rho0`, or give `rhoL` to watch it drift.",
            rho0,
        )
    return checks.fraction("rhoL", (1 + math.sqrt(max(round(1 - flow / most, 14), 0))) / 2)


def _why_no_stable_position(chain: Chain) -> str:
    if chain.reservoirs is None or chain.predicted(theory.shock_velocity) != 0:
        return "for these rates and ends"
    if theory.phase(chain.model, *chain.reservoirs) == "coexistence":
        return "on the coexistence line"
    return "here, where one domain carries just the maximal current of the other"


def _barrier(point: Point) -> float:
    """Roughly the logarithm of the wait for a target that the shock is driven away from."""
    chain, (goal, direction) = point.chain, point.goal()
    origin = starts.doubled_shock(point.start)
    against = -direction * chain.predicted(theory.shock_velocity)
    if against > 0:
        # Drift times distance over diffusivity, with an upper bound for the diffusivity.
        jump = chain.predicted(lambda *ends: np.subtract(*theory.domain_densities(*ends)))
        return against * abs(goal - origin) / 2 * _unit_time(chain) / max(0.25, 0.5 / jump - 0.5)
    # With no drift, the shock is held in a well. These widths of it are upper bounds.
    well, width = chain.predicted(theory.stable_position) if against == 0 else math.nan, 0.3 * chain.L**0.75
    if (kink := chain.predicted(theory.x_star)) >= 0:
        well, width = (
            kink,
            0.5
            * math.sqrt(chain.L * math.log(chain.L))
            / chain.predicted(lambda _, left, right: left - right),
        )
    climb = [max(direction * (doubled / 2 - well * chain.L), 0) / width for doubled in (origin, goal)]
    return 0 if math.isnan(well) else (climb[1] ** 2 - climb[0] ** 2) / 2


def first_passage(
    model: Misanthrope | None, setup: Setup, target: Any = None, t_max: Any = None
) -> Experiment:
    defaults = Defaults((100, 200, 400, 800, 1600), _usual_rhoL, 0.75, lambda L: max(10**5 // L, 2))

    def fields(point: Point) -> dict[str, Any]:
        chain = point.chain
        goal = (
            chain.predicted(theory.stable_position) if target is None else checks.fraction("target", target)
        )
        if math.isnan(goal):
            where = _why_no_stable_position(chain)
            raise InputError("The shock has no stable position {}. Give a `target` between 0 and 1.", where)
        if t_max is not None:
            return {"target": goal, "t_max": checks.positive("t_max", t_max)}
        if _barrier(dataclasses.replace(point, target=goal)) > _HOPELESS:
            raise InputError(
                "The shock is driven away from `target` {:g}, and would practically never reach it at L = "
                "{}. Give `t_max` to run it anyway, with censoring.",
                goal,
                chain.L,
            )
        slowest = chain.slowest_hop
        return {
            "target": goal,
            "t_max": min(float(f"{max(1e5, 50 * chain.L**2.2) / slowest:.1g}"), chain.longest_time),
        }

    return observe(span("fpt", model, setup, defaults), setup, fields)


def _sampling(t_max: Any, samples: Any, times: Any, horizon: float, from_zero: bool) -> dict[str, Any]:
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


def _time_short_of_walls(point: Point) -> float:
    chain = point.chain
    position = starts.doubled_shock(point.start) / 2
    room = max(min(position, chain.L - position), 4)
    spread = 2 * chain.predicted(theory.shock_diffusivity)
    drift = abs(chain.predicted(theory.shock_velocity))
    # The shock moves by the net drift, which is what leftward hops leave of the rates.
    net = 1 - chain.model.q if chain.model.q < 1 else 1
    bounds = [12.5 * chain.L * _unit_time(chain) / net, chain.longest_time / 2]
    if net < 1:  # but a chain too short for so weak a drift is filled by diffusion first
        bounds += [max(12.5 * chain.L, chain.L**2 / 4) * _unit_time(chain)]
    bounds += [(room / 4) ** 2 / spread] if spread > 0 else [room / (2 * drift)] if drift > 0 else []
    return float(f"{min(bounds):.2g}")


def msd(
    model: Misanthrope | None,
    setup: Setup,
    t_max: Any = None,
    samples: Any = None,
    times: Any = None,
    burn_in: Any = None,
) -> Experiment:
    defaults = Defaults((4000,), _coexisting_rhoL, 0.5, lambda _: 500)
    bare = span("msd", model, setup, defaults)
    fields = _sampling(t_max, samples, times, min(map(_time_short_of_walls, bare.points)), from_zero=True)
    fields["burn_in"] = checks.parameter("burn_in", 0 if burn_in is None else burn_in)
    return observe(bare, setup, lambda _: fields)


def _long_enough(point: Point, burn_in: float | None, blocks: int) -> float:
    """10^6 for the paper's rates, unless the chain relaxes too slowly for that."""
    chain = point.chain
    usual = max(float(f"{1e6 * _unit_time(chain):.1g}"), 10 * (burn_in or 0))
    start = starts.shock_fraction(chain, point.start)
    window = relaxation.Window(
        chain,
        relaxation.relaxation_time(chain),
        start,
        point.replicas,
        usual / 10 if burn_in is None else burn_in,
        usual,
        blocks,
        point.copies,
    )
    if window.is_relaxed() and window.has_long_blocks():
        return usual
    return max(min(window.advised()[1], chain.longest_time), usual)


def steady(
    model: Misanthrope | None,
    setup: Setup,
    t_max: Any = None,
    burn_in: Any = None,
    blocks: Any = None,
    correlations: Any = False,
) -> Experiment:
    count = checks.whole("blocks", 16 if blocks is None else blocks, 1, limits.MAX_BLOCKS)
    begin = None if burn_in is None else checks.parameter("burn_in", burn_in)
    correlations = checks.switch("correlations", correlations)

    def fields(point: Point) -> dict[str, Any]:
        end = _long_enough(point, begin, count) if t_max is None else checks.positive("t_max", t_max)
        wait = end / 10 if begin is None else begin
        if wait >= end:
            raise InputError(
                "`burn_in` {:g} must be below `t_max` {:g}: the average runs between them.", wait, end
            )
        shortest = max(limits.MIN_BLOCK_TIME / point.chain.fastest_rate, 1e-9 * end)
        if (end - wait) / count < shortest:
            raise InputError(
                "A block must last at least {:.3g}. Raise `t_max`, or use fewer `blocks`.", shortest
            )
        return {"t_max": end, "burn_in": wait, "blocks": count, "correlations": correlations}

    return observe(
        span("steady", model, setup, Defaults((100,), _usual_rhoL, None, lambda _: 4)), setup, fields
    )


def trajectory(
    model: Misanthrope | None, setup: Setup, t_max: Any = None, samples: Any = None, times: Any = None
) -> Experiment:
    bare = span("trajectory", model, setup, Defaults((400,), _usual_rhoL, None, lambda _: 1))
    horizon = min(float(f"{25 * point.chain.L * _unit_time(point.chain):.2g}") for point in bare.points)
    fields = _sampling(t_max, samples, times, horizon, from_zero=False)
    return observe(bare, setup, lambda _: fields)


def _watched(bare: Experiment, bond: Any) -> dict[int, tuple[int | None, ...]]:
    """For each size. All share one list of places, since they share the dimension `bond`."""
    chains = {point.chain.L: point.chain for point in bare.points}
    if bond is None:
        middles = sorted({chain.middle_bond for chain in chains.values()})
        return {
            L: tuple(x if x == chain.middle_bond else None for x in middles) for L, chain in chains.items()
        }
    first = bare.common.chain.first_bond
    listed = checks.distinct("bond", bond, lambda x: checks.whole("bond", x, first, min(chains) - 1 + first))
    if len(listed) > limits.MAX_WATCHED_BONDS:
        raise InputError("`bond` lists {} bonds, and the limit is {}.", len(listed), limits.MAX_WATCHED_BONDS)
    return dict.fromkeys(chains, tuple(sorted(listed)))


def integrated_current(
    model: Misanthrope | None,
    setup: Setup,
    t_max: Any = None,
    samples: Any = None,
    times: Any = None,
    bond: Any = None,
) -> Experiment:
    if all(
        setup.get(name) is None
        for name in ("rho0", "rhoL", "ring", "boundary", *END_RATES, "start", "initial")
    ):
        setup = {**setup, "initial": "step"}
    bare = span("current", model, setup, Defaults((1001,), _usual_rhoL, None, lambda _: 1000))
    bonds = _watched(bare, bond)

    def short_of_the_ends(point: Point) -> float:
        chain = point.chain
        nearest = min(currents.room(chain, x) for x in bonds[chain.L] if x is not None)
        time = currents.quiet_time(chain, point.initial, max(nearest, chain.L / 8))
        return min(float(f"{0.94 * time:.2g}"), chain.longest_time)

    fields = _sampling(t_max, samples, times, min(map(short_of_the_ends, bare.points)), from_zero=False)
    return observe(bare, setup, lambda point: {**fields, "bonds": bonds[point.chain.L]})
