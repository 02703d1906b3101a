"""How well `precision`, the warnings of a short run and the error bars do.

python scripts/bootstrap.py benchmarks.calibration [--held-out] [--keep FILE] [precision|warnings|errors]

The rules were tuned on `TUNING`. `HELD_OUT` was fixed before that, and is only for checking them.
"""

import math
import shelve
import warnings
from collections import Counter
from collections.abc import Callable, MutableMapping
from contextlib import nullcontext
from functools import cache, partial
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer
import xarray as xr

import gpumis
from benchmarks import error_bars, error_cases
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
Kept = MutableMapping[str, Any]  # what has been measured already, so that a calibration can be resumed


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


class Outcome(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    is_warned: bool
    cost: float  # the time that it and its pilots simulated
    burn_in: float


def _once(kept: Kept, key: tuple[Any, ...], measure: Callable[[], Any]) -> Any:
    if repr(key) not in kept:
        kept[repr(key)] = measure()
    return kept[repr(key)]


def _samples(ds: xr.Dataset, case: Case) -> dict[str, xr.DataArray]:
    """Of each quantity that a precision is for, but the density of a ring, which is fixed."""
    if "fpt" in ds:
        return {"time": ds["fpt"]}
    if "density" not in ds:
        return {f"state {n}": ds["occupation"].sel(n=n, drop=True).mean("site") for n in ds["n"].to_numpy()}
    samples = {"current": ds["current"]}
    if "ring" not in ds.coords:
        samples["density"] = ds["density"].mean("site")
    if "attach" in case.chain:
        samples["entry"] = case.chain["alpha"] * (1 - ds["density"].isel(site=0, drop=True))
        samples["exit"] = case.chain["beta"] * ds["density"].isel(site=-1, drop=True)
    return samples


@cache
def _truth(held_out: bool, name: str) -> np.ndarray:
    case = CASES[held_out][name]
    model, chain, _, target = case
    if "ring" in chain:
        return np.array([theory.ring_current(model, chain["ring"], chain["L"])])
    if name == "coexistence":  # particles and holes are alike
        return np.array([theory.tasep_current(chain["alpha"], chain["beta"], chain["L"]), 0.5])
    equation = MasterEquation(model, **chain)
    if target is not None:
        return equation.first_passage_moments(equation.shock_at(0.75), target, order=1)
    return np.array(list(_samples(equation.averages(equation.stationary()), case).values()))


def _run(case: Case, **options: Any) -> tuple[xr.Dataset, float]:
    """With the time that its pilots simulated."""
    ensemble = STEADY if case.target is None else FPT
    options |= case.chain | ({"initial": case.initial} if case.target is None else {"target": case.target})
    settings = parse({**options, "model": case.model}, ensemble.defaults)
    experiment = ensemble.for_precision(ensemble.experiment(settings), settings, {})
    precision = experiment.common.precision
    return runner.run(experiment, None, False, {}), 0 if precision is None else precision.pilot_time


def _outcome(case: Case, **options: Any) -> Outcome:
    ds, pilots = _run(case, **options)
    samples = _samples(ds, case)
    estimates = [gpumis.analysis.time_average(each.to_dataset(name="x"), "x") for each in samples.values()]
    values, errors = (np.array([float(each[name]) for each in estimates]) for name in ("value", "error"))
    simulated = float(ds["fpt"].sum() if "fpt" in ds else ds["t_max"] * ds.sizes["replica"])
    return Outcome(values, errors, bool(warnings_of(ds)), simulated + pilots, float(ds.get("burn_in", 0)))


def _outcomes(kept: Kept, case: Case, seeds: int, **options: Any) -> list[Outcome]:
    runs = (options | {"seed": seed} for seed in range(1, seeds + 1))
    return [_once(kept, (case, run), partial(_outcome, case, **run)) for run in runs]


def _least_cost(case: Case, truth: np.ndarray, precision: float, wait: float) -> float:
    """Of a run of 16 replicas that just reaches the precision, with a bias of half an error at most."""
    if case.target is not None:
        times = _run(case, replicas=20_000, seed=0)[0]["fpt"]
        return float(times.var() / times.mean()) / precision**2
    long = _run(case, replicas=256, burn_in=2 * wait, t_max=22 * wait, seed=0)[0]
    variances = np.array([each.mean("block").var() for each in _samples(long, case).values()])
    length = (variances * 20 * wait / (precision * truth) ** 2).max() / 16
    early = _run(case, replicas=2048, burn_in=0, t_max=wait, blocks=50, seed=0)[0]
    misses = np.array([each.mean("replica") for each in _samples(early, case).values()]) - truth[:, None]
    biases = abs(misses[:, ::-1].cumsum(axis=1)[:, ::-1]) * wait / 50 / length
    is_enough = (biases < precision * truth[:, None] / 2).all(axis=0)
    return 16 * (length + wait * np.append(is_enough, True).argmax() / 50)


def of_precision(held_out: bool, kept: Kept, seeds: int = SEEDS) -> dict[str, float]:
    counts: Counter[str] = Counter()
    costs = []
    for name, case in CASES[held_out].items():
        truth = _truth(held_out, name)
        for precision in PRECISIONS[held_out]:
            own: Counter[str] = Counter()
            runs = _outcomes(kept, case, seeds, precision=precision)
            for values, errors, is_warned, *_ in runs:
                own.update(runs=1, reached=int((errors <= 1.25 * precision * abs(values)).all()))
                if not is_warned:
                    within = int((abs(values - truth) <= 2 * errors).sum())
                    own.update(unwarned=1, results=len(truth), within=within)
            least_cost = partial(_least_cost, case, truth, precision, runs[0].burn_in)
            least = _once(kept, (case, precision), least_cost)
            ratios = [run.cost / least for run in runs]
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


def _judged(runs: list[Outcome], truth: np.ndarray) -> list[tuple[str, bool]]:
    """Each run as biased, good or in between, and whether it is warned. Its bias is the mean miss of all."""
    values = np.array([run.values for run in runs])
    errors = np.maximum([run.errors for run in runs], 1e-12)
    bias = abs(values.mean(axis=0) - truth)
    is_good = math.sqrt((((values - truth) / errors) ** 2).mean(axis=0).max()) < GOOD
    kinds = ["good" if is_good else "biased" if (bias > BIASED * e).any() else "in between" for e in errors]
    return [(kind, run.is_warned) for kind, run in zip(kinds, runs, strict=True)]


def of_warnings(held_out: bool, kept: Kept) -> dict[str, str]:
    runs: Counter[str] = Counter()
    warned: Counter[str] = Counter()
    for name, case in CASES[held_out].items():
        for replicas in (4, 64) if case.target is None else ():
            for t_max in LENGTHS:
                outcomes = _outcomes(kept, case, SEEDS_FOR_EACH_LENGTH, replicas=replicas, t_max=t_max)
                judged = _judged(outcomes, _truth(held_out, name))
                runs.update(kind for kind, _ in judged)
                warned.update(kind for kind, is_warned in judged if is_warned)
                print(f"{name}, {replicas} replicas to {t_max:g}: {dict(Counter(judged))}", flush=True)
    return {f"{kind} runs that are warned": f"{warned[kind]} of {runs[kind]}" for kind in sorted(runs)}


def of_errors(held_out: bool, kept: Kept) -> dict[str, int]:
    """It prints the rows of the manual's table. There is one set of cases, since nothing was tuned."""
    estimates = 0
    missed = 0
    for name, case in error_cases.CASES.items():
        rows, warned = _once(kept, (name,), partial(error_bars.measure, case))
        print(*error_bars.table(name, rows, warned), sep="\n", flush=True)
        estimates += len(rows)
        missed += sum(not row.is_honest for row in rows if warned != error_bars.LEAST_SEEDS)
    return {"estimates": estimates, "that miss with no warning": missed}


def main(
    part: Annotated[str | None, typer.Argument(help="precision, warnings or errors. Default: all.")] = None,
    held_out: bool = False,
    keep: Annotated[str | None, typer.Option(help="A file from which a stopped calibration goes on.")] = None,
) -> None:
    warnings.simplefilter("ignore", gpumis.ResultWarning)
    with nullcontext({}) if keep is None else shelve.open(keep) as kept:
        for name, measure in {
            "precision": of_precision,
            "warnings": of_warnings,
            "errors": of_errors,
        }.items():
            if part in (None, name):
                for quantity, value in measure(held_out, kept).items():
                    print(f"{quantity}: {value:.3g}" if isinstance(value, float) else f"{quantity}: {value}")


if __name__ == "__main__":
    typer.run(main)
