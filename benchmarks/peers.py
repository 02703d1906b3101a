"""Other simulators on the same chain. All must agree on its current."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

import gpumis
from benchmarks.timing import ASYMMETRIC, LOOPS, baseline, throughput

L = 100
START = {
    f"site{site}_{n}": int(n == (site < L // 2) + site % 2) for site in range(1, L) for n in range(3)
} | {"entered": 0}
Entries = Callable[[float], int]  # how many particles enter by a time


def reactions() -> Iterator[tuple[float, list[str], list[str]]]:
    """A species for each occupation of each site."""
    model = gpumis.Misanthrope()
    ends = model.boundary(ASYMMETRIC["rho0"], ASYMMETRIC["rhoL"])
    for n in (0, 1):
        yield ends.alpha[n], [f"site1_{n}"], [f"site1_{n + 1}", "entered"]
        yield ends.beta[n + 1], [f"site{L - 1}_{n + 1}"], [f"site{L - 1}_{n}"]
    for site, ((m, n), rate) in itertools.product(range(1, L - 1), model.rates.items()):
        if rate:
            yield (
                rate,
                [f"site{site}_{m}", f"site{site + 1}_{n}"],
                [f"site{site}_{m - 1}", f"site{site + 1}_{n + 1}"],
            )


def _rebop() -> Entries:
    import rebop

    system = rebop.Gillespie()
    for reaction in reactions():
        system.add_reaction(*reaction)
    return lambda t: int(system.run(START, t, 1, rng=1, sparse=True)["entered"][-1])


def _gillespy2() -> Entries:
    import gillespy2

    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, count, mode="discrete") for name, count in START.items()])
    for index, (rate, used, made) in enumerate(reactions()):
        constant = model.add_parameter(gillespy2.Parameter(f"rate{index}", rate))
        model.add_reaction(
            gillespy2.Reaction(f"hop{index}", dict.fromkeys(used, 1), dict.fromkeys(made, 1), rate=constant)
        )
    solver = gillespy2.SSACSolver(model)  # compiles, with the package's own flags
    return lambda t: int(solver.run(t=t, increment=t, seed=1)["entered"][-1])


def compare() -> dict[str, Any]:
    """Site-time per second on one core, and the current."""
    options = {"L": L, **ASYMMETRIC, "replicas": 1, "seed": 1}
    results: dict[str, Any] = {loop: {**baseline(loop, L, 1e6, ASYMMETRIC), "t": 1e6} for loop in LOOPS}
    for engine, t_max in (("passage", 1e7), ("sequential", 3e6), ("bundle", 3e5)):
        current = float(gpumis.steady(**options, engine=engine, t_max=t_max)["current"].mean())
        speed = throughput(gpumis.steady, **options, engine=engine, t_max=t_max)
        results[engine] = {"site_time_per_second": speed, "current": current, "t": t_max}
    for name, prepare in (("rebop", _rebop), ("gillespy2", _gillespy2)):
        results[name] = None
        if find_spec(name) is not None:
            entries, t = prepare(), 5e4
            started = time.perf_counter()
            current = entries(t) / t
            results[name] = {
                "site_time_per_second": L * t / (time.perf_counter() - started),
                "current": current,
                "t": t,
            }
    reference = results["passage"]
    for each in filter(None, results.values()):
        # Exclusion makes the count steadier than a Poisson one, so this bounds the standard error.
        error = math.sqrt(reference["current"] * (1 / each["t"] + 1 / reference["t"]))
        each["agrees"] = bool(np.abs(each["current"] - reference["current"]) < 4 * error)
    return results
