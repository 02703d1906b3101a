"""Options that several commands share. Numbers arrive as text, for `numbers` to read."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpumis.cli.numbers import end_rates, number, numbers, rate_table
from gpumis.errors import InputError
from gpumis.variables import END_RATES

if TYPE_CHECKING:
    from gpumis.physics.model import Misanthrope

Text = str | None
Texts = list[str] | None


def option(metavar: str | None, description: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=description, show_default=False)


Json = Annotated[bool, option(None, "Print the summary as JSON.", "--json")]
Seed = Annotated[Text, option("N", "By default one is drawn, printed and stored.", "--seed")]


@dataclass
class ChainOptions:
    size: Annotated[Texts, option("L,...", "An open chain has sites 1..L-1.", "--size", "-L", "--L")] = None
    rho0: Annotated[Texts, option("RHO,...", "Density of the left reservoir.", "--rho0")] = None
    rhoL: Annotated[Texts, option("RHO,...", "Density of the right reservoir.", "--rhoL", "--rhol")] = None
    alpha: Annotated[
        Texts,
        option(
            "RATE,...",
            "Entry on the left, in place of rho0. 0.9:0.4 gives one for each occupation.",
            "--alpha",
        ),
    ] = None
    beta: Annotated[Texts, option("RATE,...", "Exit on the right, in place of rhoL.", "--beta")] = None
    gamma: Annotated[Texts, option("RATE,...", "Exit on the left. Default 0.", "--gamma")] = None
    delta: Annotated[Texts, option("RATE,...", "Entry on the right. Default 0.", "--delta")] = None
    p10: Annotated[Texts, option("RATE,...", "Rate of 10 -> 01. Default 1.", "--p10")] = None
    p21: Annotated[Texts, option("RATE,...", "Rate of 21 -> 12. Default 1. p20 is p21 + p10.", "--p21")] = (
        None
    )
    p11: Annotated[Texts, option("RATE,...", "Rate of 11 -> 02. Default 0.", "--p11")] = None
    q: Annotated[Texts, option("Q,...", "Leftward rates over rightward ones. Default 0.", "--q")] = None
    k: Annotated[Text, option("K", "Most particles on a site. 1 is simple exclusion. Default 2.", "--k")] = (
        None
    )
    rate: Annotated[Texts, option("M,N=RATE", "Repeat for any table. Unnamed rates are 0.", "--rate")] = None

    def model(self) -> "Misanthrope":
        """Without the rates that may be swept."""
        from gpumis.physics.model import Misanthrope

        if self.rate and (named := [name for name in ("p10", "p21", "p11") if getattr(self, name)]):
            raise InputError("`{}` cannot be combined with `rate`. Put it in the table.", named[0])
        return Misanthrope(k=number("k", self.k), rates=rate_table(self.rate))  # type: ignore[arg-type]

    def lists(self) -> dict[str, Any]:
        swept = {
            name: numbers(name, getattr(self, name)) for name in ("rho0", "rhoL", "p10", "p21", "p11", "q")
        }
        ends = {name: end_rates(name, getattr(self, name)) for name in END_RATES}
        return {"L": numbers("L", self.size), **swept, **ends}


@dataclass
class BondOptions:
    bond_rates: Annotated[
        Text, option("FILE", "A factor for each bond: text, CSV or .npy. It sets L.", "--bond-rates")
    ] = None
    bond_column: Annotated[
        Text, option("NAME", "Its column, by name or counted from 1.", "--bond-column")
    ] = None
    slow_bond: Annotated[Texts, option("R,...", "A factor for the middle bond.", "--slow-bond")] = None

    def values(self) -> dict[str, Any]:
        return {**vars(self), "slow_bond": numbers("slow_bond", self.slow_bond)}


@dataclass
class ReplicaOptions:
    ring: Annotated[
        Texts, option("RHO,...", "L sites on a ring at this density, with no reservoirs.", "--ring")
    ] = None
    start: Annotated[Text, option("FRACTION", "Begin with a shock at this place.", "--start")] = None
    initial: Annotated[
        Text,
        option(
            "START",
            "step, flat, bernoulli (or flat:0.3, with a density), or digits such as 2121100.",
            "--initial",
        ),
    ] = None
    replicas: Annotated[
        Texts, option("N", "Independent runs: one number, or one for each size.", "--replicas")
    ] = None
    copies: Annotated[
        Text, option("N", "For steady: 512 runs each replica as a bundle. It pays near q = 1.", "--copies")
    ] = None
    seed: Seed = None
    engine: Annotated[
        Text, option("NAME", "auto, passage, sequential or bundle. Default auto.", "--engine")
    ] = None

    def values(self) -> dict[str, Any]:
        lists = {name: numbers(name, getattr(self, name)) for name in ("ring", "replicas")}
        singles = {name: number(name, getattr(self, name)) for name in ("start", "seed", "copies")}
        return {**lists, **singles, "initial": self.initial, "engine": self.engine}


@dataclass
class ComputeOptions:
    backend: Annotated[str, option("NAME", "auto, cpu or cuda. Default auto.", "--backend")] = "auto"
    threads: Annotated[
        Text, option("N", "CPU threads. Default: all that this process may use.", "--threads")
    ] = None
    scheduler: Annotated[
        Text, option("ADDRESS", "Run on the workers of a Dask scheduler.", "--scheduler")
    ] = None
    quiet: Annotated[bool, option(None, "No progress or notes on stderr.", "--quiet")] = False

    def values(self) -> Any:
        logging.getLogger("gpumis").setLevel(logging.WARNING if self.quiet else logging.INFO)
        threads = number("threads", self.threads)
        return {
            "backend": self.backend,
            "threads": threads,
            "scheduler": self.scheduler,
            "progress": not self.quiet,
        }


@dataclass
class StoreOptions:
    out: Annotated[Text, option("PATH", "The zarr store. Default: a fresh name here.", "--out")] = None
    overwrite: Annotated[
        bool, option(None, "Replace an existing store, once the new one is complete.", "--overwrite")
    ] = False


@dataclass
class ReportOptions:
    plot: Annotated[Text, option("FILE", "Also draw the result: .png, .pdf or .svg.", "--plot")] = None
    json: Json = False


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  gpumis {line}" for line in lines)
