"""Time the GPU against the CPU, print the tables, and write gpu.md and gpu.png."""

from pathlib import Path
from typing import Annotated

import typer

from benchmarks.gpu import report
from benchmarks.gpu.cases import Scope
from benchmarks.gpu.measuring import Results, measure

OUT = Path("benchmark-results")


def benchmark(scope: Scope, out: Path = OUT) -> Results:
    out.mkdir(parents=True, exist_ok=True)
    results = measure(scope)
    print(text := report.markdown(results), flush=True)
    (out / "gpu.md").write_text(text, encoding="utf-8")
    report.draw(results, out / "gpu.png")
    return results


def main(
    seconds: Annotated[float, typer.Option(min=1, help="The time for all of it.")] = Scope().seconds,
    out: Annotated[Path, typer.Option(help="The directory for the files.")] = OUT,
) -> None:
    """Measure the GPU against the CPU. With no GPU, measure the CPU alone."""
    if report.failures(benchmark(Scope(seconds), out)):
        raise SystemExit("Some of the measurements failed.")


if __name__ == "__main__":
    typer.run(main)
