"""The commands other than `ensemble`."""

import itertools
import json
import os
from pathlib import Path
from typing import Annotated

import typer

from gpumis.cli.command import COMPUTE, JSON, REPORT, Keywords, command, compute_of, input_warnings
from gpumis.common.errors import InputError, held_warnings
from gpumis.common.options import (
    END_RATES,
    HOPS,
    MEASUREMENT,
    OUTPUT,
    REPLICAS,
    SETUP,
    Kind,
    Option,
    with_role,
)

app = typer.Typer()
Store = Annotated[str, typer.Argument(metavar="STORE", help="A store that gpumis wrote.")]
_CHAIN = {name: SETUP[name] for name in ("L", "rho0", "rhoL", "ring", *END_RATES, *with_role(HOPS))}


@command(app, _CHAIN | JSON, "theory --rho0 1.4 --rhoL 0.2", "theory --rho0 2 --rhoL 0 --q 1 --p10 3 -L 400")
def theory(keywords: Keywords) -> None:
    """Closed-form predictions for an open chain, or for a ring.

    rhoL is 0.2 by default. Boundary rates need k = 1. A size adds the exact current where it is known,
    and the leading order of the slow shock, whose first passage is from 0.75 L to the stable position.
    """
    from gpumis.cli.report import print_table
    from gpumis.request.chains import parse_hop_chains, parse_hops
    from gpumis.request.initial import Initial
    from gpumis.theory.predictions import predictions, predictions_between_rates, predictions_on_a_ring

    has_rates = bool(set(END_RATES) & set(keywords))
    if not has_rates and not {"rho0", "ring"} & set(keywords):
        raise InputError("`rho0` is missing. Theory needs the density of each reservoir, or a `ring`.")
    needs_rhoL = not has_rates and "ring" not in keywords
    options = {"rhoL": 0.2, **keywords} if needs_rhoL else keywords
    chains = parse_hop_chains(parse_hops(keywords), options, 0, Initial())
    predicted = []
    for where in chains.places():
        chain = chains.chain({"L": 2, **where})
        if chain.is_ring:
            predicted.append(where | predictions_on_a_ring(chain.model, where["ring"], where.get("L")))
        elif has_rates:
            predicted.append(where | predictions_between_rates(chain, "L" in where))
        else:
            predicted.append(where | predictions(chain.model, where["rho0"], where["rhoL"], where.get("L")))
    if keywords.get("json"):
        print(json.dumps(predicted if len(predicted) > 1 else predicted[0], indent=2))
        return
    titles = {
        key: f"{key} (at q = 1)" if key.startswith(("h_", "diffusivity_")) else key for key in predicted[0]
    }
    rows = ([title, *(each[key] for each in predicted)] for key, title in titles.items())
    print_table(["quantity", *["value"] * len(predicted)], rows, "left")


@command(app, REPORT, "show run.zarr", "show run.zarr --json")
def show(store: Store, keywords: Keywords) -> None:
    """The summary of a store again, or the progress of an unfinished run."""
    from gpumis.cli import report
    from gpumis.store import reader

    report.check_picture("plot", keywords.get("plot"), store)
    report.present(reader.open_any(store), store, keywords)


@command(app, {"out": Option(Kind.TEXT, OUTPUT, "Default: a fresh .png beside the store.")}, "plot run.zarr")
def plot(store: Store, keywords: Keywords) -> None:
    """Draw a store, with theory overlaid."""
    from gpumis.cli import report
    from gpumis.store import files, reader

    dataset = reader.open_any(store)
    stem = str(files.as_path("store", store).resolve()).removesuffix(".zarr")
    names = itertools.chain([f"{stem}.png"], (f"{stem}-{count}.png" for count in itertools.count(2)))
    out = keywords["out"] if "out" in keywords else next(name for name in names if not Path(name).exists())
    report.check_picture("out", out, store)
    report.draw(dataset, out)
    print(f"Plot: {out}")


