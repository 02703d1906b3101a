"""Run the benchmarks, and write benchmark.json, ratios.png and benchmark.png."""

import json
import platform
import warnings
from pathlib import Path
from typing import Annotated

import typer

import gpumis
from benchmarks import (
    charts,
    cluster,
    commands,
    cores,
    data,
    devices,
    feeding,
    habits,
    moves,
    peers,
    precision,
    profiles,
)
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cpu.target import has_avx512
from gpumis.running.workers import allowed_cores

PARTS = {
    "ratios": cores.ratios,
    "floor": cores.floor,
    "uneven": cores.uneven,
    "moves": moves.compare,
    "lanes": habits.lanes,
    "observing": habits.observing,
    "short": habits.short_runs,
    "precision": precision.compare,
    "threads": cores.threads,
    "start": commands.start,
    "headlines": commands.headlines,
    "syncing": commands.syncing,
    "cluster": cluster.feeding,
    "host": feeding.host_share,
    "growth": commands.growth,
    "data": data.ratios,
    "overheads": profiles.overheads,
    "genes": profiles.genes,
    "devices": devices.grid,
    "peers": peers.compare,
}


def main(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(PARTS)}. Default: all.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The directory for the files.")] = Path("benchmark-results"),
) -> None:
    """Measure gpumis on this machine. All parts take about 35 minutes."""
    if unknown := set(parts or ()) - set(PARTS):
        raise typer.BadParameter(f"there is no part {unknown.pop()}")
    cpu = CpuBackend()
    warnings.simplefilter("ignore", gpumis.ResultWarning)
    for engine in charts.ENGINES:  # compile before any clock runs
        for slow_bond in (None, 0.5):
            gpumis.steady(
                L=10, rho0=1.6, t_max=100, replicas=64, engine=engine, slow_bond=slow_bond, backend="cpu"
            )
    hardware = {
        "cpu": cpu.hardware,
        "cores": allowed_cores(),
        "avx512": has_avx512(),
    }
    results = {"gpumis": gpumis.__version__, "platform": platform.platform(), "hardware": hardware}
    out.mkdir(parents=True, exist_ok=True)
    for name in parts or PARTS:
        results[name] = part = PARTS[name]()
        (out / "benchmark.json").write_text(json.dumps(results, indent=1))
        print(f"\n{name}")
        rounded = json.loads(json.dumps(part), parse_float=lambda text: f"{float(text):.4g}")
        for line in rounded.items() if isinstance(rounded, dict) else rounded:
            print(" ", str(line).translate(str.maketrans("", "", "'(){}")), flush=True)
    for name, draw, file in (
        ("ratios", charts.draw_ratios, "ratios"),
        ("devices", charts.draw_grid, "benchmark"),
    ):
        if name in results:
            draw(results[name], hardware, out / f"{file}.png")
    if any(not peer["agrees"] for peer in filter(None, results.get("peers", {}).values())):
        raise SystemExit("The simulators disagree on the current.")


if __name__ == "__main__":
    typer.run(main)
