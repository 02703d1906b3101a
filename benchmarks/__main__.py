"""Run the benchmarks, and write benchmark.json and benchmark.png."""

import json
import platform
from pathlib import Path
from typing import Annotated

import typer

import gpumis
from benchmarks import commands, cores, devices, peers
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cpu.lanes import has_avx512
from gpumis.running.backend_choice import trusted_gpu
from gpumis.running.workers import allowed_cores

PARTS = {
    "ratios": cores.ratios,
    "floor": cores.floor,
    "observers": cores.observers,
    "threads": cores.threads,
    "start": commands.start,
    "headlines": commands.headlines,
    "growth": commands.growth,
    "devices": devices.grid,
    "peers": peers.compare,
}


def main(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(PARTS)}. Default: all.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The directory for the two files.")] = Path("benchmark-results"),
) -> None:
    """Measure gpumis on this machine. All parts take about 10 minutes."""
    if unknown := set(parts or ()) - set(PARTS):
        raise typer.BadParameter(f"there is no part {unknown.pop()}")
    cpu, gpu = CpuBackend(), trusted_gpu()
    for engine in ("passage", "sequential"):
        cpu.prepare(engine)
    if isinstance(gpu, str):
        print(f"No GPU, so that column stays empty: {gpu}.")
    hardware = {
        "cpu": cpu.hardware,
        "cores": allowed_cores(),
        "avx512": has_avx512(),
        "gpu": getattr(gpu, "hardware", None),
    }
    results = {"gpumis": gpumis.__version__, "platform": platform.platform(), "hardware": hardware}
    out.mkdir(parents=True, exist_ok=True)
    for name in parts or PARTS:
        results[name] = found = PARTS[name]()
        (out / "benchmark.json").write_text(json.dumps(results, indent=1))
        print(f"\n{name}")
        rounded = json.loads(json.dumps(found), parse_float=lambda text: f"{float(text):.4g}")
        for line in rounded.items() if isinstance(rounded, dict) else rounded:
            print(" ", str(line).translate(str.maketrans("", "", "'(){}")), flush=True)
    if "devices" in results:
        devices.draw(results["devices"], hardware, out / "benchmark.png")
    if any(not peer["agrees"] for peer in filter(None, results.get("peers", {}).values())):
        raise SystemExit("The simulators disagree on the current.")


if __name__ == "__main__":
    typer.run(main)
