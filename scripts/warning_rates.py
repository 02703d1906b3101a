"""How often the warnings miss a bad run, and how often they flag a good one.

python scripts/bootstrap.py scripts.warning_rates

Each setting is run at many lengths and seeds, and judged by a reference that no warning uses. A length is
bad if its estimates miss the reference by more than 2.5 error bars, in the root mean square over the seeds.
It is good if they miss by less than 1.25. True error bars give 1, and the lengths in between are left out.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import gpumis
from gpumis import analysis, theory
from gpumis.analysis.samples import average
from gpumis.ensembles.summary import warnings_of

BAD, GOOD = 2.5, 1.25


class Setting(NamedTuple):
    run: Callable[..., xr.Dataset]
    estimate: Callable[[xr.Dataset], xr.Dataset]
    lengths: tuple[float, ...]
    reference: float | None = None  # by default, from 32 replicas of ten times the greatest length


def _mass(ds: xr.Dataset) -> xr.Dataset:
    return average(ds["density"].mean("site"))


def settings() -> Iterator[Setting]:
    lengths = (30, 100, 300, 1e3, 3e3, 1e4, 1e5, 3e5)
    for replicas in (4, 64):
        steady = partial(gpumis.steady, replicas=replicas)
        yield Setting(partial(steady, L=100, rho0=1.7), analysis.shock_width, lengths)
        yield Setting(partial(steady, L=50, rho0=1.4, rhoL=0.6), analysis.shock_width, lengths)
        yield Setting(partial(steady, L=100, rho0=1.3, start=0.9), analysis.shock_position, lengths[:-1])
        yield Setting(partial(steady, L=16, rho0=2, rhoL=0, q=1, start=0.9), _mass, lengths[:-2])
    for rho0, longest in ((1.2, (1e4,)), (1.3, (2e4,)), (1.45, ())):
        spread = float(theory.shock_diffusivity(gpumis.Misanthrope(), rho0, 2 - rho0))
        run = partial(gpumis.msd, L=1000, rho0=rho0, replicas=100)
        yield Setting(run, analysis.diffusivity, (30, 100, 300, 1e3, *longest), spread)


def measure(chosen: list[Setting], seeds: int) -> dict[str, Any]:
    flagged: dict[str, list[bool]] = {"bad": [], "good": [], "between": []}
    for run, estimate, lengths, reference in chosen:
        if reference is None:
            reference = float(estimate(run(t_max=10 * lengths[-1], replicas=32, seed=0))["value"])
        for length in lengths:
            runs = [run(t_max=length, seed=seed) for seed in range(1, seeds + 1)]
            misses = [(found["value"] - reference) / found["error"] for found in map(estimate, runs)]
            miss = np.sqrt(np.mean(np.square(misses)))
            kind = "bad" if miss > BAD else "good" if miss < GOOD else "between"
            flagged[kind] += [bool(warnings_of(ds)) for ds in runs]
            if __name__ == "__main__":
                print(f"{run.keywords} t_max {length:g}: {miss:.1f}, {sum(flagged[kind][-seeds:])} flagged")
    return {kind: (sum(flags), len(flags)) for kind, flags in flagged.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpumis.ResultWarning)
    for kind, (count, total) in measure(list(settings()), 20).items():
        print(f"{kind}: {count} of {total} runs flagged")
