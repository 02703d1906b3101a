"""A report on this machine's GPU, to paste into a bug report: is it right, and how fast is it?

python scripts/bootstrap.py scripts.gpu_report
"""

import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.gpu import report
from benchmarks.gpu.__main__ import benchmark
from benchmarks.gpu.cases import Scope

ROOT = Path(__file__).parents[1]


def _run(*arguments: str) -> subprocess.CompletedProcess[str]:
    """In a process of its own, since a cluster may lend a card to only one at a time."""
    return subprocess.run(arguments, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def _block(title: str, text: str) -> None:
    print(f"### {title}\n\n```\n{text.strip()}\n```\n", flush=True)


def main() -> int:
    _block("gpumis doctor", _run(sys.executable, "-m", "gpumis", "doctor").stdout)
    if shutil.which("nvidia-smi"):
        query = "--query-gpu=name,driver_version,compute_cap,memory.total"
        _block("Driver", _run("nvidia-smi", query, "--format=csv").stdout)
    test = "tests/gpu/test_through_cupy.py::test_on_a_real_gpu"
    tests = _run(sys.executable, "-m", "pytest", "-q", "-n0", "--tb=short", test)
    verdict = "passed" if "1 passed" in tests.stdout else "not run"
    _block(f"Bit for bit against the CPU: {'FAILED' if tests.returncode else verdict}", tests.stdout[-4000:])
    results = benchmark(Scope())
    return int(bool(tests.returncode or results.gpu is None or report.failures(results)))


if __name__ == "__main__":
    sys.exit(main())