@command(
    app,
    {
        "replicas": Option(Kind.NUMBERS, REPLICAS, "Raise their total, for all L or for each."),
        "observe": Option(Kind.NAMES, MEASUREMENT, "The run's own functions again, as module:function."),
        **COMPUTE,
        **REPORT,
    },
    "resume run.zarr",
    "resume run.zarr --replicas 1e4",
)
def resume(store: Store, keywords: Keywords) -> None:
    """Finish an interrupted run, repair a damaged store, or add replicas."""
    from gpumis import api
    from gpumis.cli import report
    from gpumis.store import files, replacement

    report.check_picture("plot", keywords.get("plot"), store)
    final = replacement.destination(files.as_path("store", store))
    with held_warnings():  # the summary has them
        dataset = api.resume(
            store, replicas=keywords.get("replicas"), observe=keywords.get("observe"), **compute_of(keywords)
        )
    report.present(dataset, store if os.path.exists(store) else final, keywords)


@command(
    app,
    {
        "variable": Option(
            Kind.TEXT, OUTPUT, "The one to write. By default, the summary or the whole Dataset."
        ),
        "survivors": Option(Kind.SWITCH, OUTPUT, "Average it only over the replicas that have not frozen."),
        "overwrite": Option(Kind.SWITCH, OUTPUT, "Replace the file if it exists."),
    },
    "export run.zarr density.csv --variable density",
    "export run.zarr run.nc",
)
def export(
    store: Store, file: Annotated[str, typer.Argument(help="A .csv or a .nc file.")], keywords: Keywords
) -> None:
    """Write a tidy table of means and errors, or the Dataset as netCDF."""
    from gpumis import exporting

    with input_warnings():
        exporting.export(store, file, **keywords)
    print(f"Written: {file}")


_FIGURES = (
    "Any of fundamental, symmetric, correlations, phases, diffusion and maximal-current, or their numbers in "
    "the paper: 1, 3, 4, 5, 6 and 7. Default: all. Name exponent to test the paper's open question, or "
    "slow-shock to test the theory of its exponents."
)


@command(
    app,
    {
        "scale": Option(Kind.TEXT, MEASUREMENT, "quick (minutes, the default) or paper (an hour or two)."),
        "fraction": Option(Kind.NUMBER, MEASUREMENT, "Shorten every time average by this factor."),
        "seed": Option(Kind.NUMBER, MEASUREMENT, "Default 1."),
        "estimate": Option(Kind.SWITCH, MEASUREMENT, "Print the cost, and stop."),
        **COMPUTE,
        "out": Option(Kind.TEXT, OUTPUT, "A folder for the figures, table and stores. Default figures."),
        **JSON,
    },
    "reproduce --scale quick --out figures",
    "reproduce maximal-current --scale paper --out figures",
)
def reproduce(
    figures: Annotated[list[str] | None, typer.Argument(help=_FIGURES)] = None, *, keywords: Keywords
) -> None:
    """The figures of Arita and Matsui's paper, and a table of its numbers beside ours.

    The stores are kept: the same command goes on after an interruption, and later only redraws.
    """
    from gpumis.cli.report import print_table
    from gpumis.paper import Reproduction
    from gpumis.paper.table import HEADINGS

    keywords = {"scale": "quick", "out": "figures", "fraction": 1, "seed": 1, **keywords}
    work = Reproduction(figures, keywords["scale"], keywords["out"], keywords["fraction"], keywords["seed"])
    if keywords.get("estimate"):
        print(json.dumps({"estimate": work.cost()}) if keywords.get("json") else work.cost())
        return
    rows = work.run(compute_of(keywords))
    if keywords.get("json"):
        print(json.dumps([row.to_json() for row in rows], indent=2))
        return
    if rows:
        print_table(HEADINGS, (row.cells() for row in rows), "left")
    print(f"\nFigures and table: {keywords['out']}")


@command(app, {}, "doctor")
def doctor(keywords: Keywords) -> None:
    """The backends found, why one is not, and the self-check. Exit status 1 if a check fails."""
    from gpumis.running.diagnosis import diagnose

    lines, healthy = diagnose()
    print("\n".join(lines))
    if not healthy:
        raise typer.Exit(1)
