"""How well `precision` and the warnings of a short run do, on chains whose answers are known exactly.

python scripts/bootstrap.py benchmarks.calibration [--held-out] [precision|warnings]

The rules were tuned on `TUNING`. `HELD_OUT` was fixed before that, and is only for checking them.
"""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer
import xarray as xr

import gpumis
from gpumis import Misanthrope, theory
from gpumis.ensembles import FPT, STEADY
from gpumis.ensembles.summary import warnings_of
from gpumis.exact import MasterEquation
from gpumis.request.settings import parse
from gpumis.running import runner

SEEDS = 30
SEEDS_FOR_EACH_LENGTH = 12
LENGTHS = (30, 100, 300, 1e3, 3e3, 1e4, 1e5)
BIASED = 4  # errors
GOOD = 1.25  # the root mean square of the misses, in errors. True error bars give 1.
TASEP = Misanthrope(k=1)
SECOND_CLASS = {
    "rules": {"10:01": 1, "20:02": 1, "12:21": 1},
    "left": {"0:1": 0.1, "0:2": 0.05, "2:1": 0.1},
    "right": {"1:0": 0.1, "2:0": 0.03},
}


class Case(NamedTuple):
    model: Misanthrope | None
    chain: dict[str, Any]
    initial: str | None = None
    target: float | None = None  # of a first passage


def _gene(sites: int, slow_sites: int, slow: float) -> list[float]:
    return [1.0] * (sites - slow_sites) + [slow] * slow_sites


TUNING = {
    "coexistence": Case(TASEP, {"L": 51, "alpha": 0.2, "beta": 0.2}, "flat:0"),
    "slow bond": Case(TASEP, {"L": 13, "alpha": 1, "beta": 1, "slow_bond": 0.05}),
    "gene": Case(TASEP, {"L": 49, "site_rates": _gene(48, 5, 0.05), "footprint": 10, "alpha": 0.3}),
    "Langmuir": Case(
        TASEP, {"L": 13, "alpha": 0.05, "beta": 0.06, "attach": 0.004, "detach": 0.004}, "flat:0"
    ),
    "condensate": Case(Misanthrope(zero_range=4), {"L": 20, "ring": 3}),
    "first passage": Case(Misanthrope(), {"L": 8, "rho0": 1.6, "rhoL": 0.2}, target=0.25),
}
HELD_OUT = {
    "coexistence": Case(TASEP, {"L": 31, "alpha": 0.1, "beta": 0.1}, "flat:1"),
    "slow bond": Case(Misanthrope(k=1, q=0.3), {"L": 12, "alpha": 0.05, "beta": 0.8, "slow_bond": 0.02}),
    "gene": Case(TASEP, {"L": 31, "site_rates": _gene(30, 1, 0.02), "footprint": 5, "alpha": 0.03}),
    "Langmuir": Case(
        TASEP, {"L": 12, "alpha": 0.02, "beta": 0.03, "attach": 0.001, "detach": 0.003}, "flat:1"
    ),
    "condensate": Case(Misanthrope(zero_range=5, q=0.5), {"L": 30, "ring": 2}),
    "slow ends, k = 2": Case(Misanthrope(p11=0.3, q=1), {"L": 8, "alpha": 0.03, "beta": 0.02}, "flat:0"),
    "second class": Case(None, {"L": 8, **SECOND_CLASS}),
    "first passage": Case(Misanthrope(p10=2), {"L": 9, "rho0": 1.4, "rhoL": 0.3}, target=0.4),
}
CASES = {False: TUNING, True: HELD_OUT}
PRECISIONS = {False: (0.01, 0.003), True: (0.02, 0.005)}


