"""The commands other than `ensemble`."""

import itertools
import json
import os
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from gpumis.cli.command import command
from gpumis.cli.numbers import number, numbers
from gpumis.cli.options import (
    ChainOptions,
    ComputeOptions,
    Json,
    ReportOptions,
    Text,
    Texts,
    examples,
    option,
)
from gpumis.errors import InputError, ResultWarning
from gpumis.variables import END_RATES

app = typer.Typer()
Store = Annotated[str, typer.Argument(metavar="STORE", help="A store that gpumis wrote.")]


@app.command(
    epilog=examples("theory --rho0 1.4 --rhoL 0.2", "theory --rho0 2 --rhoL 0 --q 1 --p10 3 -L 400 --json"),
)
@command
def theory(chain: ChainOptions, as_json: Json = False) -> None:
    """Closed-form predictions for an open chain.

    rhoL is 0.2 by default. At q = 1 the current is that of size L, or its limit 0 without one.
    Boundary rates need k = 1.
    """
    from gpumis.cli.report import print_table
    from gpumis.ensembles.sweep import checked_lists, with_rates
    from gpumis.physics.currents import predictions_between_rates
    from gpumis.physics.theory import predictions

    given = {name: values for name, values in chain.lists().items() if values}
    explicit = set(END_RATES) & set(given)
    if "rho0" not in given and not explicit:
        raise InputError("`rho0` is missing. Theory needs the density of each reservoir.")
    model, found = chain.model(), []
    lists = checked_lists(model, given if explicit else {"rhoL": [0.2], **given})
    for values in itertools.product(*lists.values()):
        where: dict[str, Any] = dict(zip(lists, values, strict=True))
        ends = {name: value for name, value in where.items() if name in ("L", "rho0", "rhoL", *END_RATES)}
        own = with_rates(model, {name: value for name, value in where.items() if name not in ends})
        found.append(where | (predictions_between_rates if explicit else predictions)(own, **ends))
    if as_json:
        print(json.dumps(found if len(found) > 1 else found[0], indent=2))
    else:
        print_table(
            ["quantity", *["value"] * len(found)],
            (
                [key + " (at q = 1)" * key.startswith(("h_", "diffusivity_")), *(each[key] for each in found)]
                for key in found[0]
            ),
            "left",
        )


@app.command(epilog=examples("show run.zarr", "show run.zarr --json"))
@command
def show(store: Store, options: ReportOptions) -> None:
    """The summary of a store again, or the progress of an unfinished run."""
    from gpumis.cli import report
    from gpumis.store import reader

    report.check_picture("plot", options.plot, store)
    report.present(reader.open_any(store), store, options)


@app.command(epilog=examples("plot run.zarr", "plot run.zarr --out figure.pdf"))
@command
def plot(
    store: Store,
    out: Annotated[Text, option("FILE", "Default: a fresh .png beside the store.", "--out")] = None,
) -> None:
    """Draw a store, with theory overlaid."""
    from gpumis.cli import report
    from gpumis.store import files, reader

    dataset = reader.open_any(store)
    if out is None:
        stem = str(files.as_path("store", store).resolve()).removesuffix(".zarr")
        out = next(
            name for n in itertools.count(1) if not Path(name := f"{stem}{f'-{n}' * (n > 1)}.png").exists()
        )
    report.check_picture("out", out, store)
    report.draw(dataset, out)
    print(f"Plot: {out}")


@app.command(epilog=examples("resume run.zarr", "resume run.zarr --replicas 1e4"))
@command
def resume(
    *,
    store: Store,
    replicas: Annotated[
        Texts, option("N", "Add replicas up to this total: one number, or one for each size.", "--replicas")
    ] = None,
    compute: ComputeOptions,
    options: ReportOptions,
) -> None:
    """Finish an interrupted run, repair a damaged store, or add replicas."""
    from gpumis import api
    from gpumis.cli import report
    from gpumis.store import files, replacement

    report.check_picture("plot", options.plot, store)
    final = replacement.destination(files.as_path("store", store))
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the summary has them
        dataset = api.resume(store, replicas=numbers("replicas", replicas), **compute.values())
    report.present(dataset, store if os.path.exists(store) else final, options)


@app.command(
    epilog=examples(
        "reproduce --scale quick --out figures", "reproduce maximal-current --scale paper --out figures"
    ),
)
@command
def reproduce(
    *,
    figures: Annotated[
        Texts,
        typer.Argument(
            metavar="[FIGURE]...",
            help="Any of fundamental, symmetric, correlations, phases, diffusion and maximal-current, or "
            "their numbers in the paper: 1, 3, 4, 5, 6 and 7. Default: all. Name exponent to test the "
            "paper's open question.",
        ),
    ] = None,
    scale: Annotated[
        str, option("NAME", "quick (minutes) or paper (an hour or two). Default quick.", "--scale")
    ] = "quick",
    out: Annotated[
        str, option("DIR", "For the figures, the table and the stores. Default figures.", "--out")
    ] = "figures",
    fraction: Annotated[
        str, option("F", "Shorten every time average by this factor. Default 1.", "--fraction")
    ] = "1",
    seed: Annotated[str, option("N", "Default 1.", "--seed")] = "1",
    estimate: Annotated[bool, option(None, "Print the cost, and stop.", "--estimate")] = False,
    compute: ComputeOptions,
    as_json: Json = False,
) -> None:
    """The figures of Arita and Matsui's paper, and a table of its numbers beside ours.

    The stores are kept: the same command goes on after an interruption, and later only redraws.
    """
    from gpumis.cli.report import print_table
    from gpumis.paper import Reproduction
    from gpumis.paper.table import HEADINGS

    work = Reproduction(figures, scale, out, number("fraction", fraction), number("seed", seed))
    options = compute.values()
    if estimate:
        print(work.cost())
        return
    rows = work.run(options)
    if as_json:
        print(json.dumps([row.to_json() for row in rows], indent=2))
        return
    if rows:
        print_table(HEADINGS, (row.cells() for row in rows), "left")
    print(f"\nFigures and table: {out}")


@app.command(epilog=examples("doctor"))
@command
def doctor() -> None:
    """The backends found, why one is not, and the self-check. Exit status 1 if a check fails."""
    from gpumis.running.diagnosis import diagnose

    lines, healthy = diagnose()
    print("\n".join(lines))
    if not healthy:
        raise typer.Exit(1)
