"""Every data figure of Arita and Matsui's paper."""

import logging
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Unpack

import xarray as xr
from matplotlib.figure import Figure

from gpumis.analysis.said import as_a_whole
from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, message
from gpumis.common.options import Compute
from gpumis.ensembles.summary import warnings_of
from gpumis.paper import asymmetric, diagrams, exponent, slow_shock, stores, symmetric, table
from gpumis.paper.panels import Data
from gpumis.paper.runs import RUNS, Scale
from gpumis.paper.well_runs import runs_of_the_well
from gpumis.running.backend_choice import LARGE_GPU, forecast
from gpumis.running.workers import allowed_cores
from gpumis.store import files
from gpumis.store.system import replacing

_log = logging.getLogger("gpumis")


class _Figure(NamedTuple):
    number: int | None  # in the paper. One that is not there is drawn only on request.
    draw: Callable[[Figure, Data], list[table.Row]]
    runs: tuple[str, ...]  # how their names begin


FIGURES = {
    "fundamental": _Figure(1, diagrams.fundamental, ("ring",)),
    "symmetric": _Figure(3, symmetric.symmetric, ("symmetric",)),
    "correlations": _Figure(4, symmetric.correlations, ("symmetric-3",)),
    "phases": _Figure(5, diagrams.phases, ("phases",)),
    "diffusion": _Figure(6, asymmetric.diffusion, ("coexistence", "snapshot", "msd")),
    "maximal-current": _Figure(
        7, asymmetric.maximal_current, ("short", "long", "maximal", "near", "first", "width")
    ),
    "exponent": _Figure(None, exponent.exponent, ("exponent",)),
    "slow-shock": _Figure(None, slow_shock.slow_shock, ("well", "kink")),
}


def _figure_name(given: Any) -> str:
    for name, figure in FIGURES.items():
        if str(given) in (name, str(figure.number or name)):
            return name
    raise InputError("There is no figure {!r:.40}. Choose from {}.", given, ", ".join(FIGURES))


class Reproduction:
    def __init__(self, figures: Any, scale: Any, out: Any, fraction: Any, seed: Any) -> None:
        figures = figures or [name for name, figure in FIGURES.items() if figure.number]
        self.figures = list(dict.fromkeys(map(_figure_name, checks.as_list("figures", figures))))
        self.scale = Scale(
            checks.choice("scale", scale, ("quick", "paper")),
            checks.parameter("fraction", fraction, 1e-3, 100),
            checks.seed(seed),
        )
        self.directory = files.as_path("out", out)
        files.check_writable("out", self.directory / "stores" / "new")
        needed = tuple(prefix for name in self.figures for prefix in FIGURES[name].runs)
        known = runs_of_the_well(self.scale) | RUNS
        self.runs = {name: build(self.scale) for name, build in known.items() if name.startswith(needed)}
        self.paths = {name: stores.store_path(self.directory, name, run) for name, run in self.runs.items()}

    def cost(self) -> str:
        missing = [run for name, run in self.runs.items() if not stores.is_complete(self.paths[name])]
        if not missing:
            return "Nothing is left to simulate."
        cores = allowed_cores()
        seconds = sum(forecast(run.points, cores, LARGE_GPU, has_begun=True).on_cores for run in missing)
        return (
            f"Estimated cost of the {len(missing)} unfinished runs, from their start: "
            f"{seconds * cores / 3600:.2g} core-hours, or about {seconds / 60:.0f} min "
            f"on this machine's {cores} cores."
        )

    def run(self, compute: Compute) -> list[table.Row]:
        _log.info(self.cost())
        label = self.scale.name + ("" if self.scale.fraction == 1 else f" x {self.scale.fraction:g}")
        everything = []
        for name in self.figures:
            runs = [run for run in self.runs if run.startswith(FIGURES[name].runs)]
            data = {run: stores.obtain(self.paths[run], self.runs[run], compute) for run in runs}
            for run in runs:
                # A single path is shown for its wandering, walls and drift included.
                said = [] if run.endswith("paths") else warnings_of(data[run])
                for warning in said:
                    _log.warning(message("Warning, {}: {}", run, warning))
                data[run] = as_a_whole(data[run], said)
            figure = Figure(layout="constrained")
            rows = [row._replace(scale=label) for row in FIGURES[name].draw(figure, data)]
            table.keep(self.directory, name, rows)
            with replacing(self.directory / f"{name}.png") as picture:
                figure.savefig(picture, format="png", dpi=130)
            table.write(self.directory, list(FIGURES))
            everything += rows
        return everything


@documented
def reproduce(
    figures: Sequence[str] | str | None = None,
    *,
    scale: str = "quick",
    out: str | os.PathLike[str] = "figures",
    fraction: float = 1.0,
    seed: int = 1,
    **options: Unpack[Compute],
) -> xr.Dataset:
    """Draw the figures of Arita and Matsui's paper from new simulations.

    Parameters
    ----------
    figures
        Their names or numbers. By default, all that the paper has. The names exponent and slow-shock add
        the tests of its exponents, which take hours at the paper's scale.
    scale
        quick, which takes minutes, or paper, which takes an hour or two.
    out
        The folder for the figures, the table and the stores. A second call goes on, or only redraws.
    fraction
        Shorten every time average by this factor.
    seed
        The seed of every run.

    Returns the paper's numbers beside ours, along `quantity`.
    """
    return table.as_dataset(Reproduction(figures, scale, out, fraction, seed).run(options))