def _samples(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """Of each quantity that a precision is for, but the density of a ring, which is fixed."""
    if "fpt" in ds:
        return {"time": ds["fpt"]}
    if "density" not in ds:
        return {f"state {n}": ds["occupation"].sel(n=n, drop=True).mean("site") for n in ds["n"].to_numpy()}
    return {"current": ds["current"]} | (
        {} if "ring" in ds.coords else {"density": ds["density"].mean("site")}
    )


@cache
def _truth(held_out: bool, name: str) -> np.ndarray:
    model, chain, _, target = CASES[held_out][name]
    if "ring" in chain:
        return np.array([theory.ring_current(model, chain["ring"], chain["L"])])
    if name == "coexistence":  # particles and holes are alike
        return np.array([theory.tasep_current(chain["alpha"], chain["beta"], chain["L"]), 0.5])
    equation = MasterEquation(model, **chain)
    if target is not None:
        return equation.first_passage_moments(equation.shock_at(0.75), target, order=1)
    return np.array(list(_samples(equation.averages(equation.stationary())).values()))


def _run(case: Case, **options: Any) -> tuple[xr.Dataset, float]:
    """With the time that its pilots simulated."""
    ensemble = STEADY if case.target is None else FPT
    options |= case.chain | ({"initial": case.initial} if case.target is None else {"target": case.target})
    settings = parse({**options, "model": case.model}, ensemble.defaults)
    experiment = ensemble.for_precision(ensemble.experiment(settings), settings, {})
    precision = experiment.common.precision
    return runner.run(experiment, None, False, {}), 0 if precision is None else precision.pilot_time


def _estimates(ds: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    samples = _samples(ds)
    estimates = [gpumis.analysis.time_average(each.to_dataset(name="x"), "x") for each in samples.values()]
    return tuple(np.array([float(each[name]) for each in estimates]) for name in ("value", "error"))


def _simulated(ds: xr.Dataset) -> float:
    return float(ds["fpt"].sum() if "fpt" in ds else ds["t_max"] * ds.sizes["replica"])


def _least_cost(case: Case, truth: np.ndarray, precision: float, example: xr.Dataset) -> float:
    """Of a run of 16 replicas that just reaches the precision, with a bias of half an error at most."""
    if case.target is not None:
        times = _run(case, replicas=20_000, seed=0)[0]["fpt"]
        return float(times.var() / times.mean()) / precision**2
    wait = float(example["burn_in"])
    long = _run(case, replicas=256, burn_in=2 * wait, t_max=22 * wait, seed=0)[0]
    variances = np.array([each.mean("block").var() for each in _samples(long).values()])
    length = (variances * 20 * wait / (precision * truth) ** 2).max() / 16
    early = _run(case, replicas=2048, burn_in=0, t_max=wait, blocks=50, seed=0)[0]
    misses = np.array([each.mean("replica") for each in _samples(early).values()]) - truth[:, None]
    biases = abs(misses[:, ::-1].cumsum(axis=1)[:, ::-1]) * wait / 50 / length
    is_enough = (biases < precision * truth[:, None] / 2).all(axis=0)
    return 16 * (length + wait * np.append(is_enough, True).argmax() / 50)


def of_precision(held_out: bool, seeds: int = SEEDS) -> dict[str, float]:
    counts: Counter[str] = Counter()
    costs = []
    for name, case in CASES[held_out].items():
        truth = _truth(held_out, name)
        for precision in PRECISIONS[held_out]:
            own: Counter[str] = Counter()
            runs = [_run(case, precision=precision, seed=seed) for seed in range(1, seeds + 1)]
            for ds, _ in runs:
                values, errors = _estimates(ds)
                own.update(runs=1, reached=int((errors <= 1.25 * precision * abs(values)).all()))
                if not warnings_of(ds):
                    own.update(
                        unwarned=1, results=len(truth), within=int((abs(values - truth) <= 2 * errors).sum())
                    )
            least = _least_cost(case, truth, precision, runs[0][0])
            ratios = [(_simulated(ds) + pilots) / least for ds, pilots in runs]
            print(f"{name} at {precision:g}: {dict(own)}, cost {np.median(ratios):.2f}", flush=True)
            counts += own
            costs += ratios
    return {
        "runs": counts["runs"],
        "unwarned": counts["unwarned"] / counts["runs"],
        "unwarned results within two errors": counts["within"] / counts["results"],
        "reach the precision within 1.25": counts["reached"] / counts["runs"],
        "median cost over the least": float(np.median(costs)),
    }


def _judged(case: Case, truth: np.ndarray, **options: Any) -> Iterator[tuple[str, bool]]:
    """Each run as biased, good or in between, and whether it is warned. Its bias is the mean miss of all."""
    runs = [_run(case, seed=seed, **options)[0] for seed in range(1, SEEDS_FOR_EACH_LENGTH + 1)]
    values, errors = np.array([_estimates(ds) for ds in runs]).transpose(1, 0, 2)
    errors = np.maximum(errors, 1e-12)
    bias = abs(values.mean(axis=0) - truth)
    is_good = math.sqrt((((values - truth) / errors) ** 2).mean(axis=0).max()) < GOOD
    for ds, error in zip(runs, errors, strict=True):
        kind = "good" if is_good else "biased" if (bias > BIASED * error).any() else "in between"
        yield kind, bool(warnings_of(ds))


def of_warnings(held_out: bool) -> dict[str, str]:
    runs: Counter[str] = Counter()
    warned: Counter[str] = Counter()
    for name, case in CASES[held_out].items():
        for replicas in (4, 64) if case.target is None else ():
            for t_max in LENGTHS:
                judged = list(_judged(case, _truth(held_out, name), replicas=replicas, t_max=t_max))
                runs.update(kind for kind, _ in judged)
                warned.update(kind for kind, is_warned in judged if is_warned)
                print(f"{name}, {replicas} replicas to {t_max:g}: {dict(Counter(judged))}", flush=True)
    return {f"{kind} runs that are warned": f"{warned[kind]} of {runs[kind]}" for kind in sorted(runs)}


def main(
    part: Annotated[str | None, typer.Argument(help="precision or warnings. Default: both.")] = None,
    held_out: bool = False,
) -> None:
    warnings.simplefilter("ignore", gpumis.ResultWarning)
    for name, measure in {"precision": of_precision, "warnings": of_warnings}.items():
        if part in (None, name):
            for quantity, value in measure(held_out).items():
                print(f"{quantity}: {value:.3g}" if isinstance(value, float) else f"{quantity}: {value}")


if __name__ == "__main__":
    typer.run(main)
